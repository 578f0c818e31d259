"""Random keys that cost almost nothing to derive: JAX keys on the SplitMix64 generator.

A step derives several keys, and on a CPU each Threefry call is a loop of its own, to compile and
to run. These are a few integer operations that fuse into whatever uses them.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Keep the keys that are derived from a key apart from the numbers that are drawn from it.
_FOLDED, _SPLIT = np.uint64(0xD1B54A32D192ED03), np.uint64(0x8CB92BA72F3D8DD7)


def _mix(word: jax.Array) -> jax.Array:
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> 31)


def _number(word: jax.Array, salt: Any, positions: Any) -> jax.Array:
    return _mix((word ^ salt) + (positions.astype(jnp.uint64) + 1) * _GOLDEN)


def _as_word(key: jax.Array) -> jax.Array:
    return key[..., 0].astype(jnp.uint64) << 32 | key[..., 1]


@jax.jit
def _draw(key: jax.Array, salt: Any, positions: jax.Array) -> jax.Array:
    return _number(_as_word(key), salt, positions)


def _as_key(words: jax.Array) -> jax.Array:
    return (words[..., None] >> np.array([32, 0], np.uint64)).astype(jnp.uint32)


def _positions(shape: tuple[int, ...]) -> jax.Array:
    return jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape)


def _bits(key: jax.Array, width: int, shape: tuple[int, ...]) -> jax.Array:
    return (_draw(key, np.uint64(0), _positions(shape)) >> (64 - width)).astype(f"uint{width}")


def _seeded(seed: jax.Array) -> jax.Array:
    return _as_key(_mix(seed.astype(jnp.uint64) + _GOLDEN))


def _split(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return _as_key(_draw(key, _SPLIT, _positions(shape)))


def _folded(key: jax.Array, number: Any) -> jax.Array:
    return _as_key(_draw(key, _FOLDED, number))


# Named functions, as a stored program pickles the type of its keys.
_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=_seeded,
    split=_split,
    fold_in=_folded,
    random_bits=_bits,
    name="splitmix64",
    tag="mix",
)


# The same on keys as single words, which vectorise where pairs of halves do not.


def words_of(keys: jax.Array) -> jax.Array:
    return _as_word(jax.random.key_data(keys))


def keys_of(words: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(_as_key(words), impl=_SPLITMIX)


def folded_word(word: jax.Array, number: jax.Array) -> jax.Array:
    return _number(word, _FOLDED, jnp.asarray(number))


def bits_of_word(word: jax.Array, position: int, width: int) -> jax.Array:
    drawn = _number(word, np.uint64(0), jnp.uint64(position))
    return (drawn >> (64 - width)).astype(f"uint{width}")


def root_key(seed: Any) -> jax.Array:
    """The key from which all of a seed's random numbers derive, by `jax.random`'s functions."""
    return jax.random.key(seed, impl=_SPLITMIX)


@jax.jit
def replicate_keys(seed: Any, replicates: Any) -> jax.Array:
    """The random key of each numbered replicate."""
    return jax.vmap(jax.random.fold_in, (None, 0))(root_key(seed), replicates)
