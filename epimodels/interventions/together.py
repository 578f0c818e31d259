"""Applies a setup's interventions, so that the order in which they are listed does not matter."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from epimodels.errors import within
from epimodels.expansion import Draft
from epimodels.interventions.base import Intervention
from epimodels.interventions.change import Change, combine
from epimodels.interventions.doses import keep_records
from epimodels.interventions.quarantine import Quarantine
from epimodels.interventions.transfers import Pulse, Transfer, Vaccination, add_vaccinated

Kind = TypeVar("Kind", bound=Intervention)


def apply_all(draft: Draft, interventions: Sequence[Intervention]) -> None:
    """First come compartments, then flows, then the parts that remember, which copy every flow."""

    def in_turn(kind: type[Kind]) -> Iterator[tuple[str, Kind]]:
        for number, each in enumerate(interventions, 1):
            if isinstance(each, kind):
                yield f"intervention {number} ({type(each).__name__})", each

    add_vaccinated(draft, dict(in_turn(Transfer)))  # type: ignore[type-abstract]
    vaccines, changes = [], []
    for name, vaccination in in_turn(Vaccination):
        with within(name):
            vaccines.append(vaccination.apply(draft))
    for name, pulse in in_turn(Pulse):
        with within(name):
            pulse.apply(draft)
    for name, other in in_turn(Intervention):  # type: ignore[type-abstract]
        if not isinstance(other, Transfer | Quarantine | Change):
            with within(name):
                other.apply(draft)
    keep_records(draft, vaccines)
    for name, quarantine in in_turn(Quarantine):
        with within(name):
            quarantine.apply(draft)
    for name, change in in_turn(Change):
        with within(name):
            changes.append(change.apply(draft))
    combine(draft, changes)
