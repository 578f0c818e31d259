"""Random words for every agent, cheap enough to fuse into the update that uses them."""

from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

Generator = Literal["hash", "threefry"]
_U32, _GOLDEN = np.uint32, 0x9E3779B1


@dataclass(frozen=True)
class RandomBits:
    """The random numbers of one step. Each decision has its own stream, named by a small integer,
    so that scenarios which share a seed differ only where they should."""

    key: jax.Array
    size: int
    generator: Generator = "hash"

    def stream(self, decision: int | jax.Array) -> jax.Array:
        """The key of one decision, for draws that are not per agent."""
        return jax.random.fold_in(self.key, decision)

    def words(self, decision: int) -> jax.Array:
        """One uniform uint32 for each agent."""
        key = self.stream(decision)
        if self.generator == "threefry":
            key = jax.random.wrap_key_data(jax.random.key_data(key), impl="threefry2x32")
            return jax.random.bits(key, (self.size,), jnp.uint32)
        return _hash(jax.lax.iota(jnp.uint32, self.size), jax.random.key_data(key))

    def of_some(self, decision: int, agents: jax.Array) -> jax.Array:
        """One uniform uint32 for each of these agents, which is the same whoever else is asked."""
        return _hash(agents.astype(jnp.uint32), jax.random.key_data(self.stream(decision)))

    def below(self, decision: int, limit: Any) -> jax.Array:
        """One uniform int32 from 0 to `limit - 1` for each agent."""
        scaled = self.words(decision).astype(jnp.uint64) * jnp.asarray(limit, jnp.uint64)
        return (scaled >> 32).astype(jnp.int32)


def _hash(counter: jax.Array, key: jax.Array) -> jax.Array:
    """Three xorshift-multiply rounds (the constants of Wellons's triple32), keyed at two depths.

    The final sum makes it many-to-one: a bijection would deal words without replacement.
    """
    # This is `counter * _GOLDEN + key[0]`, whose product XLA would keep in an array of its own.
    early = (counter + key[0] * _U32(pow(_GOLDEN, -1, 2**32))) * _U32(_GOLDEN)
    early = (early ^ (early >> 17)) * _U32(0xED5AD4BB)
    late = ((early ^ (early >> 11)) + key[1]) * _U32(0xAC4C1B51)
    late = (late ^ (late >> 15)) * _U32(0x31848BAB)
    return (late ^ (late >> 14)) + early


def threshold(chance: jax.Array, dither: Any = 0) -> jax.Array:
    """The uint32 that a random word falls below with this chance.

    Comparing integers keeps chances far below float32's 1e-7. A uniform `dither` in [0, 1)
    removes the bias of rounding down.
    """
    # The conversion saturates, so a chance of 1 gives the largest word.
    return (chance * 2.0**32 + dither).astype(jnp.uint32)
