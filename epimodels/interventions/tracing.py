"""Test, trace and isolate: interventions that follow individuals, and so need agents."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from epimodels.expansion.draft import Draft
from epimodels.expansion.plan import Detecting, Plan, Tracking
from epimodels.expansion.values import Value
from epimodels.interventions.base import Intervention, Names
from epimodels.language.dwell_times import Duration, Erlang, Gamma, Timed
from epimodels.language.flows import Rate
from epimodels.language.model import Parameter
from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, within

DETECTED, ISOLATED = "detected", "isolated"
TRACED, UNTRACED, IN_QUARANTINE = "traced", "untraced", "in_quarantine"


@dataclass(frozen=True)
class Detection(Intervention):
    """An intervention that finds cases by testing, and isolates them.

    It needs agents, in any space but the town. Results gain `detected`, the people found during the
    day just ended, and `isolated`, the living who are so at its end. `share`, `delay`, `isolation`
    and `at_home` may each be a number, an expression that may name traits, or a mapping by place or
    stratum.

    Args:
        compartments: One compartment or several. People are drawn on entering these from another,
            and on day 0 if they are in them, unless it waits for `when`.
        share: The chance of being found, from 0 to 1. It is drawn while the intervention is on, and
            the rest then follows even after its `end`.
        delay: The days from entering to being found, or a duration such as `Gamma(2, 1)`. One who
            has recovered or died by then is still found, and traced from.
        isolation: The days for which those found meet nobody outside their home.
        at_home: The share of their infectiousness that is left meanwhile, at home and for vectors,
            from 0 to 1.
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
    share: Value = 1
    delay: Value | Duration = 0
    isolation: Value = 14
    at_home: Value = 0

    turn: ClassVar[int] = 2

    def apply(self, draft: Draft) -> None:
        named = [c for name in each_of(self.compartments) for c in draft.model.copies(name)]
        if not named:
            raise InputError("`compartments` is empty. Name those in which a case can be found.")
        for name in named:
            draft.parts(name, hosts_only=True)
        start, end, mask = window = self._window(draft)
        share, (delay, spread) = self._value(draft, "share", most=1), self._delay(draft)
        found = Detecting(
            compartments=tuple(named),
            share=draft.values.hidden(f"{share} * {self._gate(draft, window)}"),
            at_first=draft.values.hidden(f"{share} * {mask} * ({start} <= 0) * ({end} > 0)"),
            delay=delay,
            spread=spread,
            isolation=self._value(draft, "isolation"),
            at_home=self._value(draft, "at_home", most=1),
        )
        draft.plan = draft.plan._replace(detections=(*draft.plan.detections, found))

    def _delay(self, draft: Draft) -> tuple[str, Timed | None]:
        if not isinstance(delay := self.delay, Duration):
            return self._value(draft, "delay"), None
        if delay.mean is None:
            raise InputError("its delay needs a number of days, as in Gamma(mean=2, sd=1).")
        with within("delay"):
            mean = draft.values.hidden(delay.mean)
        draft.limits[mean] = Parameter(meaning="Detection's delay", range=(0, float("inf")))
        spread = Gamma(shape=delay.stages) if isinstance(delay, Erlang) else delay
        assert isinstance(spread, Timed)
        return mean, spread


@dataclass(frozen=True)
class Tracing(Intervention):
    """An intervention that quarantines the contacts of the cases that a `Detection` finds.

    It needs agents in groups or on a network. `Tracing("home")` is household quarantine. Results
    gain `traced`, the people found during the day just ended; `untraced`, those who would have been
    but for the capacity; and `in_quarantine`, the living who are so at the day's end and are not
    isolated. `coverage`, `delay` and `quarantine` may each be a number, an expression that may name
    traits, or a mapping by place or stratum. `places` and `strata` are those of the contact.

    Args:
        layers: The layer, or several, in which contacts are sought. They are everyone in a case's
            groups, or its neighbours on a network. With None, it is all but the community.
        coverage: The chance of finding a contact, from 0 to 1, drawn for each case and layer that
            they share.
        capacity: The most people traced in a day, in all places, as a number or an expression. A
            fraction is carried over. The earliest come first, and the rest are lost, not queued.
            With None, there is no limit.
        delay: The days from finding a case to finding its contacts; not a duration. The
            intervention must be on when they have passed.
        quarantine: The days for which contacts meet nobody outside their home. At home they infect,
            and are infected, as before. With 0 they are only listed, as for
            `Vaccination(ring=True)`.
        start: The day, date or expression from whose morning it acts.
        end: The day, date or expression on whose morning it stops. With None, it has no end.
        lasts: Its length in days, as a number or an expression. With None, it has no limit.
        when: A condition that turns it on, such as `"I > 100"`, checked each morning by place.
        until: With `when`, a condition that turns it off, such as `"infection < 5"`.
        places: The names of the places where it acts. With None, it acts in all.
        strata: The names of the strata on which it acts. With None, it acts on all.
        area: In a town, the named part of the map where it acts. With None, it is the whole.
    """

    layers: Names | None = None
    _: KW_ONLY
    coverage: Value = 1
    capacity: Rate | None = None
    delay: Value = 0
    quarantine: Value = 14

    turn: ClassVar[int] = 2

    def apply(self, draft: Draft) -> None:
        layers = None if self.layers is None else tuple(map(str, each_of(self.layers)))
        if layers == ():
            raise InputError("`layers` is empty. Name some, or leave it out for all.")
        capacity = None if self.capacity is None else self._value(draft, "capacity")
        if capacity:
            draft.single[capacity] = "Tracing's capacity"
        coverage = self._value(draft, "coverage", most=1)
        found = Tracking(
            layers=layers,
            coverage=draft.values.hidden(f"{coverage} * {self._gate(draft)}"),
            capacity=capacity,
            delay=self._value(draft, "delay"),
            quarantine=self._value(draft, "quarantine"),
        )
        draft.plan = draft.plan._replace(tracings=(*draft.plan.tracings, found))


def outputs(plan: Plan) -> tuple[str, ...]:
    tracing = (TRACED, UNTRACED, IN_QUARANTINE) if plan.tracings else ()
    return (DETECTED, ISOLATED, *tracing) if plan.detections else ()


def check_tracing(draft: Draft) -> None:
    """Once all interventions are in the draft."""
    plan = draft.plan
    if plan.tracings and not plan.detections:
        raise InputError("Tracing starts from the cases that are found. Add a Detection.")
    if any(campaign.ring for campaign in plan.campaigns) and not plan.tracings:
        raise InputError(
            "a ring is the traced contacts of cases. Add a Detection, and a Tracing, which with "
            "quarantine = 0 only lists them."
        )
    for name in outputs(plan):
        if draft.unused(name) != name:
            raise InputError(f"results need '{name}' for test and trace. Rename the model's.")
