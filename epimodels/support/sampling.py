"""Binomial, Poisson and multinomial draws in float64, by inverting one uniform number each.

There is no rejection loop, so a draw vectorises. It also rises with its uniform number, so runs
that share random numbers stay close. Up to a mean of 16 the inversion is exact; above, it is a
series whose cumulative probabilities are within 3e-5 of the true ones, and closer as n grows.
"""

from typing import Any

import jax
import jax.numpy as jnp

# So many trials that a binomial is a Poisson.
ENDLESS = 2.0**52
_EXACT_MEAN = 16
_EXACT_TERMS = 50  # a mean of 16 gives more than this with a chance of 3e-12


@jax.jit
def binomial_quantile(uniform: Any, n: Any, chance: Any) -> jax.Array:
    """The count, as a float, that a share `uniform` of binomial draws lie at or below."""
    chance = jnp.clip(chance, 0.0, 1.0)
    mirrored = chance > 0.5
    p, u = jnp.where(mirrored, 1 - chance, chance), jnp.where(mirrored, 1 - uniform, uniform)
    mean = n * p
    found = jnp.where(mean <= _EXACT_MEAN, _by_summing(u, n, p), _by_series(u, mean, p))
    found = jnp.clip(found, 0, n)
    return jnp.where(mirrored, n - found, found)


def _by_summing(u: jax.Array, n: Any, p: jax.Array) -> jax.Array:
    odds, term = p / (1 - p), jnp.exp(n * jnp.log1p(-p))
    left, found = u - term, jnp.zeros_like(term)
    for k in range(_EXACT_TERMS):
        found += left > 0
        term *= (n - k) * odds * (1 / (k + 1))
        left -= term
    return found


def _by_series(u: jax.Array, mean: jax.Array, p: jax.Array) -> jax.Array:
    """The incomplete beta function's inverse, expanded about the normal distribution."""
    w = 2**0.5 * jax.lax.erf_inv(jnp.clip(2 * u - 1, -1 + 2e-16, 1 - 2e-16))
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
