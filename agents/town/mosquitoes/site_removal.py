"""The one intervention that only a town has."""

from dataclasses import dataclass

from epimodels.expansion.draft import Draft
from epimodels.interventions import Intervention
from epimodels.language.flows import Rate

# The names of the values that hold each removal's share begin so.
REMOVED = "_sites_removed"


@dataclass(frozen=True, kw_only=True)
class SiteRemoval(Intervention):
    """Empty a `share` of a town's breeding sites, killing their larvae, and keep them dry."""

    share: Rate = 1

    def apply(self, draft: Draft) -> None:
        share, values = self._value(draft, "share", most=1), draft.values
        name = REMOVED + values.new_name()
        values.add(name, f"{share} * {self._gate(draft)}")
        draft.plan = draft.plan._replace(areas=(*draft.plan.areas, (values.keep(1), None)))
