"""Deals a place's people to its links without replacement: a multivariate hypergeometric draw."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.vector_ops import gather
from epimodels.support import elementary
from metapop.couplings.routes import Routes
from metapop.links.links import Links

# Below this mean a draw is exact, up to a tail of 1e-9 beyond the last term.
_FEW, _TERMS = 8, 30
_SPLITS_AT_ONCE = 256


def hypergeometric(
    uniform: jax.Array, marked: jax.Array, total: jax.Array, drawn: jax.Array
) -> jax.Array:
    """How many of the `marked` are among `drawn` of `total`, from one uniform and with no loop.

    Exact where few are expected, which decides when a disease arrives. Elsewhere it is a rounded
    normal with the right mean, variance and skew. It never leaves the possible range.
    """
    kind, sample = jnp.minimum(marked, total - marked), jnp.minimum(drawn, total - drawn)
    mean = kind * sample / jnp.maximum(total, 1)
    rest = total - kind - sample
    chance = jnp.exp(_log_chance_of_none(kind, sample, total))
    left, exact, unit = uniform, jnp.zeros_like(mean), 1 / (rest + 1)
    for k in range(_TERMS):
        left -= chance
        exact += left > 0
        # What is left is multiplied by the term's denominator, as each division would be a kernel.
        chance *= (kind - k) * (sample - k) * unit
        left *= (k + 1) * (1 + k * unit)

    size = jnp.maximum(total, 3)
    variance = mean * (1 - kind / size) * (size - sample) / (size - 1)
    lean = (size - 2 * kind) * (size - 2 * sample) / (size * (size - 2)) / 6
    z = elementary.normal_quantile(uniform)
    # Rounding adds a twelfth to the variance.
    spread = jnp.sqrt(jnp.maximum(variance - 1 / 12 - 2 * lean**2, 0))
    near = jnp.round(mean + spread * z + lean * (z * z - 1))

    found = jnp.where(mean < _FEW, exact, near).clip(0, jnp.minimum(kind, sample))
    found = jnp.where(kind < marked, sample - found, found)
    return jnp.where(sample < drawn, marked - found, found)


def _log_chance_of_none(kind: jax.Array, sample: jax.Array, total: jax.Array) -> jax.Array:
    """Four factorials by Stirling's series, arranged so that nothing large cancels."""

    def remainder(x: jax.Array) -> jax.Array:
        square = 1 / (x * x)
        series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x
        return jnp.where(x == 1, 1 - np.log(2 * np.pi) / 2, series)

    whole, rest = total + 1, total + 1 - kind - sample
    return (
        (rest - 0.5) * elementary.log1p(kind * sample / (whole * rest))
        + sample * elementary.log1p(-kind / whole)
        + kind * elementary.log1p(-sample / whole)
        + (remainder(whole - kind) - remainder(whole))
        + (remainder(whole - sample) - remainder(rest))
    )


class Boarding(eqx.Module):
    """A place has a bin for each of its links, then one for those who stay.

    Its people are split between the two halves of its bins, and so on down. All places split at
    once, so the depth is that of the busiest place's tree and not its number of links.
    """

    bins: jax.Array  # [end, link]
    first: jax.Array  # [place]
    staying: jax.Array  # [place]
    splits: jax.Array  # [turn, (start, middle, end), split]

    @classmethod
    def over(cls, links: Links, places: int) -> Self:
        origins = np.r_[links.a, links.b]
        bins = np.empty(len(origins), int)
        bins[np.argsort(origins, kind="stable")] = np.arange(len(origins)) + np.sort(origins)
        ends = np.cumsum(np.bincount(origins, minlength=places) + 1)
        first = np.r_[0, ends[:-1]]
        levels, start, end = [], first, ends
        while (divisible := end - start > 1).any():
            start, end = start[divisible], end[divisible]
            middle = (start + end) // 2
            levels.append(np.stack([start, middle, end]))
            start, end = np.r_[start, middle], np.r_[middle, end]
        width = min(_SPLITS_AT_ONCE, max(level.shape[1] for level in levels))
        padded = [  # with splits of one spare, empty bin
            np.pad(level, ((0, 0), (0, -level.shape[1] % width)), constant_values=ends[-1])
            for level in levels
        ]
        splits = np.concatenate(padded, axis=1).reshape(3, -1, width).swapaxes(0, 1)
        arrays = bins.reshape(2, -1), first, ends - 1, splits
        return cls(*jax.device_put([array.astype(np.int32) for array in arrays]))

    def offsets(self, seats: jax.Array, staying: jax.Array) -> jax.Array:
        """How many people come before each bin."""
        sizes = jnp.zeros(self.bins.size + len(self.first) + 1, seats.dtype)
        sizes = sizes.at[self.bins + 1].set(seats[None]).at[self.staying + 1].set(staying)
        return jnp.cumsum(sizes)

    def first_seats(self, seats: jax.Array, routes: Routes) -> jax.Array:
        """`[end, link]`: how many of the seats out of that end's place come before the link's."""
        before = self.offsets(seats, jnp.zeros(len(self.first), seats.dtype))
        return before[self.bins] - before[self.first][jnp.stack([routes.a, routes.b])]

    def deal(
        self, people: jax.Array, seats: jax.Array, staying: jax.Array, key: jax.Array
    ) -> jax.Array:
        """Who boards, `[end, link, kind]`, from whole `[place, kind]` people."""
        before = self.offsets(seats, staying)
        turns, _, width = self.splits.shape
        uniforms = jax.random.uniform(key, (turns, people.shape[1] - 1, width))

        def one_kind(rest: tuple[jax.Array, ...], of: tuple[jax.Array, ...]) -> tuple:
            (total, wanted), (marked, uniform) = rest, of
            found = hypergeometric(uniform, marked, total, wanted)
            return (total - marked, wanted - found), found

        def one_turn(held: jax.Array, turn: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
            (start, middle, _), uniform = turn
            low, half, high = gather(before, turn[0])
            both = gather(held, start).T
            left: jax.Array
            (_, last), left = jax.lax.scan(one_kind, (high - low, half - low), (both[:-1], uniform))
            left = jnp.concatenate([left, last[None]])
            halves = jnp.concatenate([left, both - left], axis=1).T
            return held.at[jnp.concatenate([start, middle])].set(halves), None

        held = jnp.zeros((len(before), people.shape[1])).at[self.first].set(people)
        return gather(jax.lax.scan(one_turn, held, (self.splits, uniforms))[0], self.bins)
