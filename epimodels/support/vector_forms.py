"""Forms of the samplers and of powers for one long vector, as `lockstep` has them.

A draw skips the work that none of its vector needs, and finds the gap from its mean in float32.
That moves its cumulative probabilities by under 1e-5, and a small chance by as small a share.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.support import elementary, sampling
from epimodels.support.elementary import polynomial

# Up to each mean, so many terms leave under 1e-7 of the chance of any success.
_TERMS = {0.02: 4, 0.5: 8, 3: 16, 8: 27, sampling.EXACT_MEAN: 41}

# Wichura's rational functions for single precision (AS 241): the middle, the tails, the far tails.
_MIDDLE = (
    (59.10937472, 159.29113202, 50.434271938, 3.3871327179),
    (67.1875636, 78.757757664, 17.895169469, 1),
)
_TAILS = (0.17023821103, 1.3067284816, 2.75681539, 1.4234372777), (0.12021132975, 0.7370016425, 1)
_FAR = (0.017337203997, 0.42868294337, 3.081226386, 6.657905115), (0.012258202635, 0.24197894225, 1)


def _single(value: jax.Array) -> jax.Array:
    return value.astype(jnp.float32)


def _normal_quantile(uniform: jax.Array) -> jax.Array:
    off, tail = _single(uniform - 0.5), _single(jnp.minimum(uniform, 1 - uniform))
    depth, is_middle = jnp.sqrt(-jnp.log(jnp.maximum(tail, 1e-16))), tail > 0.075
    above, below = (
        jnp.where(
            is_middle,
            polynomial(middle, 0.180625 - off * off),
            jnp.where(depth < 5, polynomial(near, depth - 1.6), polynomial(far, depth - 5)),
        )
        for middle, near, far in zip(_MIDDLE, _TAILS, _FAR, strict=True)
    )
    return jnp.where(is_middle, off, jnp.sign(off)) * above / below


def _summed(u: jax.Array, mean: jax.Array, p: jax.Array, terms: int) -> jax.Array:
    """From the upper tail, where a small chance keeps its digits."""
    inverse = 1 / ((1 - p) * (2 - p))
    ratio, odds = p * (1 - p) * inverse, p * (2 - p) * inverse
    # n log(1 - p), by the series of atanh(p / (2 - p)).
    log_none = (
        -2 * mean * (1 - p) * inverse * polynomial([1 / k for k in range(13, 0, -2)], ratio**2)
    )
    none = jnp.exp(log_none)
    some = -log_none * polynomial([1 / 120, 1 / 24, 1 / 6, 1 / 2, 1], log_none)
    left = jnp.where(log_none > -0.1, some, 1 - none) - _single(1 - u)
    return sampling.by_summing(left, none, (mean + p) * (2 - p) * inverse, odds, terms)


def _binomial_quantile(uniform: jax.Array, n: jax.Array, chance: jax.Array) -> jax.Array:
    def draw(terms: int, by_series: bool, uniform: Any, n: Any, chance: Any) -> jax.Array:
        p, u = sampling.of_rarer(chance, chance), sampling.of_rarer(uniform, chance)
        mean = _single(n * p)
        found = (_summed(u, mean, _single(p), terms) if terms else 0 * mean).astype(float)
        if by_series:
            gap = sampling.by_series(_normal_quantile(u), mean, _single(p))
            found = jnp.where(mean <= sampling.EXACT_MEAN, found, jnp.floor(n * p + gap))
        return sampling.successes(found, n, chance)

    # A bit for each tier of means, so that one pass finds all that are there.
    means, tiers = _single(n * sampling.of_rarer(chance, chance)), len(_TERMS)
    bits = jnp.left_shift(1, sum((means > limit).astype(jnp.int32) for limit in _TERMS))
    present = jax.lax.reduce_or(bits, [0])
    highest = 31 - jax.lax.clz(present)
    forms = [(terms, False) for terms in _TERMS.values()] + [
        (0, True),
        (max(_TERMS.values()), True),
    ]
    form = jnp.where(highest < tiers, highest, tiers + (present != 1 << tiers))
    return jax.lax.switch(form, [functools.partial(draw, *f) for f in forms], uniform, n, chance)


def _gamma_from(shape: jax.Array, uniform: jax.Array, *others: jax.Array) -> jax.Array:
    logs = (jnp.log(_single(each)) for each in others)
    return sampling.gamma_by_series(_single(shape), _normal_quantile(uniform), logs).astype(float)


def _pow(base: jax.Array, exponent: jax.Array) -> jax.Array:
    if {base.dtype, exponent.dtype} != {np.dtype(float)}:
        return jax.lax.pow(base, exponent)
    is_usual = (((base > 0) | (base == 0) & (exponent > 0)) & (base + abs(exponent) < np.inf)).all()
    return jax.lax.cond(
        is_usual,
        lambda x, y: jnp.where(x > 0, jnp.exp(y * elementary.log(x)), 0),
        jax.lax.pow,
        base,
        exponent,
    )


# By the name of the primitive or the jitted function that each stands in for.
FORMS: dict[str, Callable[..., jax.Array]] = {
    "binomial_quantile": _binomial_quantile,
    "gamma_from": _gamma_from,
    "pow": _pow,
}
