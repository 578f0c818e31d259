"""Noise models: how observed values scatter around the model's. `NOISES` lists them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import lgamma

from epimodels.support import elementary

# Keeps the likelihood finite, and sloping the right way, where the model predicts nothing.
FLOOR = 1e-12
# Of a rounded normal. With a mean of 0, one case is then as unlikely as under Poisson noise.
LEAST_VARIANCE = 0.005
# More successes than trials is impossible. A steep slope stands in, to lead a search back.
_SHORTFALL_SLOPE = 100
_FAR_TAIL = 30.0  # standard deviations


class Noise(NamedTuple):
    """Its functions take a mean, above 0 if it `counts`, and a spread: dispersion, sd or trials.

    A rounded normal's is the sd that follows from its dispersion.
    """

    log_density: Callable[..., Any] | None  # of data, mean, spread
    variance: Callable[..., Any]
    draw: Callable[..., np.ndarray]  # takes a NumPy generator first
    counts: bool = True
    spread: str | None = None  # the name of its own parameter
    # From the data: the spread's lowest value, first guess and highest, for estimating it.
    spread_range: Callable[[np.ndarray], tuple[float, float, float]] | None = None


def _poisson(data: jax.Array, mean: jax.Array, _: jax.Array) -> jax.Array:
    return data * jnp.log(mean) - mean - lgamma(data + 1)


def _negative_binomial(data: jax.Array, mean: jax.Array, size: jax.Array) -> jax.Array:
    ways = lgamma(data + size) - lgamma(size) - lgamma(data + 1)
    return ways - size * jnp.log1p(mean / size) + data * jnp.log(mean / (mean + size))


def _binomial(data: jax.Array, mean: jax.Array, trials: jax.Array) -> jax.Array:
    chance, enough = jnp.minimum(mean / trials, 1 - FLOOR), jnp.maximum(trials, data)
    ways = lgamma(enough + 1) - lgamma(data + 1) - lgamma(enough - data + 1)
    shortfall = _SHORTFALL_SLOPE * data * jnp.log(trials / enough) ** 2
    return ways + data * jnp.log(chance) + (enough - data) * jnp.log1p(-chance) - shortfall


def _draw_binomial(rng: np.random.Generator, mean: np.ndarray, trials: np.ndarray) -> np.ndarray:
    whole = np.floor(trials + rng.random(trials.shape) * (1 - 1e-6)).astype(np.int64)
    return rng.binomial(whole, np.minimum(mean / trials, 1))


def _normal(data: jax.Array, mean: jax.Array, sd: jax.Array) -> jax.Array:
    return -(((data - mean) / sd) ** 2 + jnp.log(2 * np.pi * sd**2)) / 2


def _rounded_normal(data: jax.Array, mean: jax.Array, sd: jax.Array) -> jax.Array:
    """The chance of lying within a half of the count; for 0, of lying anywhere below a half."""
    # Mirrored into the upper tail, where small chances keep their digits.
    off = jnp.where(data > 0, abs(data - mean), mean)
    near, far = (off - 0.5) / sd, (off + 0.5) / sd
    inner, outer = (jax.lax.erfc(jnp.minimum(z, _FAR_TAIL + 5) * 0.5**0.5) / 2 for z in (near, far))
    # Far out the tail would underflow, so its exponential factor is kept apart.
    is_far, z = near > _FAR_TAIL, jnp.maximum(near, _FAR_TAIL)
    scaled = (1 - (1 - 3 / z**2) / z**2) / (z * np.sqrt(2 * np.pi))
    beyond = scaled * jnp.exp(-(z + 0.5 / sd) / sd) * z / (z + 1 / sd)
    chance = jnp.where(is_far, scaled, inner) - (data > 0) * jnp.where(is_far, beyond, outer)
    return elementary.log(jnp.maximum(chance, 1e-300)) - jnp.where(is_far, z**2 / 2, 0)


def _dispersion_range(_: np.ndarray) -> tuple[float, float, float]:
    return 0.01, 3, 1e5


def _sd_range(data: np.ndarray) -> tuple[float, float, float]:
    scale = float(np.abs(data).max()) or 1.0
    return 1e-6 * scale, 0.2 * scale, 10 * scale


NOISES = {
    "poisson": Noise(_poisson, lambda mean, _: mean, lambda rng, mean, _: rng.poisson(mean)),
    "negative_binomial": Noise(
        _negative_binomial,
        lambda mean, size: mean + mean**2 / size,
        lambda rng, mean, size: rng.poisson(rng.gamma(size, mean / size)),
        spread="dispersion",
        spread_range=_dispersion_range,
    ),
    "binomial": Noise(
        _binomial, lambda mean, trials: mean * (1 - mean / trials).clip(1e-6), _draw_binomial
    ),
    "normal": Noise(
        _normal,
        lambda _, sd: sd**2,
        lambda rng, mean, sd: rng.normal(mean, sd),
        counts=False,
        spread="sd",
        spread_range=_sd_range,
    ),
    "rounded_normal": Noise(
        _rounded_normal,
        lambda _, sd: sd**2 + 1 / 12,
        lambda rng, mean, sd: np.rint(rng.normal(mean, sd)).clip(0),
        spread="dispersion",
        spread_range=_dispersion_range,
    ),
    "none": Noise(None, lambda mean, _: 0 * mean, lambda _, mean, __: mean, counts=False),
}
SPREADS = tuple(dict.fromkeys(noise.spread for noise in NOISES.values() if noise.spread))
