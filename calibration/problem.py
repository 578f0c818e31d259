"""A fitting problem: a model, its data and its unknowns. Any method can solve it."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from calibration import programs
from calibration.forward import Forward, Prediction, all_terms, own_names, prepare
from calibration.noise import NOISES
from calibration.observations import Observation
from calibration.unknowns import SPREAD, Scale, Unknowns, lay_out
from epimodels import InputError, Setup
from epimodels.engine import Engine
from epimodels.keys import root_key
from epimodels.ode import OdeKernel
from epimodels.system import initial_key
from epimodels.values import reached

# Derivatives are taken along so many coordinates at once.
_TANGENTS = 32
_NUDGE = 0.01


class Local(NamedTuple):
    """The loss near a point. The loss is minus the log-likelihood and the log prior."""

    point: np.ndarray
    loss: float  # infinite where the model cannot be solved
    slope: np.ndarray
    information: np.ndarray  # Fisher's, with the priors' curvature
    creases: tuple[int, ...] = ()  # the coordinates along which the slope jumps here


class Target(eqx.Module):
    """The traceable part of a problem."""

    forward: Forward
    unknowns: Unknowns

    def predict(self, point: jax.Array, key: jax.Array) -> Prediction:
        return self.forward.predict(self.unknowns.values(point), key)

    def with_forward_mode(self) -> "Target":
        kernel = dataclasses.replace(self.forward.kernel, forward_mode=True)  # type: ignore[call-arg]
        return Target(dataclasses.replace(self.forward, kernel=kernel), self.unknowns)

    def _batch(self, points: jax.Array, seeds: jax.Array) -> tuple[Any, ...]:
        def one(point: jax.Array, seed: jax.Array) -> tuple[Any, ...]:
            prediction = self.predict(point, root_key(seed))
            return (
                prediction,
                self.forward.log_densities(prediction),
                self.unknowns.log_prior(point),
            )

        return programs.over_batch(one, self.forward.is_random, points, seeds)

    def _local(self, point: jax.Array) -> jax.Array:
        """As one array, which is quicker to fetch: the loss, the slope and the information."""
        forward, unknowns = self.forward, self.unknowns

        def measure(at: jax.Array) -> tuple[tuple[jax.Array, ...], Prediction]:
            prediction = self.predict(at, root_key(0))
            loss = -forward.log_densities(prediction).sum() - unknowns.log_prior(at)
            scales = jnp.stack([own.mean() for _, own in forward.split(prediction.spreads)])
            return (loss, prediction.means, jnp.log(scales)), prediction

        def along(directions: jax.Array) -> Any:
            return jax.vmap(
                lambda d: jax.jvp(measure, (point,), (d,), has_aux=True), out_axes=(None, 0, None)
            )(directions)

        size = unknowns.size
        if size <= _TANGENTS:
            (loss, *_), tangents, prediction = along(jnp.eye(size))
        else:
            rounds = -(-size // _TANGENTS)
            directions = jnp.eye(rounds * -(-size // rounds), size).reshape(rounds, -1, size)
            values, tangents, predictions = jax.lax.map(along, directions)
            loss, prediction = jax.tree.map(lambda each: each[0], (values[0], predictions))
            tangents = [each.reshape(-1, *each.shape[2:])[:size] for each in tangents]
        slope, of_means, of_scales = tangents
        information = (of_means / jnp.concatenate(forward.variances(prediction))) @ of_means.T
        information += (of_scales * _scale_curvatures(forward, prediction)) @ of_scales.T
        bend = jax.jvp(jax.grad(unknowns.log_prior), (point,), (jnp.ones(size),))[1]
        information += jnp.diag(jnp.maximum(-bend, 0))
        loss = jnp.where(prediction.solved, loss, jnp.inf)
        return jnp.concatenate([loss[None], slope, information.ravel()])


def _scale_curvatures(forward: Forward, prediction: Prediction) -> jax.Array:
    """In the logarithm of each noise's own parameter; never so small that a step passes 1."""
    curvatures = []
    for probe, mean, spread in forward.split(prediction.means, prediction.spreads):
        noise = NOISES[probe.noise]
        if noise.spread is None or noise.log_density is None:
            curvatures.append(jnp.zeros(()))
            continue
        nudged = spread * np.exp(_NUDGE * np.array([[-1], [0], [1]]))
        below, here, above = noise.log_density(probe.data, mean, nudged).sum(1)
        bend, slope = (2 * here - below - above) / _NUDGE**2, (above - below) / (2 * _NUDGE)
        curvatures.append(jnp.maximum(bend, abs(slope)))
    return jnp.stack(curvatures)


class Trial(NamedTuple):
    """What happens at each of several points."""

    prediction: Prediction
    log_densities: np.ndarray  # [point, row]
    log_priors: np.ndarray

    @property
    def losses(self) -> np.ndarray:
        losses = -self.log_densities.sum(1) - self.log_priors
        return np.where(self.prediction.solved & np.isfinite(losses), losses, np.inf)


@dataclass(frozen=True, eq=False)
class Problem:
    """Checks that the pieces belong together, and holds the programs that methods call."""

    setup: Setup
    observations: Sequence[Observation]
    estimate: Mapping[str, Any]
    engine: Engine

    def __post_init__(self) -> None:
        if not isinstance(self.setup, Setup):
            raise InputError(f"a fit starts from a Setup, not {self.setup!r}.")
        if not self.observations or not all(isinstance(o, Observation) for o in self.observations):
            raise InputError("there is nothing to fit to. Give at least one Observation.")
        if not isinstance(self.estimate, Mapping) or not self.estimate:
            raise InputError("there is nothing to estimate. Give bounds, as in beta = [0.1, 5].")

    @cached_property
    def _terms(self) -> list[dict[str, Any]]:
        return all_terms(self.observations, self.setup, self.estimate)

    @cached_property
    def left_out(self) -> frozenset[str]:
        """The unknowns that the model itself knows nothing of."""
        spreads = {name + SPREAD for name in self.estimate} - {*self.estimate}
        return frozenset(own_names(self.setup, self._terms) | spreads)

    @cached_property
    def target(self) -> Target:
        setup, estimate = self.setup, dict(self.estimate)
        for observation, terms in zip(self.observations, self._terms, strict=True):
            span, name = NOISES[observation.noise].spread_range, str(terms.get("spread"))
            if span and name.isidentifier() and name not in setup.parameters:
                data = observation.values[~np.isnan(observation.values)]
                estimate.setdefault(name, Scale(*span(data)))
        unknowns = lay_out(estimate, setup, setup.days)
        self._check_ranges(unknowns)
        forward = self._prepare(unknowns)
        if forward.days < setup.days and any(f.basis is not None for f in unknowns.fields):
            unknowns = lay_out(estimate, setup, forward.days)
        return Target(forward, unknowns)

    def _prepare(self, unknowns: Unknowns) -> Forward:
        axes = unknowns.axes
        middle = np.where(axes.bounded, axes.position(unknowns.ends().mean(0)), 0.5)
        typical = unknowns.values(np.where(np.isnan(axes.guess), middle, axes.guess))
        forward = prepare(self.setup, self.engine, self.observations, typical, self.left_out)
        return forward if self.engine.is_random else forward.steadied()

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
        system, unknowns = self.forward.kernel.system, self.unknowns
        starts = reached(map(initial_key, system.model.parts), dict(system.formulas))
        names = [n for n in self.forward.names if {n, initial_key(n)} & starts]
        if not names or self.engine.name not in ("agents", "hybrid"):
            return
        hosts = np.isin(system.model.compartments, system.model.hosts)
        values = unknowns.values(unknowns.draw(1, np.random.default_rng(0))[0])
        for name in names:
            changed = system.with_values({name: values[name]})
            gained = np.asarray(changed.initial() - system.initial())[hosts].sum(0)
            if abs(gained).max() > 1e-6:
                raise InputError(
                    f"estimating '{name}' changes how many agents there are. Keep their total "
                    'fixed, as in S = "1000 - seeds" and I = "seeds", or use engine = "counts".'
                )

    @property
    def unknowns(self) -> Unknowns:
        return self.target.unknowns

    @property
    def forward(self) -> Forward:
        return self.target.forward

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

    @cached_property
    def _programs(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        is_ode = isinstance(self.forward.kernel, OdeKernel)
        target = self.target.with_forward_mode() if is_ode else self.target
        return programs.compiled(Target._batch, target), programs.compiled(Target._local, target)

    def at(
        self,
        points: np.ndarray,
        seeds: np.ndarray | None = None,
        advance: Callable[[float], object] = lambda _: None,
    ) -> Trial:
        """Run the model once at each point."""
        size = programs.batch_size(self.forward.kernel, self.forward.is_random)
        seeds = np.arange(len(points)) if seeds is None else seeds
        return Trial(*programs.in_batches(self._programs[0], size, points, seeds, advance=advance))

    def near(self, point: np.ndarray) -> Local:
        packed, size = np.asarray(self._programs[1](point)), len(point)
        if not np.isfinite(packed).all():
            return Local(point, np.inf, np.zeros(size), np.zeros((size, size)))
        return Local(
            point, float(packed[0]), packed[1 : size + 1], packed[size + 1 :].reshape(size, -1)
        )
