"""What engines need to know about places. `metapop.Region` supplies it."""

from collections.abc import Mapping
from typing import Protocol

import equinox as eqx
import jax
import numpy as np

from epimodels.model import Model


class Coupling(eqx.Module):
    """How places affect one another, as seen from inside a compiled run."""

    def migration(
        self, model: Model, counts: jax.Array, scope: Mapping[str, jax.Array]
    ) -> jax.Array:
        """Net arrivals per day, shaped like `counts`: `[compartment, place, stratum]`."""
        raise NotImplementedError


class Geography(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """One distinct name for each place."""

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        """Numbers by place, which expressions may name."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """Values that the coupling reads, such as `passengers`; set and fitted like any other."""

    @property
    def coupling(self) -> Coupling | None: ...

    def index(self, place: object) -> int:
        """The position of a place, by name or id."""
