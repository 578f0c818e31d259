"""A fitting problem: a model, its data and its unknowns. Any method can solve it."""

import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibration.observations.noise_models import NOISES
from calibration.observations.observation import Observation
from calibration.problem.compressed_jacobian import CompressedJacobian
from calibration.problem.fields import SPREAD
from calibration.problem.log_density import LogDensity, Quadratic, Trial
from calibration.problem.simulator import Simulator, all_terms, own_names, prepare, with_estimates
from calibration.problem.unknowns import Scale, Unknowns, lay_out
from epimodels import InputError, Setup
from epimodels.engines.base import Engine, check_run
from epimodels.support.compiling import compiled

# Up to so many coordinates, a tangent along each is the quickest way to the optimum.
_FORWARD_UP_TO = 32


@dataclass(frozen=True, eq=False)
class Problem:
    """Checks that the pieces belong together, and holds the programs that methods call."""

    setup: Setup
    observations: Sequence[Observation]
    estimate: Mapping[str, Any]
    engine: Engine

    def __post_init__(self) -> None:
        object.__setattr__(self, "setup", check_run(self.setup, self.engine))
        if not isinstance(self.estimate, Mapping) or not self.estimate:
            raise InputError(
                "there is nothing to estimate. Give names with bounds: beta = [0.1, 5]."
            )

    @cached_property
    def _terms(self) -> list[dict[str, Any]]:
        return all_terms(self.observations, self.setup, self.estimate)

    @cached_property
    def left_out(self) -> frozenset[str]:
        """The unknowns that the model itself knows nothing of."""
        spreads = {name + SPREAD for name in self.estimate} - {*self.estimate}
        return frozenset(own_names(self.setup, self._terms) | spreads)

    @cached_property
    def log_density(self) -> LogDensity:
        setup, estimate = self.setup, dict(self.estimate)
        for observation, terms in zip(self.observations, self._terms, strict=True):
            span, name = NOISES[observation.noise].spread_range, str(terms.get("spread"))
            if span and name.isidentifier() and name not in setup.parameters:
                data = observation.values[~np.isnan(observation.values)]
                estimate.setdefault(name, Scale(*span(data)))
        unknowns = lay_out(estimate, setup, setup.days)
        self._check_ranges(unknowns)
        simulator = self._prepare(unknowns)
        if simulator.days < setup.days and any(f.basis is not None for f in unknowns.fields):
            unknowns = lay_out(estimate, setup, simulator.days)
        return LogDensity(simulator, unknowns)

    def _prepare(self, unknowns: Unknowns) -> Simulator:
        return prepare(
            self.setup, self.engine, self.observations, unknowns.typical(), self.left_out
        )

    def typical_setup(self) -> Setup:
        """With some value for each unknown, so that it can be asked about its model."""
        values = lay_out(self.estimate, self.setup, self.setup.days).typical()
        return with_estimates(self.setup, values, self.left_out)

    def _check_ranges(self, unknowns: Unknowns) -> None:
        model, ends = self.setup.model, unknowns.ends()
        for index, name in enumerate(unknowns.names):
            least, most = -np.inf, np.inf
            if name in model.compartments or any(
                name == str(t) for e in self._terms for t in e.values()
            ):
                least = 0
            elif name in model.parameters:
                least, most = model.parameters[name].range
            low, high = sorted(ends[:, index])
            if low < least - 1e-9 or (unknowns.axes.bounded[index] and high > most * (1 + 1e-9)):
                raise InputError(
                    f"estimate '{name}' reaches from {low:g} to {high:g}, but it must lie between "
                    f"{least:g} and {most:g}. Narrow its bounds or its prior."
                )

    def check_head_count(self) -> None:
        """Agents are laid out once, so no unknown may change how many there are."""
        values = self.unknowns.values(self.unknowns.draw(1, np.random.default_rng(0))[0])
        for name in self.simulator.changing_head_count(values):
            raise InputError(
                f"estimating '{name}' changes how many agents there are. Keep their total "
                'fixed, as in S = "1000 - seeds" and I = "seeds", or use engine = "counts".'
            )

    @property
    def unknowns(self) -> Unknowns:
        return self.log_density.unknowns

    @property
    def simulator(self) -> Simulator:
        return self.log_density.simulator

    @property
    def has_likelihood(self) -> bool:
        noisy = all(NOISES[observation.noise].log_density for observation in self.observations)
        return noisy and not self.engine.is_random

    def given_point(self) -> np.ndarray:
        """Where the setup's own values lie; NaN for an unknown that it leaves open."""
        own = {**self.setup.resolved_parameters, **self.setup.initial}
        values = np.full(self.unknowns.size, np.nan)
        for index, name in enumerate(self.unknowns.names):
            if isinstance(own.get(name), numbers.Real):
                values[index] = own[name]
        return self.unknowns.axes.position(values)

    def at(
        self,
        points: np.ndarray,
        seeds: np.ndarray | None = None,
        advance: Callable[[float], object] = lambda _: None,
    ) -> Trial:
        """Run the model once at each point."""
        return self.log_density.at(
            points, np.arange(len(points)) if seeds is None else seeds, advance
        )

    @property
    def is_large(self) -> bool:
        """Whether gradients come in reverse mode, and the information costs extra."""
        return self.unknowns.size > _FORWARD_UP_TO

    @cached_property
    def _gradient(self) -> Callable[..., Any]:
        return compiled(LogDensity.gradient, self.log_density)

    @cached_property
    def _jacobian(self) -> CompressedJacobian:
        return CompressedJacobian(self.log_density, self.setup, self._gradient)

    @cached_property
    def _near(self) -> Callable[[bytes], Quadratic]:
        size, no_means = self.unknowns.size, np.zeros(len(self.simulator.data))
        local = compiled(LogDensity.local, self.log_density.with_forward_mode())

        def near(key: bytes) -> Quadratic:
            point = np.frombuffer(key)
            found = self._gradient(point, 1.0, no_means) if self.is_large else local(point)
            if not np.isfinite(packed := np.asarray(found)).all():
                return Quadratic(point, np.inf, np.zeros(size), lambda: np.zeros((size, size)))

            gradient = packed[1 : size + 1]

            @functools.cache
            def information() -> np.ndarray:
                fisher = self._jacobian.rough(point) if self.is_large else packed[size + 1 :]
                return self._completed(fisher.reshape(size, size), point, gradient)

            return Quadratic(point, float(packed[0]), gradient, information)

        # One search often begins where another ended.
        return functools.lru_cache(32)(near)

    def _completed(self, fisher: np.ndarray, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        if not np.isfinite(fisher).all():  # a search then goes by the gradient alone
            return np.zeros_like(fisher)
        if not self.unknowns.fields:
            return fisher
        return fisher + self.unknowns.bend_at_limits(point, gradient)

    def near(self, point: np.ndarray) -> Quadratic:
        return self._near(point.tobytes())

    def checked(self, here: Quadratic) -> Quadratic:
        """With information that is exact or measured to be close, for intervals and draws."""
        if not self.is_large:
            return here
        fisher = self._jacobian.checked(here.point)
        return here.with_information(self._completed(fisher, here.point, here.gradient))
