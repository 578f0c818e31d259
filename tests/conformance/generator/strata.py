"""A draft's strata: who meets whom, and who passes from one to another."""

import itertools
from dataclasses import replace

from tests.conformance.description import Axis, ByPlace, ByStratum, ByVectorStratum

AGES = ({"young": 0.4, "old": 0.6}, {"young": 0.7, "old": 0.3})
THREE_AGES = {"young": 0.2, "adult": 0.5, "old": 0.3}
RISKS = {"low": 0.75, "high": 0.25}


def draw_axes(draft):
    axes = {"age": Axis(draft.pick(*AGES, THREE_AGES))}
    if draft.maybe(0.3):
        both = [("age", Axis(draft.pick(*AGES))), ("risk", Axis(RISKS))]
        axes = dict(draft.pick(both, both[::-1]))
    layered = draft.pick(*axes) if draft.route == "direct" and draft.maybe(0.4) else None
    for name, axis in axes.items():
        if name == layered:
            layers = {layer: matrix(draft, axis.sizes, 0.5) for layer in ("household", "school")}
            axes[name] = replace(axis, layers=layers)
        elif draft.maybe(0.5):
            axes[name] = replace(axis, contacts=matrix(draft, axis.sizes, 1))
    if draft.maybe(0.5):
        axes["age"] = with_ageing(draft, axes["age"])
    if draft.maybe(0.3):
        name = draft.pick(*axes)
        axes[name] = with_moves(draft, axes[name], "calming")
    return axes


def matrix(draft, sizes, scale):
    contacts = {}
    for a, b in itertools.combinations_with_replacement(sizes, 2):
        meetings = scale * draft.between(0.5, 1.5) * (1.5 if a == b else 0.7)
        contacts[a, b] = round(meetings * sizes[b], 4)
        contacts[b, a] = round(meetings * sizes[a], 4)
    return contacts


def with_ageing(draft, axis):
    on, years = None, (0.5, 1, 2) if draft.long else (0.04, 0.08, 0.15)
    if draft.maybe(0.5):
        on, years = draft.pick(*draft.moments[:4]), (1, 2, 2.5)
        if draft.start and draft.maybe(0.6) and (date := draft.month_and_day(on)):
            on = date
    ageing = tuple(draft.pick(*years) for _ in range(len(axis.sizes) - 1))
    return replace(axis, ageing=ageing, ageing_on=on)


def with_moves(draft, axis, parameter):
    first, *_, last = axis.sizes
    draft.parameters[parameter] = draft.between(0.02, 0.15)
    moves = {last: {first: parameter}, first: {last: draft.between(0.02, 0.1)}}
    if not draft.long and draft.maybe(0.3):
        del moves[first]
    return replace(axis, moves=moves)


def destination(draft, axis):
    old, new = draft.random.sample(list(axis.sizes), 2)
    return draft.pick(new, {old: new})


def draw_changes_of_stratum(draft):
    """Gives some flows and births a `to_stratum`, and perhaps adds one that changes no more."""
    for index, flow in enumerate(draft.flows):
        of_hosts = (flow.source or flow.target) in draft.hosts
        axes = list(draft.axes.values()) if of_hosts else [draft.vector_axis]
        if not any(axes) or flow.target in (None, "W", *draft.dead) or not draft.maybe(0.1):
            continue
        axis = draft.pick(*axes)
        shared = ["*"] * any(each.ageing for each in axes)
        new = destination(draft, axis) if flow.source else draft.pick(*axis.sizes, *shared)
        draft.flows[index] = replace(flow, to_stratum=new)
    if draft.axes and draft.maybe(0.25):
        who, axis = draft.pick("I", *draft.hosts), draft.pick(*draft.axes.values())
        draft.add("switching", who, who, "switch", switch=draft.between(0.03, 0.2))
        draft.flows[-1] = replace(draft.flows[-1], to_stratum=destination(draft, axis))


def draw_layers(draft):
    """Leaves each layer at 1, or gives it a value."""
    for layer in draft.layers:
        forms = [0.6, draft.calendar(), by_stratum(draft, 1)]
        forms += [draft.spread(ByPlace, draft.places, 1)] * bool(draft.places)
        if draft.maybe(0.3):
            draft.parameters[layer] = draft.pick(*forms)


def names(draft):
    """The names of one axis, or the full ones."""
    return list(draft.pick(draft.strata, *(axis.sizes for axis in draft.axes.values())))


def by_stratum(draft, value):
    if len(draft.axes) < 2 or draft.maybe(0.6):
        return draft.spread(ByStratum, names(draft), value)
    outer, inner = draft.random.sample([axis.sizes for axis in draft.axes.values()], 2)
    nested = draft.spread(ByStratum, [draft.pick(*inner), "*"], value)
    return ByStratum(draft.spread(ByStratum, outer, value) | {draft.pick(*outer): nested})


def draw_vector_strata(draft):
    """Gives the weight of an infectious vector, and what multiplies the rate of its infections."""
    axis = Axis({"wild": 0.7, "carrier": 0.3})
    draft.vector_axis = with_moves(draft, axis, "curing") if draft.maybe(0.3) else axis
    draft.parameters["competence"] = ByVectorStratum(wild=1.2, carrier=draft.pick(0, 0.4))
    for name in ("mortality", "bite", "hatch", "eggs"):
        if name in draft.parameters and draft.maybe(0.3):
            scale = 0.5 if name == "hatch" else 1
            draft.typical[name] = value = scale * draft.parameters[name]
            draft.parameters[name] = draft.spread(ByVectorStratum, axis.sizes, value)
    return draft.pick(("competence", ""), (1, " * competence"))
