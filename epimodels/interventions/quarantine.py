"""Cases who neither infect nor move."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from epimodels.expansion.draft import Draft
from epimodels.expansion.values import Value
from epimodels.interventions.base import Intervention, Names
from epimodels.language.expressions import parse
from epimodels.language.flows import Flow
from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, listed, warn
from epimodels.translation import tr


@dataclass(frozen=True)
class Quarantine(Intervention):
    """An intervention under which a share of cases neither infect nor move, on any engine.

    People are drawn on entering the compartments, and on day 0 if they are in them, unless it waits
    for `when`. They are held until they leave them, even after its `end`, and still count in their
    compartment. Shedding into a reservoir goes on. Results gain `quarantined`, the people drawn
    each day after day 0.

    Args:
        compartments: One compartment or several, of which at least one must infect.
        share: The share who are held, from 0 to 1. It is a number, an expression, or a mapping by
            place or stratum.
        start: The day, date or expression from whose morning it acts.
        end: The day, date or expression on whose morning it stops. With None, it has no end.
        lasts: Its length in days, as a number or an expression. With None, it has no limit.
        when: A condition that turns it on, such as `"I > 100"`, checked each morning by place.
        until: With `when`, a condition that turns it off, such as `"infection < 5"`.
        places: The names of the places where it acts. With None, it acts in all.
        strata: The names of the strata on which it acts. With None, it acts on all.
        area: In a town, the named part of the map where it acts. With None, it is the whole.
    """

    compartments: Names
    _: KW_ONLY
    share: Value

    turn: ClassVar[int] = 3

    def apply(self, draft: Draft) -> None:
        named = {c: 0 for name in each_of(self.compartments) for c in draft.model.copies(name)}
        parts = [part for name in named for part in draft.parts(name, hosts_only=True)]
        if set(parts).isdisjoint(draft.model.infected):
            raise InputError(f"nobody in {listed(named)} infects. Name a compartment from a `by`.")
        if shedders := sorted(draft.model.disease.shedders & {*named}):
            warn(
                tr(
                    "A quarantine stops only travel and infection through `by`, so it does "
                    "nothing to what {names} shed into a reservoir. To lower that, use a Change.",
                    names=listed(shedders),
                )
            )
        start, end, mask = window = self._window(draft)
        share, tally = self._value(draft, "share", most=1), draft.unused("quarantined")
        now = draft.values.hidden(f"{share} * {self._gate(draft, window)}")
        at_first = draft.values.hidden(f"{share} * {mask} * ({start} <= 0) * ({end} > 0)")
        twins = {part: draft.add_twin(part, tally, infects=False) for part in parts}
        staying = dict.fromkeys([*draft.model.staying, *twins.values()])
        draft.model = draft.model.changed(staying=tuple(staying))
        seeded = tuple((part, twin, at_first) for part, twin in twins.items())
        draft.plan = draft.plan._replace(seeded=draft.plan.seeded + seeded)
        mark = f"#into_{tally}#"

        def diverted(flow: Flow) -> list[Flow]:
            if flow.target is None or flow.target not in twins or flow.source in twins:
                return [flow]
            if flow.source in twins.values():
                return [flow.changed(target=twins[flow.target])]
            into = _shared(flow, now).changed(target=twins[flow.target], name=flow.name + mark)
            return [_shared(flow, f"(1 - {now})"), into]

        draft.rewrite_flows(diverted)
        draft.tally(tally, mark)


def _shared(flow: Flow, share: str) -> Flow:
    """The flow of a share of its people."""
    whole, earlier = flow.factors or (flow.rate, 1)
    factors = whole, parse(f"{earlier} * {share}")
    return flow.changed(rate=parse(f"({flow.rate}) * {share}"), factors=factors)
