"""Commuting: nobody moves home, but a share of their time is spent at the far end of a link."""

from typing import ClassVar

import jax

from epimodels.language.expressions import Scope, divide
from epimodels.system.system import FREE
from metapop.couplings.base import Travel


class Commuting(Travel):
    """Each traveller visits for `stay` days, and is infected or infects as the locals are.

    As many visit each way, so a place holds as many people as live in it.
    """

    excess: ClassVar[str] = "have more people away than live there"
    infects_at_a_distance: ClassVar[bool] = True

    def demand(self, scope: Scope) -> jax.Array:
        return self.routes.weekly(scope) / 7 * self.routes.lesser(scope["stay"])

    def present(self, residents: jax.Array, scope: Scope) -> jax.Array:
        away, sizes = self._away(scope)
        return residents + self.routes.mixing(away, divide(residents, sizes))

    def felt(self, hazard: jax.Array, scope: Scope) -> jax.Array:
        away, sizes = self._away(scope)
        return hazard + divide(self.routes.mixing(away, hazard), sizes)

    def _away(self, scope: Scope) -> tuple[jax.Array, jax.Array]:
        sizes = scope[FREE].sum(1)
        return self.routes.capped(self.demand(scope), sizes), sizes[:, None]
