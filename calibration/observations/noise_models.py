"""Noise models: how observed values scatter around the model's. `NOISES` lists them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import lgamma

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
    near, far = (_log_tail((off + half) / sd) for half in (-0.5, 0.5))
    return near + jnp.where(data > 0, jnp.log(-jnp.expm1(jnp.minimum(far - near, -1e-300))), 0)


def _log_tail(z: jax.Array) -> jax.Array:
    """As `log_ndtr(-z)`, at a fifth of its cost."""
    near, far = jnp.minimum(z, _FAR_TAIL), jnp.maximum(z, _FAR_TAIL)
    small = far**-2
    series = (1 - small * (1 - small * (3 - 15 * small))) / (far * np.sqrt(2 * np.pi))
    chance = jnp.where(z < _FAR_TAIL, jax.lax.erfc(near * 0.5**0.5) / 2, series)
    return jnp.log(chance) - jnp.where(z < _FAR_TAIL, 0, far**2 / 2)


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
