"""What engines need to know about places. `metapop.Region` supplies it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.language.model import Model

if TYPE_CHECKING:
    from epimodels.engines.base import Kernel, State
    from epimodels.system.system import System


class Coupling(eqx.Module):
    """How places affect one another, as seen from inside a compiled run. Each hook defaults to
    nothing happening. Counts are `[compartment, place, stratum]`."""

    # Whether the ODE must stop at the end of each day to call `travel`.
    interrupts: ClassVar[bool] = False
    # Whether one place's cases infect another's people within a step.
    infects_at_a_distance: ClassVar[bool] = False

    def migration(
        self, model: Model, counts: jax.Array, scope: Mapping[str, jax.Array]
    ) -> jax.Array:
        """Net arrivals per day, for the ODE's right-hand side."""
        return jnp.zeros_like(counts)

    def present(self, residents: jax.Array, scope: Mapping[str, jax.Array]) -> jax.Array:
        """From a `[place, stratum]` sum over hosts by home, the sum by where they are."""
        return residents

    def felt(self, hazard: jax.Array, scope: Mapping[str, jax.Array]) -> jax.Array:
        """From a `[place, stratum]` hazard to hosts by where they are, the hazard by home."""
        return hazard

    def averaged(self) -> "Coupling":
        """With whatever `travel` does spread evenly in time, as `migration`. R0 is of this."""
        return self

    def travel(
        self, kernel: "Kernel", state: "State", t: jax.Array, dt: jax.Array, key: jax.Array
    ) -> "State":
        """Move people once `kernel` has made the step from `t` to `t + dt`."""
        return state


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

    def check(self, system: "System") -> None:
        """Refuse, or warn of, travel that the initial populations cannot bear."""
