"""Adds to a finished setup what tells people apart: groups, a trait, detection and tracing."""

import itertools
from dataclasses import replace

from tests.conformance.description import (
    EVERYONE,
    WHOLE_PLACE,
    ByPlace,
    ByStratum,
    Edges,
    Groups,
    Intervention,
    Trait,
)
from tests.conformance.reference.strains import written_out

# Shares in eighths, which the 256 equal parts of a mean hold exactly.
SHARES = ({0.25: 0.75, 3: 0.25}, {0: 0.375, 1.5: 0.625})


def can_have_groups(setup):
    return not setup.has_matrix and all(flow.over == "N" for flow in setup.contagions)


def rows(setup):
    full = written_out(setup)
    return tuple(
        cell
        for cell in itertools.product(setup.places or [None], setup.strata or [None])
        for name in full.hosts
        for _ in range(full.initial.get(name, {}).get(cell, 0))
    )


def by_place(people):
    return [[i for i, row in group] for _, group in itertools.groupby(enumerate(people), place_of)]


def place_of(numbered_row):
    return numbered_row[1][0]


def partition(draft, people, sizes, share):
    """Groups of these sizes, for a share of the people."""
    labels, numbers = [None] * len(people), itertools.count()
    for residents in by_place(people):
        left = draft.random.sample(residents, round(share * len(residents)))
        while left:
            size, label = draft.pick(*sizes), f"g{next(numbers)}"
            for person in left[:size]:
                labels[person] = label
            left = left[size:]
    return tuple(labels)


def edges(draft, people):
    pairs = (list(itertools.combinations(residents, 2)) for residents in by_place(people))
    return Edges(pair for some in pairs for pair in draft.random.sample(some, len(some) // 12))


def with_groups(draft, setup):
    if not can_have_groups(setup):
        return setup
    people = rows(setup)
    is_closed = not (setup.has_births or setup.places or setup.strata or setup.non_hosts)
    if (
        is_closed
        and all(f.target not in (None, *setup.dead) for f in setup.flows)
        and draft.maybe(0.4)
    ):
        network = Groups(people, {"friends": edges(draft, people)}, is_network=True)
        return replace(setup, groups=network, parameters=setup.parameters | {"friends": 1})
    layers = {draft.pick("home", "club"): WHOLE_PLACE}
    if not setup.has_births:
        layers = {
            "home": partition(draft, people, (1, 2, 3, 5), 1),
            "club": partition(draft, people, (6, 10), 0.6),
            "friends": edges(draft, people),
        }
        del layers[draft.pick(*layers, "friends")]
    per_contact = (draft.pick(*layers),) if not setup.has_births and draft.maybe(0.3) else ()
    layers |= {"community": EVERYONE} if setup.places or draft.maybe(0.7) else {}
    contacts = {
        name: draft.between(0.3, 0.7) / (3 if name in per_contact else 1) for name in layers
    }
    plan, varied = setup.interventions, draft.pick(*layers)
    if setup.contagions and draft.maybe(0.4):
        change = {"parameter": draft.pick(*layers), "factor": draft.pick(0, 0.3, 2)}
        plan += (Intervention("Change", change | draft.timing()),)
    contacts[varied] = perhaps_varied(draft, contacts[varied])
    return replace(
        setup,
        groups=Groups(people, layers, per_contact),
        parameters=setup.parameters | contacts,
        interventions=plan,
    )


def perhaps_varied(draft, value):
    tables = [(ByPlace, draft.places), (ByStratum, draft.strata)]
    return draft.pick(value, *(draft.spread(kind, names, value) for kind, names in tables if names))


def with_trait(draft, setup):
    """Names it in susceptibility, infectiousness, recovery, or several of them."""
    shares, column = draft.pick(*SHARES), ()
    if setup.groups and not (setup.has_births or setup.groups.is_network) and draft.maybe(0.5):
        column = draft.random.choices(list(shares), list(shares.values()), k=len(setup.groups.rows))
    roles = draft.random.sample(["catching", "spreading", "recovering"], draft.pick(1, 2, 3))
    hosts, parameters = setup.hosts, setup.parameters
    factor = draft.pick("(0.2 + frailty)", "where(frailty > 1, 1.6, 0.6)", "proneness")
    if roles == ["spreading"] and not any(set(f.by or ()) & {"I"} for f in setup.flows):
        roles.append("catching")
    if factor == "proneness" and roles != ["spreading"]:
        parameters = {"proneness": "0.5 + 0.3 * frailty ** 2"} | parameters

    def marked(flow):
        catches = "catching" in roles and flow.by and flow.source in hosts
        if catches or ("recovering" in roles and flow.name == "recovery"):
            flow = replace(flow, rate=f"({flow.rate}) * {factor}")
        if "spreading" in roles and flow.by and set(flow.by) <= set(hosts):
            flow = replace(flow, by={name: f"{w} * frailty" for name, w in flow.by.items()})
        return flow

    trait, flows = Trait("frailty", shares, tuple(column)), tuple(map(marked, setup.flows))
    return replace(setup, trait=trait, flows=flows, parameters=parameters)


def chance(draft, setup, name):
    """A number, or a parameter by place or stratum, or one that follows the trait."""
    value = perhaps_varied(draft, 0.6)
    if setup.trait and draft.maybe(0.5):
        return "where(frailty > 1, 0.9, 0.3)", {}
    return (name, {name: value}) if isinstance(value, dict) else (draft.pick(value, 1), {})


def with_detection(draft, setup):
    """No sum of these spans is whole: the manual does not say which day has its midnight."""
    share, parameters = chance(draft, setup, "testing")
    sick = [name for name in setup.infected if name in draft.hosts]
    given = {
        "compartments": draft.pick(["I"], sick, sick[:1]),
        "share": share,
        "delay": draft.pick(0, 1.4, 1.4, ("Uniform", 1, 4), ("Gamma", 2, 1.5)),
        "isolation": draft.pick(2.4, 6.4),
    }
    given |= {"at_home": 0.5} if draft.maybe(0.5) else {}
    given |= draft.timing() if draft.maybe(0.4) else {}
    plan = (*setup.interventions, Intervention("Detection", given))
    return replace(setup, interventions=plan, parameters=setup.parameters | parameters)


def with_tracing(draft, setup):
    if not (setup.groups and setup.of_kind("Detection")):
        return setup
    lasting, plan = setup.groups.lasting, list(setup.interventions)
    choices = [[None]] + [[[name] for name in lasting], [lasting[:1]]] * (len(lasting) > 1)
    for k, layers in enumerate(draft.pick(*choices)):
        coverage, parameters = chance(draft, setup, f"reach{k}")
        setup = replace(setup, parameters=setup.parameters | parameters)
        given = {"coverage": coverage, "quarantine": draft.pick(0, 2.4, 7.4)}
        given |= {"capacity": draft.pick(2, 5)} if draft.maybe(0.3) else {}
        given |= {"delay": 0.8} if draft.maybe(0.5) else {}
        given |= draft.timing() if draft.maybe(0.4) else {}
        plan.append(Intervention("Tracing", given).but(layers=layers))
    plan = [e.but(ring=True) if e.kind == "Vaccination" and draft.maybe(0.7) else e for e in plan]
    return replace(setup, interventions=tuple(plan))


def perhaps(add, chance):
    return lambda draft, setup: add(draft, setup) if draft.maybe(chance) else setup


DETECTED = (perhaps(with_trait, 0.3), with_detection)
GROUPED = (with_groups, perhaps(with_trait, 0.4))
TRACED = (with_groups, *DETECTED, with_tracing)
ANY = (
    perhaps(with_groups, 0.6),
    perhaps(with_trait, 0.3),
    perhaps(with_detection, 0.4),
    with_tracing,
)
