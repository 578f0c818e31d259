"""How observed values scatter around the model's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

# Keeps the likelihood finite, and sloping the right way, where the model predicts nothing.
_FLOOR = 1e-12


class Noise(NamedTuple):
    log_density: Callable[..., Any]  # of data, mean, spread
    counts: bool
    spread: str | None = None  # the name of its own parameter
    spread_bounds: Callable[[np.ndarray], tuple[float, float]] | None = None


def _poisson(data: jax.Array, mean: jax.Array, _: jax.Array) -> jax.Array:
    return stats.poisson.logpmf(data, jnp.maximum(mean, 0) + _FLOOR)


def _negative_binomial(data: jax.Array, mean: jax.Array, size: jax.Array) -> jax.Array:
    """Variance `mean + mean**2 / size`."""
    mean = jnp.maximum(mean, 0) + _FLOOR
    ways = jax.lax.lgamma(data + size) - jax.lax.lgamma(size) - jax.lax.lgamma(data + 1)
    return ways - size * jnp.log1p(mean / size) + data * jnp.log(mean / (mean + size))


def _sd_bounds(data: np.ndarray) -> tuple[float, float]:
    scale = float(np.abs(data).max()) or 1.0
    return 1e-6 * scale, 10 * scale


NOISES = {
    "poisson": Noise(_poisson, True),
    "negative_binomial": Noise(_negative_binomial, True, "dispersion", lambda _: (0.01, 1e5)),
    "normal": Noise(stats.norm.logpdf, False, "sd", _sd_bounds),
}
