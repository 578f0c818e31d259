"""Applies a setup's interventions, so that the order in which they are listed does not matter."""

from collections.abc import Container, Sequence
from typing import Any

from epimodels.expansion.draft import Draft
from epimodels.interventions.base import Intervention
from epimodels.interventions.change import Change, combine
from epimodels.interventions.dose_records import keep_records
from epimodels.interventions.quarantine import Quarantine
from epimodels.interventions.tracing import check_tracing
from epimodels.interventions.vaccination import Transfer, Vaccination, add_vaccinated
from epimodels.support.errors import within


def apply_all(draft: Draft, interventions: Sequence[Intervention]) -> None:
    """First come compartments, then flows, then the parts that remember, which copy every flow."""
    named = {
        f"intervention {number} ({type(each).__name__})": each
        for number, each in sorted(enumerate(interventions, 1), key=lambda pair: pair[1].turn)
    }

    def applied(turns: Container[int]) -> list[Any]:
        found = []
        for name, each in named.items():
            with within(name):
                found += [each.apply(draft)] if each.turn in turns else []
        return found

    add_vaccinated(draft, {n: each for n, each in named.items() if isinstance(each, Transfer)})
    vaccines = applied([Vaccination.turn])
    applied(range(Vaccination.turn + 1, Quarantine.turn))
    keep_records(draft, vaccines)
    applied([Quarantine.turn])
    combine(draft, applied([Change.turn]))
    check_tracing(draft)
