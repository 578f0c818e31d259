"""Binomial, Poisson, multinomial and gamma draws in float64, by inverting uniform numbers.

There is no rejection loop, so a draw vectorises. It also rises with its uniform number, so runs
that share random numbers stay close. Up to a mean of 16 the inversion is exact; above, it is a
series whose cumulative probabilities are within 3e-5 of the true ones, and closer as n grows.
Those of the gamma are as close.
"""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp

from epimodels.support import elementary

# So many trials that a binomial is a Poisson.
ENDLESS = 2.0**52
EXACT_MEAN = 16
_EXACT_TERMS = 50  # a mean of 16 gives more than this with a chance of 3e-12
_SHAPE_ADDED = 5


@jax.jit
def binomial_quantile(uniform: Any, n: Any, chance: Any) -> jax.Array:
    """The count, as a float, that a share `uniform` of binomial draws lie at or below."""
    p, u = of_rarer(chance, chance), of_rarer(uniform, chance)
    odds, none = p / (1 - p), jnp.exp(n * elementary.log1p(-p))
    summed = by_summing(u - none, none, (n + 1) * odds, odds, _EXACT_TERMS)
    series = jnp.floor(n * p + by_series(elementary.normal_quantile(u), n * p, p))
    return successes(jnp.where(n * p <= EXACT_MEAN, summed, series), n, chance)


def of_rarer(share: Any, chance: Any) -> jax.Array:
    """Where success is the likelier, the failures are drawn."""
    return jnp.maximum(jnp.where(chance > 0.5, 1 - share, share), 0.0)


def successes(rarer: jax.Array, n: Any, chance: Any) -> jax.Array:
    rarer = jnp.clip(rarer, 0, n)
    return jnp.where(chance > 0.5, n - rarer, rarer)


def by_summing(left: jax.Array, term: Any, first: Any, odds: Any, terms: int) -> jax.Array:
    """How many chances use up what is `left`. Each is the last times `first / k - odds`."""
    found = jnp.zeros_like(left)
    for k in range(1, terms + 1):
        found = jnp.where(left > 0, float(k), found)
        term *= first * (1 / k) - odds
        left -= term
    return found


def by_series(w: jax.Array, mean: jax.Array, p: jax.Array) -> jax.Array:
    """The gap from the mean: the incomplete beta function's inverse, expanded about the normal
    quantile `w`."""
    pq, skew, w2 = p * (1 - p), 1 - 2 * p, w * w
    variance = jnp.maximum(mean * (1 - p), 1)
    inverse = jax.lax.rsqrt(variance)
    first = (2 + 2 * p + skew * w2) * (1 / 6)
    second = w * (14 * pq - 2 - (1 + 2 * pq) * w2) * (1 / 72)
    third = skew * (2 + pq) * (w2 * (7 + 3 * w2) - 16) * (1 / 1620)
    return first + (variance * w + second + third * inverse) * inverse


def split(uniforms: jax.Array, n: Any, chances: jax.Array) -> jax.Array:
    """Deal `n` among the leading axis of `chances`; what they leave of 1 is dealt to none."""
    n = jnp.broadcast_to(n, chances.shape[1:]).astype(jnp.float64).reshape(1, -1)
    flat = len(chances), -1
    return _split_flat(uniforms.reshape(flat), n, chances.reshape(flat)).reshape(chances.shape)


@jax.custom_batching.custom_vmap
def _split_flat(uniforms: jax.Array, n: jax.Array, chances: jax.Array) -> jax.Array:
    def deal(left: Any, this: Any) -> tuple[Any, jax.Array]:
        (people, room), (uniform, chance) = left, this
        taken = binomial_quantile(uniform, people, chance / jnp.maximum(room, 1e-300))
        return (people - taken, room - chance), people

    # Returning each draw from the loop would make XLA compute it twice.
    (rest, _), before = jax.lax.scan(deal, (n[0], jnp.ones_like(n[0])), (uniforms, chances))
    return before - jnp.concatenate([before[1:], rest[None]])


@_split_flat.def_vmap
def _split_together(size: int, batched: list[bool], *arrays: jax.Array) -> tuple[jax.Array, bool]:
    """Replicates join the one long axis, as XLA vectorises only along the last."""
    full = [
        a if b else jnp.broadcast_to(a, (size, *a.shape))
        for a, b in zip(arrays, batched, strict=True)
    ]
    dealt = _split_flat(*(a.swapaxes(0, 1).reshape(a.shape[1], -1) for a in full))
    return dealt.reshape(len(dealt), size, -1).swapaxes(0, 1), True


def binomial(key: jax.Array, n: Any, chance: Any) -> jax.Array:
    shape = jnp.broadcast_shapes(jnp.shape(n), jnp.shape(chance))
    return binomial_quantile(jax.random.uniform(key, shape), n, chance)


def multinomial(key: jax.Array, n: Any, chances: jax.Array) -> jax.Array:
    """`split`, with numbers of its own."""
    return split(jax.random.uniform(key, chances.shape), n, chances)


def thin(key: jax.Array, counts: jax.Array, most: Any) -> jax.Array:
    """At most `most` of these whole counts in all, each cut in proportion."""
    running = jnp.cumsum(counts.ravel())
    total = running[-1]
    kept = jnp.minimum(most, total)
    ends = jnp.floor(running * kept / jnp.maximum(total, 1) + 0.999999 * jax.random.uniform(key))
    return jnp.minimum(jnp.diff(ends, prepend=0).reshape(counts.shape), counts)


def student(key: jax.Array, freedom: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Student's t by Bailey's (1994) form of Box and Muller's method, which rejects nothing."""
    radius, angle = 1 - jax.random.uniform(key, (2, *shape))
    square = freedom * (jnp.exp(-2 / freedom * elementary.log(radius)) - 1)
    return jnp.sqrt(jnp.maximum(square, 0)) * jnp.cos(jnp.pi * angle)


def gamma(key: jax.Array, shape: jax.Array) -> jax.Array:
    """With scale 1."""
    return gamma_from(shape, *(1 - jax.random.uniform(key, (_SHAPE_ADDED + 1, *shape.shape))))


@jax.jit
def gamma_from(shape: jax.Array, uniform: jax.Array, *others: jax.Array) -> jax.Array:
    return gamma_by_series(shape, elementary.normal_quantile(uniform), map(elementary.log, others))


def gamma_by_series(shape: jax.Array, z: jax.Array, logs: Iterable[jax.Array]) -> jax.Array:
    """Cornish and Fisher's series at a larger shape. Each uniform's logarithm takes 1 off that."""
    z2, larger = z * z, shape + _SHAPE_ADDED
    terms = [
        (z2 * (z2 * (12 * z2 - 243) - 923) + 1472) * (1 / 204120),
        z * (z2 * (9 * z2 + 256) - 433) * (1 / 38880),
        (16 - z2 * (3 * z2 + 7)) * (1 / 810),
        z * (z2 - 7) * (1 / 36),
        (z2 - 1) * (1 / 3),
        z,
        1,
    ]
    share = jnp.maximum(elementary.polynomial(terms, jax.lax.rsqrt(larger)), 1e-3)
    return larger * share * jnp.exp(sum(log * (1 / (shape + k)) for k, log in enumerate(logs)))
