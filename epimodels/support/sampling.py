"""Binomial, Poisson and multinomial draws in float64, by inverting one uniform number each.

There is no rejection loop, so a draw vectorises. It also rises with its uniform number, so runs
that share random numbers stay close. Up to a mean of 16 the inversion is exact; above, it is a
series whose cumulative probabilities are within 3e-5 of the true ones, and closer as n grows.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.support import elementary

# So many trials that a binomial is a Poisson.
ENDLESS = 2.0**52
_EXACT_MEAN = 16
_EXACT_TERMS = 50  # a mean of 16 gives more than this with a chance of 3e-12
_MEAN_BY_TERMS = {10: 0.45, 20: 2.9, 32: 7.5}  # fewer are as good up to these means
_SHAPE_ADDED = 5


@jax.jit
def binomial_quantile(uniform: Any, n: Any, chance: Any) -> jax.Array:
    """The count, as a float, that a share `uniform` of binomial draws lie at or below."""
    p, u = _rarer(chance, chance), _rarer(uniform, chance)
    found = jnp.where(n * p <= _EXACT_MEAN, _by_summing(u, n, p), _by_series(u, n * p, p))
    return _successes(found, n, chance)


def binomial_quantiles(uniform: jax.Array, n: jax.Array, chance: jax.Array) -> jax.Array:
    """`binomial_quantile` of one long vector, which skips the work that none of it needs."""
    means = n * _rarer(chance, chance)
    # A bit for each need, so that one pass finds them all.
    limits = enumerate([0, *_MEAN_BY_TERMS.values(), _EXACT_MEAN])
    bits = functools.reduce(
        lambda below, each: jnp.where(means > each[1], np.int32(1 << each[0]), below), limits, 0
    )
    needs, tiers = jax.lax.reduce_or(bits, [0]), len(_MEAN_BY_TERMS) + 1

    def draw(terms: int, by_series: bool) -> jax.Array:
        p, u = _rarer(chance, chance), _rarer(uniform, chance)
        found = _by_summing(u, n, p, terms) if terms else jnp.zeros_like(u)
        if by_series:
            found = jnp.where(n * p <= _EXACT_MEAN, found, _by_series(u, n * p, p))
        return _successes(found, n, chance)

    forms = [(terms, False) for terms in (*_MEAN_BY_TERMS, _EXACT_TERMS)]
    forms += [(0, True), (_EXACT_TERMS, True)]
    highest = jnp.maximum(31 - jax.lax.clz(needs), 0)
    form = jnp.where(highest < tiers, highest, tiers + (needs != 1 << tiers))
    return jax.lax.switch(form, [functools.partial(draw, *each) for each in forms])


def _rarer(share: Any, chance: Any) -> jax.Array:
    """Where success is the likelier, the failures are drawn."""
    return jnp.maximum(jnp.where(chance > 0.5, 1 - share, share), 0.0)


def _successes(found: jax.Array, n: Any, chance: Any) -> jax.Array:
    found = jnp.clip(found, 0, n)
    return jnp.where(chance > 0.5, n - found, found)


def _by_summing(u: jax.Array, n: Any, p: jax.Array, terms: int = _EXACT_TERMS) -> jax.Array:
    odds, term = p / (1 - p), jnp.exp(n * elementary.log1p(-p))
    left, found, first = u - term, jnp.zeros_like(term), (n + 1) * odds
    for k in range(1, terms + 1):
        found = jnp.where(left > 0, float(k), found)
        term *= first * (1 / k) - odds
        left -= term
    return found


def _by_series(u: jax.Array, mean: jax.Array, p: jax.Array) -> jax.Array:
    """The incomplete beta function's inverse, expanded about the normal distribution."""
    w = elementary.normal_quantile(u)
    pq, skew, w2 = p * (1 - p), 1 - 2 * p, w * w
    variance = jnp.maximum(mean * (1 - p), 1)
    inverse = jax.lax.rsqrt(variance)
    first = (2 + 2 * p + skew * w2) * (1 / 6)
    second = w * (14 * pq - 2 - (1 + 2 * pq) * w2) * (1 / 72)
    third = skew * (2 + pq) * (w2 * (7 + 3 * w2) - 16) * (1 / 1620)
    return jnp.floor(mean + first + (variance * w + second + third * inverse) * inverse)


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


def gamma(key: jax.Array, shape: jax.Array) -> jax.Array:
    """With scale 1: Cornish and Fisher's series at a larger shape, which beta variables reduce."""
    first, *others = 1 - jax.random.uniform(key, (_SHAPE_ADDED + 1, *shape.shape))
    z, inverse = elementary.normal_quantile(first), jax.lax.rsqrt(shape + _SHAPE_ADDED)
    z2 = z * z
    terms = [
        (z2 * (z2 * (12 * z2 - 243) - 923) + 1472) * (1 / 204120),
        z * (z2 * (9 * z2 + 256) - 433) * (1 / 38880),
        (16 - z2 * (3 * z2 + 7)) * (1 / 810),
        z * (z2 - 7) * (1 / 36),
        (z2 - 1) * (1 / 3),
        z,
        1,
    ]
    larger = (shape + _SHAPE_ADDED) * jnp.maximum(elementary.polynomial(terms, inverse), 1e-3)
    return larger * jnp.exp(
        sum(elementary.log(u) * (1 / (shape + k)) for k, u in enumerate(others))
    )
