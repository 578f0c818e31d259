"""The links as a compiled run sees them."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.vector_ops import gather
from epimodels.language.expressions import Scope, divide
from epimodels.support.fusion import computed_once
from metapop.links.links import Links

# A place's neighbours are summed in rows of this many, so that one scatter serves them all.
_ROW = 8


def ranks_within(sizes: np.ndarray) -> np.ndarray:
    """0, 1, 2... within each of consecutive runs of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


class Routes(eqx.Module):
    """A *flux* is a number for each link, the same in both directions. On directed routes it is
    `[direction, link]`: from `a` to `b`, then back."""

    a: jax.Array
    b: jax.Array
    departures: jax.Array  # a flux: a week's departures, or on directed routes a day's commuters
    stay: jax.Array | None  # a flux, on directed routes: NaN where the parameter gives it
    corridors: dict[str, jax.Array]  # for each parameter that scales some links, which
    neighbour: jax.Array  # [position in row, row]
    link: jax.Array  # likewise, into a flat flux; one past the last where a row is not full
    owner: jax.Array  # [row]: its place
    places: int = eqx.field(static=True)

    @classmethod
    def over(cls, links: Links, places: int, corridors: Mapping[str, np.ndarray]) -> Self:
        here, there = np.r_[links.a, links.b], np.r_[links.b, links.a]
        order = np.lexsort((there, here))
        degree = np.bincount(here, minlength=places)
        rows = -(-degree // _ROW)
        cells = np.repeat(np.cumsum(rows) - rows, degree) * _ROW + ranks_within(degree)
        flux = links.departures if links.commuters is None else links.commuters
        neighbour, link = np.zeros(rows.sum() * _ROW), np.full(rows.sum() * _ROW, flux.size)
        neighbour[cells], link[cells] = there[order], order % flux.size

        def indices(array: np.ndarray) -> jax.Array:
            return jax.device_put(np.ascontiguousarray(array, np.int32))

        return cls(
            a=indices(links.a),
            b=indices(links.b),
            departures=jax.device_put(flux.astype(float)),
            stay=jax.device_put(links.stay),
            corridors=jax.device_put(dict(corridors)),
            neighbour=indices(neighbour.reshape(-1, _ROW).T),
            link=indices(link.reshape(-1, _ROW).T),
            owner=indices(np.repeat(np.arange(places), rows)),
            places=places,
        )

    @property
    def is_directed(self) -> bool:
        return self.departures.ndim == 2

    def weekly(self, scope: Scope) -> jax.Array:
        """The people who would take each link in a week."""
        each = 7 * scope["commuting"] if self.is_directed else scope["passengers"]
        flux = self.departures * self.lesser(each)
        for name, members in self.corridors.items():
            flux *= jnp.where(members, self.lesser(scope[name]), 1)
        return flux

    def lesser(self, value: Any) -> jax.Array:
        """For each link, the lesser of a value at its two ends: either can restrict it."""
        value = jnp.asarray(value)
        if value.ndim == 2:
            value = value.mean(1)
        if value.size == 1:
            return value.reshape(())
        return jnp.minimum(gather(value, self.a), gather(value, self.b))

    def pooled(self, flux: jax.Array, values: jax.Array) -> jax.Array:
        """For each place, the sum of each flux it sends times the `[place, k]` values beyond."""
        weights = gather(jnp.append(flux, 0), self.link)
        read = weights.nbytes + self.link.nbytes + self.neighbour.nbytes
        # Otherwise XLA works the values out again for each link.
        stored = computed_once(values, read, in_any_program=True)
        rows = sum(
            weight[:, None] * gather(stored, beyond)
            for weight, beyond in zip(weights, self.neighbour, strict=True)
        )
        return (
            jnp.zeros_like(values)
            .at[self.owner]
            .add(rows, mode="promise_in_bounds", wrap_negative_indices=False)
        )

    def leaving(self, flux: jax.Array) -> jax.Array:
        """For each place, the flux that it sends."""
        rows = sum(gather(jnp.append(flux, 0), self.link))
        return jax.ops.segment_sum(rows, self.owner, self.places, indices_are_sorted=True)

    def bearable(self, flux: jax.Array, room: jax.Array) -> jax.Array:
        """For each place, the share of its flux that `room` people can supply."""
        leaving = self.leaving(flux)
        return jnp.where(leaving > room, divide(room, leaving), 1)

    def kept(self, bearable: jax.Array) -> jax.Array:
        """The share of a flux that goes: what its origin can bear, or undirected, both ends."""
        if self.is_directed:
            return jnp.stack([gather(bearable, self.a), gather(bearable, self.b)])
        return self.lesser(bearable)

    def capped(self, flux: jax.Array, room: jax.Array) -> jax.Array:
        """The flux scaled down, so that no place sends more than its `room`."""
        return flux * self.kept(self.bearable(flux, room))

    def mixing(self, flux: jax.Array, shares: jax.Array) -> jax.Array:
        """Net arrivals, `[place, k]`, when each place sends its flux in these shares."""
        arriving = flux[::-1] if self.is_directed else flux
        return self.pooled(arriving, shares) - self.leaving(flux)[:, None] * shares

    def excess_beyond(self, flux: jax.Array, values: jax.Array) -> jax.Array:
        """For each place, the sum over the flux that it sends of the values there less its own."""
        return self.pooled(flux, values) - self.leaving(flux)[:, None] * values
