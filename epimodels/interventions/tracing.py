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
    """A `share` of those who enter these compartments are found after a `delay`, and isolate.

    That holds for day 0's cases too. Results gain `detected`, and `isolated`, the number who are.

    Args:
        delay: Days, or a duration, from entering to being found.
        isolation: The days for which they then meet nobody outside their home.
        at_home: The share of their infectiousness that is left at home meanwhile.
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
    """The contacts of those whom a `Detection` finds are sought, and stay at home.

    `Tracing("home")` is household quarantine. Results gain `traced`; `untraced`, those whom the
    capacity left out; and `in_quarantine`, the number who are.

    Args:
        layers: Those in which contacts are sought; by default, all that have lasting ones.
        coverage: The chance that each contact of a case is found.
        capacity: The most people traced in a day, in all places.
        delay: Days from finding a case to finding its contacts.
        quarantine: The days for which they meet nobody outside their home. With 0 they are only
            listed, as for `Vaccination(ring=True)`.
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
