"""The hooks by which places affect one another's rates. `metapop.couplings` fills them in."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from epimodels.language.expressions import Scope
from epimodels.language.model import Model


class Coupling(eqx.Module):
    """How places affect one another, as seen from inside a compiled run. Each hook defaults to
    nothing happening. Counts are `[compartment, place, stratum]`."""

    # Whether the ODE must stop at the end of each day, for a `Transport` to move people.
    interrupts: ClassVar[bool] = False
    # Whether one place's cases infect another's people within a step.
    infects_at_a_distance: ClassVar[bool] = False

    @property
    def is_random(self) -> bool:
        """Whether it makes even the ODE's replicates differ."""
        return False

    def expected(self) -> Self:
        """With its mean in the place of any chance."""
        return self

    def migration(self, model: Model, counts: jax.Array, scope: Scope) -> jax.Array:
        """Net arrivals per day, for the ODE's right-hand side."""
        return jnp.zeros_like(counts)

    def present(self, residents: jax.Array, scope: Scope) -> jax.Array:
        """From a `[place, stratum]` sum over hosts by home, the sum by where they are."""
        return residents

    def felt(self, hazard: jax.Array, scope: Scope) -> jax.Array:
        """From a `[place, stratum]` hazard to hosts by where they are, the hazard by home."""
        return hazard

    def averaged(self) -> "Coupling":
        """With whatever a `Transport` does spread evenly in time, as `migration`. R0 is of this."""
        return self
