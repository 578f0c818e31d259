"""What a dose does, and the record of it that people keep."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from epimodels.expansion.draft import Draft
from epimodels.language.disease import arrows_of, backwards, reach
from epimodels.language.dwell_times import Duration
from epimodels.language.expressions import parse
from epimodels.language.flows import Dose, Due, Flow, visible
from epimodels.support.errors import InputError, listed


class Vaccine(NamedTuple):
    """A campaign whose flows are in the draft, so far as if every dose took at once."""

    campaign: int
    sources: frozenset[str]
    takes: str | None  # the value of its efficacy, unless that is 1
    delay: Duration | None
    revaccinate: bool


def dose_mark(campaign: int) -> str:
    """What the name of each flow that gives a dose holds."""
    return f"#c{campaign}c"


def keep_records(draft: Draft, vaccines: Sequence[Vaccine]) -> None:
    """Campaigns with a source in common share one record."""
    shared = {(a, b) for each in vaccines for a in each.sources for b in each.sources}
    groups: dict[frozenset[str], dict[int, Vaccine]] = {}
    for each in vaccines:
        groups.setdefault(frozenset(reach(each.sources, shared)), {})[each.campaign] = each
    for sources, group in groups.items():
        if len({each.revaccinate for each in group.values()}) > 1:
            raise InputError(
                f"the vaccinations of {listed(sorted(sources))} share one record of doses. "
                "Give them all the same `revaccinate`."
            )
        _keep_record(draft, group)


def _keep_record(draft: Draft, vaccines: Mapping[int, Vaccine]) -> None:
    """Give the dosed a twin of each compartment from which they could come for another dose."""

    def is_other(flow: Flow) -> bool:
        return not (isinstance(flow, Dose) and flow.campaign in vaccines)

    doses = [flow for flow in draft.model.flows if isinstance(flow, Dose) and not is_other(flow)]
    arrows = arrows_of(draft.model.flows)
    arrows -= {f.ends for f in doses} - {f.ends for f in draft.model.flows if is_other(f)}
    sources = {flow.ends[0] for flow in doses}
    if next(iter(vaccines.values())).revaccinate:
        arrows = {pair for pair in arrows if {*pair} <= sources}
    waiting = {f.source for f in doses if vaccines[f.campaign].delay}
    marked = {f.ends[1] for f in doses} | {f.ends[0] for f in doses if vaccines[f.campaign].takes}
    marked |= {end for start, end in arrows if start in waiting}
    marked = reach(marked, arrows) & reach(sources, backwards(arrows))
    label = f"unprotected{min(vaccines)}"
    parts = [name for name in draft.model.compartments if name in marked]
    twins = {part: draft.add_twin(part, label, exits=is_other) for part in parts}
    dosed, given = set(twins.values()), []
    for flow in doses:
        vaccine, (source, target) = vaccines[flow.campaign], flow.ends
        unnamed = flow.name[flow.name.index(dose_mark(flow.campaign)) :]
        taking = flow.changed(target=twins.get(target, target))
        if vaccine.takes:
            taking = taking.changed(rate=parse(f"{flow.rate} * {vaccine.takes}"))
        if vaccine.delay:
            wait = draft.add_part(source, f"dosed{flow.campaign}", exits=is_other)
            name = flow.name.removesuffix(unnamed) + source.removeprefix(visible(source))
            draft.add_flows(Due(wait, taking.target, f"1 / ({vaccine.delay.mean})", name=name))
            draft.set_duration(wait, vaccine.delay)
            dosed.add(wait)
            taking = taking.changed(target=wait, name=unnamed)
        given.append(taking)
        if vaccine.takes:
            failing = parse(f"{flow.rate} * (1 - {vaccine.takes})")
            given.append(flow.changed(target=twins[source], rate=failing, name=f"{unnamed}#failed"))

    def kept(flow: Flow) -> list[Flow]:
        if flow.source in dosed and flow.target in twins:
            return [flow.changed(target=twins[flow.ends[1]])]
        return [flow] if is_other(flow) else []

    draft.rewrite_flows(kept)
    draft.add_flows(*given)
