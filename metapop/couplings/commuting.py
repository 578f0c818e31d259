"""Commuting: nobody moves home, but a share of their time is spent at the far end of a link."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.language.expressions import Scope, by_stratum, divide
from epimodels.language.flows import Infection
from epimodels.support.errors import InputError, warn
from epimodels.system.quantities import FREE
from epimodels.system.system import System
from epimodels.translation import marked, tr
from metapop.couplings.base import Travel

# A place that all leave and none visit would have only a rounding error left to divide by.
_MOST_AWAY = 1 - 1e-6


class Commuting(Travel):
    """Each traveller visits for `stay` days, and is infected or infects as the locals are.

    This is Lagrangian mixing, as in Sattenspiel and Dietz's model. A place holds as many people as
    live in it only if the routes are undirected.
    """

    excess: ClassVar[str] = marked("have more people away than live there")
    infects_at_a_distance: ClassVar[bool] = True

    def demand(self, scope: Scope) -> jax.Array:
        # There is no such parameter if every direction has a stay of its own.
        stay = self.routes.lesser(scope.get("stay", 0.0))
        if (own := self.routes.stay) is not None:
            stay = jnp.where(jnp.isnan(own), stay, own)
        return self.routes.weekly(scope) / 7 * stay

    def present(self, residents: jax.Array, scope: Scope) -> jax.Array:
        away, sizes = self._away(scope)
        return residents + self.routes.mixing(away, divide(residents, sizes))

    def felt(self, hazard: jax.Array, scope: Scope) -> jax.Array:
        away, sizes = self._away(scope)
        return hazard + divide(self.routes.excess_beyond(away, hazard), sizes)

    def _away(self, scope: Scope) -> tuple[jax.Array, jax.Array]:
        sizes = scope[FREE].sum(1)
        room = _MOST_AWAY * sizes if self.routes.is_directed else sizes
        return self.routes.capped(self.demand(scope), room), sizes[:, None]


def check_commuters(system: System, parameters: tuple[str, ...]) -> None:
    """Refuse values of the travel's parameters that a table of commuters cannot follow, and warn
    of denominators that do not count the people present."""
    values, denominators = jax.device_get(_on_first_day(system, parameters))
    for name, value in values.items():
        if by_stratum(value):
            raise InputError(
                f"'{name}' is given by stratum, but all strata of a place commute alike. "
                "Give it, and any change of it, one value for each place."
            )
        if name == "stay" and np.max(value) > 1:
            raise InputError(
                f"stay is {np.max(value):g}, but for commuters it is the share of a day spent at "
                "work, from 0 to 1. Divide hours by 24."
            )
    for text, (over, doubled) in denominators.items():
        if not (np.isclose(doubled, over) | np.isclose(doubled, 2 * over, rtol=0.01)).all():
            warn(
                tr(
                    "An infection is divided by '{text}', which is not in proportion to the "
                    "hosts, yet commuters take their share of all of it to work. Let `over` be a "
                    "sum of hosts, and put the rest in the rate.",
                    text=text,
                )
            )


@eqx.filter_jit
def _on_first_day(
    system: System, names: tuple[str, ...]
) -> tuple[dict[str, jax.Array], dict[str, list[jax.Array]]]:
    """These parameters; and each infection's `over`, as it is and with twice the hosts."""
    model, counts = system.model, system.initial()
    twice = np.array([1.0 + (name in model.hosts) for name in model.compartments])[:, None, None]
    scopes = system.scope(0.0, counts), system.scope(0.0, counts * twice)
    denominators = {
        flow.over.text: [system.evaluate(flow.over, system.seen_by(flow, each)) for each in scopes]
        for flow in model.flows
        if isinstance(flow, Infection)
    }
    return {name: scopes[0][name] for name in names}, denominators
