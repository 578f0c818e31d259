"""A fitting problem: a prepared model, its data and its unknowns."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from calibration.noise import NOISES
from calibration.observations import Observation, Probe
from epimodels import InputError, Ode, Setup
from epimodels.engine import Kernel, Status
from epimodels.errors import unknown


class Problem(eqx.Module):
    """Methods search the unit box, which maps onto the bounds; by ratios if they are positive."""

    kernel: Kernel
    probes: tuple[Probe, ...]
    low: np.ndarray
    high: np.ndarray
    names: tuple[str, ...] = eqx.field(static=True)
    spreads: tuple[str | None, ...] = eqx.field(static=True)  # each probe's noise parameter
    days: int = eqx.field(static=True)

    def values(self, point: Any) -> dict[str, jax.Array]:
        positive = self.low > 0
        ratio = jnp.where(positive, self.high, 1) / jnp.where(positive, self.low, 1)
        even = self.low + (self.high - self.low) * point
        return dict(
            zip(self.names, jnp.where(positive, self.low * ratio**point, even), strict=True)
        )

    def expected(self, point: Any) -> tuple[list[jax.Array], jax.Array]:
        """The model's value for each observed row, and whether the run succeeded."""
        changes = {n: value for n, value in self.values(point).items() if n not in self.spreads}
        kernel = self.kernel.with_values(changes)
        variables, status = kernel.trajectory(self.days, jax.random.key(0))
        return [probe.expected(variables) for probe in self.probes], status == Status.OK

    def log_likelihood(self, point: Any) -> jax.Array:
        """With constants; minus infinity where the run fails."""
        values, (means, solved) = self.values(point), self.expected(point)
        total = sum(
            NOISES[probe.noise].log_density(probe.data, mean, values.get(spread or "")).sum()
            for probe, mean, spread in zip(self.probes, means, self.spreads, strict=True)
        )
        return jnp.where(solved, total, -jnp.inf)


def pose(
    setup: Setup, observations: Sequence[Observation], estimate: Mapping[str, Sequence[float]]
) -> Problem:
    """Check that the pieces belong together, and prepare the model."""
    if not observations:
        raise InputError("there is nothing to fit to. Give at least one observation.")
    if not estimate:
        raise InputError("there is nothing to estimate. Give bounds, as in beta = [0.1, 5].")
    bounds = {name: _bounds(name, pair) for name, pair in estimate.items()}
    probes = tuple(observation.bind(setup) for observation in observations)
    spreads = []
    for number, probe in enumerate(probes, 1):
        noise = NOISES[probe.noise]
        spreads.append(noise.spread and noise.spread + (f"_{number}" if len(probes) > 1 else ""))
        if spreads[-1] and noise.spread_bounds:
            bounds.setdefault(spreads[-1], noise.spread_bounds(probe.data))
    middles = {name: sum(pair) / 2 for name, pair in bounds.items() if name not in spreads}
    for name in middles:
        if name in setup.model.parameters and name not in setup.model.free_names:
            raise unknown("parameter in estimate:", name, setup.model.free_names)
    kernel = dataclasses.replace(Ode().prepare(setup.with_values(middles)), forward_mode=True)
    low, high = np.array(list(bounds.values())).T
    last_day = max(1, *(int(probe.ends[-1]) for probe in probes))
    return Problem(kernel, probes, low, high, tuple(bounds), tuple(spreads), last_day)


def _bounds(name: str, pair: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"the bounds of '{name}' must be [low, high], low first; not {pair!r}.")
    return low, high
