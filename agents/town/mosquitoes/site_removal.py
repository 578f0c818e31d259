"""The one intervention that only a town has."""

from dataclasses import dataclass

from epimodels.expansion.draft import Draft
from epimodels.interventions import Intervention
from epimodels.language.flows import Rate

# The names of the values that hold each removal's share begin so.
REMOVED = "_sites_removed"


@dataclass(frozen=True, kw_only=True)
class SiteRemoval(Intervention):
    """An intervention that empties a town's breeding sites, and keeps them dry.

    Their eggs and larvae die. It runs only on `Agents(Town(...))`. Any number may be an expression
    over parameters.

    Args:
        start: The day or date from whose morning it acts.
        end: The day or date on whose morning it stops. None sets no such day.
        lasts: Its length in days, in place of `end`. None sets no length.
        when: A condition to wait for, such as `"Ih > 100"`, which is checked each morning. None
            waits for nothing but `start`.
        until: With `when`, a condition that stops it. None sets no such condition.
        places: The places where it acts. A town is one place, so leave it None.
        strata: The strata on which it acts. Sites have none, so leave it None.
        area: The name of one of the town's `areas`. None is the whole town.
        share: The share of the area's sites to empty, from 0 to 1.
    """

    share: Rate = 1

    def apply(self, draft: Draft) -> None:
        share, values = self._value(draft, "share", most=1), draft.values
        name = REMOVED + values.new_name()
        values.add(name, f"{share} * {self._gate(draft)}")
        draft.plan = draft.plan._replace(areas=(*draft.plan.areas, (values.keep(1), None)))
