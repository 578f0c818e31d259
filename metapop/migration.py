"""Continuous migration: each link's weekly travellers, spread evenly over the week."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expressions import divide
from epimodels.geography import Coupling
from epimodels.model import Model
from metapop.links import Links


class Continuous(Coupling):
    """Living hosts travel, whatever their state. Both ways carry as many, so sizes hold."""

    # Each link in both directions, sorted by destination.
    origins: jax.Array
    destinations: jax.Array
    daily_departures: jax.Array
    daily_by_place: jax.Array

    @classmethod
    def over(cls, links: Links, places: int) -> Self:
        origins, destinations = np.r_[links.a, links.b], np.r_[links.b, links.a]
        daily = np.tile(links.departures, 2) / 7
        order = np.lexsort((origins, destinations))
        ends = origins[order].astype(np.int32), destinations[order].astype(np.int32)
        return cls(*jax.device_put((*ends, daily[order], np.bincount(origins, daily, places))))

    def migration(
        self, model: Model, counts: jax.Array, scope: Mapping[str, jax.Array]
    ) -> jax.Array:
        rows = np.array([model.index(name) for name in model.hosts if name not in model.dead])
        travellers = jnp.moveaxis(counts[rows], 1, 0)  # [place, compartment, stratum]
        shares = divide(travellers, travellers.sum((1, 2), keepdims=True))
        aboard = self.daily_departures[:, None, None] * shares[self.origins]
        arriving = jax.ops.segment_sum(
            aboard, self.destinations, len(shares), indices_are_sorted=True
        )
        net = scope["passengers"] * (arriving - self.daily_by_place[:, None, None] * shares)
        return jnp.zeros_like(counts).at[rows].set(jnp.moveaxis(net, 0, 1))
