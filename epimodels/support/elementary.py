"""Logarithms and normal quantiles as plain arithmetic.

On a CPU, XLA's own call a library for each number, and so keep all that is fused with them from
being vectorised.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_ROOT_OF_HALF = np.float64(0.5**0.5).view(np.int64)
_MANTISSA_BITS = 52
_ODD_RECIPROCALS = 1 / np.arange(21, 0, -2)

# Peter Acklam's rational functions: numerators and denominators.
_TAIL = 0.02425
_IN_THE_MIDDLE = (
    (
        -39.69683028665376,
        220.9460984245205,
        -275.9285104469687,
        138.3577518672690,
        -30.66479806614716,
        2.506628277459239,
    ),
    (
        -54.47609879822406,
        161.5858368580409,
        -155.6989798598866,
        66.80131188771972,
        -13.28068155288572,
        1,
    ),
)
_IN_A_TAIL = (
    (
        -0.007784894002430293,
        -0.3223964580411365,
        -2.400758277161838,
        -2.549732539343734,
        4.374664141464968,
        2.938163982698783,
    ),
    (0.007784695709041462, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1),
)


def polynomial(coefficients: Any, x: jax.Array) -> jax.Array:
    """From the highest power down."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def _log_of_sum(x: jax.Array, rest: Any) -> jax.Array:
    """Of `x + rest`, where `rest` was lost in rounding `x`."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _ROOT_OF_HALF) >> _MANTISSA_BITS
    near_one = jax.lax.bitcast_convert_type(bits - (power << _MANTISSA_BITS), jnp.float64)
    ratio = (near_one - 1 + jnp.where(power == 0, rest, 0)) * jnp.reciprocal(near_one + 1)
    return power.astype(float) * np.log(2) + 2 * ratio * polynomial(_ODD_RECIPROCALS, ratio**2)


@jax.custom_jvp
def log(x: jax.Array) -> jax.Array:
    """Of finite numbers above 0."""
    return _log_of_sum(x, 0.0)


log.defjvps(lambda change, _, x: change / x)


def log1p(x: jax.Array) -> jax.Array:
    """Of finite numbers above -1."""
    rounded = jnp.maximum(1 + x, 0)  # which XLA cannot simplify away below
    return _log_of_sum(rounded, x - (rounded - 1))


def normal_quantile(uniform: jax.Array) -> jax.Array:
    """To nine digits, and within 8.3 standard deviations."""
    off, tail = uniform - 0.5, jnp.maximum(jnp.minimum(uniform, 1 - uniform), 1e-16)
    depth, is_tail = jnp.sqrt(-2 * log(tail)), tail < _TAIL
    above, below = (
        jnp.where(is_tail, polynomial(far, depth), polynomial(near, off**2))
        for far, near in zip(_IN_A_TAIL, _IN_THE_MIDDLE, strict=True)
    )
    return jnp.where(is_tail, -jnp.sign(off), off) * above / below
