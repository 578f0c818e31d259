"""Writes ageing and other changes of stratum into a model, as flows between strata."""

from collections.abc import Iterator

import numpy as np

from epimodels.expansion.discontinuities import NEVER, Impulses
from epimodels.expansion.draft import Draft
from epimodels.expansion.plan import Campaign
from epimodels.expansion.stratification import Axis, Stratification
from epimodels.language.calendars import anniversaries
from epimodels.language.expressions import parse
from epimodels.language.flows import Dose, Flow, visible
from epimodels.language.model import Model, Parameter
from epimodels.support.errors import InputError, warn, within
from epimodels.translation import tr

YEAR = 365.25
_SHARED = "*"


def add_moves(draft: Draft) -> None:
    """Once the model has all its hidden parts, as a change of stratum alone keeps each."""
    strata = draft.values.strata
    for flow in draft.restratifying:
        for part in draft.parts(flow.ends[0]):
            draft.add_flows(flow.changed(source=part, target=part, name=f"{flow.name}#{part}"))
    model = draft.model
    draft.rewrite_flows(lambda flow: [flow.changed(leads=_leads(flow, model, strata))])
    for of_hosts in True, False:
        living = [name for name in _creatures(model, of_hosts) if name not in model.dead]
        for kind, arrows_along in ("ageing", _ageing), ("moves", _moves):
            name = draft.unused(kind if of_hosts else f"vector_{kind}")
            arrows = [each for axis in strata.side(of_hosts) for each in arrows_along(draft, axis)]
            for number, arrow in enumerate(arrows):
                draft.add_flows(
                    *(
                        arrow.changed(source=p, target=p, name=f"#{name}#{number}{p}")
                        for p in living
                    )
                )
            if arrows:
                draft.tally(name, f"#{name}#")
        if any(axis.strata.ageing for axis in strata.side(of_hosts)):
            _check_births(draft, living)


def _creatures(model: Model, of_hosts: bool) -> list[str]:
    """The compartments of people, or of vectors; no reservoir."""
    own = [name for name in model.compartments if (name in model.hosts) == of_hosts]
    return [n for n in own if visible(n) not in (*model.disease.reservoirs, *model.reservoirs)]


def _leads(flow: Flow, model: Model, strata: Stratification) -> tuple[int, ...] | None:
    of_hosts, own = flow.ends[0] in model.hosts, np.arange(strata.size)
    leads, pairs = own, flow.to_stratum
    if pairs == ((None, _SHARED),) and flow.source is None:
        return None
    if flow.source is None and flow.target in _creatures(model, of_hosts):
        for axis in (axis for axis in strata.side(of_hosts) if axis.strata.ageing):
            leads = axis.entered(0)[leads]
    if pairs is None:
        return tuple(leads.tolist()) if (leads != own).any() else None
    with within(f"flow '{visible(flow.name)}'"):
        labels = [label for pair in pairs for label in pair if label is not None]
        if not strata.side(of_hosts) or strata.are_hosts(labels) != of_hosts:
            who, key = ("hosts", "strata") if of_hosts else ("vectors", "vector_strata")
            raise InputError(
                f"it leads to a stratum, but the {who} have none of that name. Give `{key}`, or "
                "remove `to_stratum`."
            )
        origins = [own >= 0 if old is None else strata.mask([old]) for old, _ in pairs]
        if (np.sum(origins, 0) > 1).any():
            raise InputError("two keys of `to_stratum` stand for one stratum. Keep one.")
        for leaves, (_, new) in zip(origins, pairs, strict=True):
            axis = strata.axis_of([new])
            leads = np.where(leaves, axis.entered(axis.index(new))[leads], leads)
    return tuple(leads.tolist()) if flow.keeps_compartment or (leads != own).any() else None


def _arrow(rate: str, leads: np.ndarray, kind: type[Flow] = Flow) -> Flow:
    """A flow that still lacks its compartment."""
    return kind("", None, rate).changed(leads=tuple(leads.tolist()))


def _ageing(draft: Draft, axis: Axis) -> Iterator[Flow]:
    values, years, day = draft.values, axis.strata.ageing, axis.strata.ageing_on
    if years is None:
        return
    leads = axis.entered(np.minimum(axis.codes + 1, len(years)))
    yearly = values.keep(axis.spread([*np.reciprocal(years), 0])[None])
    if day is None:
        yield _arrow(f"{yearly} / {YEAR}", leads)
        return
    with within("ageing_on"):
        days = values.keep([*anniversaries(day, values.first_date, values.last_day), NEVER])
    now = values.hidden(Impulses.on(days, every=None, last_day=values.last_day))
    number = draft.add_campaign(Campaign(now, None, None, None, None, at_once=True, ages=True))
    cohort = _arrow(f"{yearly} * {now}", leads, Dose)
    yield cohort.changed(campaign=number, steady=parse(f"{yearly} / {YEAR}"))


def _moves(draft: Draft, axis: Axis) -> Iterator[Flow]:
    """One flow for each stratum's first way out, one for its second, and so on."""
    exits = [list(axis.strata.moves.get(name, {}).items()) for name in axis.names]
    for rank in range(max(map(len, exits))):
        ways = {n: own[rank] for n, own in zip(axis.names, exits, strict=True) if rank < len(own)}
        with within("moves"):
            rate = draft.values.hidden({old: way[1] for old, way in ways.items()}, rest=0)
        draft.limits[rate] = Parameter(meaning="a rate of the strata's moves", range=(0, np.inf))
        entered = [axis.index(ways[name][0] if name in ways else name) for name in axis.names]
        yield _arrow(rate, axis.entered(axis.spread(entered)))


def _check_births(draft: Draft, living: list[str]) -> None:
    model = draft.model
    births = [
        flow for flow in draft.declared.flows if flow.source is None and flow.target in living
    ]
    if not births:
        warn(
            tr(
                "The strata age, but nobody is born, so all end up in the last, and R0 is that of "
                "the last alone. Add a Birth, or remove `ageing`."
            )
        )
    for flow in births:
        is_steady = not draft.values.sources(flow.rate.names) & model.state_names
        if flow.name in model.disease.seedings and flow.to_stratum is None and is_steady:
            warn(
                tr(
                    "With ageing, all whom flow '{flow}' brings in enter the first stratum. If "
                    'they are imported cases, give it to_stratum="*"; if not, name that stratum.',
                    flow=flow.name,
                )
            )
