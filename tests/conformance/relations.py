"""Ways to write the same setup, which must give the same answer."""

import math
import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import agents
import epimodels
from epimodels.execution import day_chunks, ensemble
from tests.conformance.comparison import arrays, curve_faults, missing, pooled
from tests.conformance.description import (
    Axis,
    Calendar,
    Drift,
    Flow,
    Intervention,
    Series,
)
from tests.conformance.engines import solved
from tests.conformance.program import build, program
from tests.conformance.reference.dates import cohort_moves
from tests.conformance.reference.strains import written_out

CALENDAR = ("seasonal", "day_of_year", "year_day", "weekday")
TRAVEL = ("passengers", "stay", "commuting")
OUTCOMES = ("cases", "deaths", "peak")
TALLIES = {
    "Vaccination": ("vaccination", "doses"),
    "Pulse": ("pulse",),
    "Quarantine": ("quarantined",),
}


def summary(setup, result):
    try:
        r0 = epimodels.r0(build(setup))
    except epimodels.UndefinedError:
        r0 = math.nan
    outcomes = epimodels.outcomes(result)
    return {"R0": r0} | {name: outcomes[name].sum().item() for name in OUTCOMES if name in outcomes}


def same(setup, other, renamed=lambda name: name, labels=None):
    """Compares two runs. `renamed` gives a variable's name in `other`, or None to leave it out."""
    first, second = solved(setup), solved(other)
    got = arrays(second, labels or other)
    expected = {name: values for name, values in arrays(first, setup).items() if renamed(name)}
    got = {name: got[renamed(name)] for name in expected if renamed(name) in got}
    found = curve_faults(setup, got, expected) + missing(got, expected)
    before, after = summary(setup, first), summary(other, second)
    for name, value in before.items():
        if not np.isclose(after[name], value, rtol=1e-4, atol=1e-9, equal_nan=True):
            found.append(f"{name} is {after[name]:.7g}, not {value:.7g}")
    return with_program(found, other)


def with_program(faults, other):
    return [*faults, f"when it is written as\n{program(other)}"] if faults else []


def order(setup, curve, random):
    def shuffled(items):
        items = list(items)
        return random.sample(items, len(items)) if len(items) > 2 else items[::-1]

    def reordered(axis):
        sizes = axis.sizes if axis.ageing else dict(shuffled(axis.sizes.items()))
        return replace(axis, sizes=sizes, layers=dict(shuffled(axis.layers.items())))

    # Of two `to` that begin together the last listed wins, so these keep their order.
    settings = [i for i, each in enumerate(setup.interventions) if "to" in each.given]
    in_turn = iter(settings)
    turns = [
        next(in_turn) if i in settings else i for i in shuffled(range(len(setup.interventions)))
    ]
    other = replace(
        setup,
        flows=tuple(shuffled(setup.flows)),
        initial=dict(shuffled(setup.initial.items())),
        others={name: shuffled(members) for name, members in setup.others.items()},
        axes={name: reordered(axis) for name, axis in setup.axes.items()},
        vector_axis=setup.vector_axis and reordered(setup.vector_axis),
        places=tuple(shuffled(setup.places)),
        links={(b, a): departures for (a, b), departures in shuffled(setup.links.items())},
        commuters=dict(shuffled(setup.commuters.items())),
        interventions=tuple(setup.interventions[i] for i in turns),
    )
    before, after = written_out(setup), written_out(other)
    numbered = {
        word + before.suffix(old, vector): word + after.suffix(new, vector)
        for new, old in enumerate(turns)
        for word, vector in tallies_of(before, old)
    }

    def renamed(name):
        tally, joint, source = name.partition("_from_")
        return numbered.get(tally, tally) + joint + source

    return same(setup, other, renamed, labels=setup)


def shortcuts(setup, curve, random):
    """Results are the same side by side, a day at a time, on disk, and with fewer variables."""
    given, found = build(setup, random=True), []
    engine = random.choice([epimodels.Counts(dt=0.25), agents.Agents(dt=0.25)])
    plain = epimodels.run(given, engine, replicates=4, seed=1, memory=1)
    with patch.object(ensemble, "LARGE_BYTES", 10**3), patch.object(day_chunks, "_CHUNK_WORK", 1):
        kernel = engine.prepare(given)
        stored = ensemble.run_prepared(given, engine, kernel, 4, 1, may_use_disk=True)
    whole, kept = solved(setup), epimodels.run(build(setup), epimodels.Ode(), keep=["S"])
    pairs = {
        "side by side": (epimodels.run(given, engine, replicates=4, seed=1), plain),
        "a day at a time, on disk": (stored, plain),
        "the ODE's S alone": (kept, whole),
    }
    for way, (ours, usual) in pairs.items():
        found += [f"{way}: {n} differs" for n in ours if not np.allclose(ours[n], usual[n], 1e-9)]
    return found


def tallies_of(setup, index):
    """Each word that an intervention adds to the result, and any vector that it counts."""
    each = setup.interventions[index]
    if each.kind == "VectorControl":
        return [(f"{n}_killed", n) for n in setup.vectors if setup.age(n) in each.given]
    return [(word, None) for word in TALLIES.get(each.kind, ())]


def names(setup, curve, random):
    parameters = [name for name in setup.parameters if name not in TRAVEL]
    old = [*setup.compartments, *parameters, *(flow.name for flow in setup.flows)]
    old += [*setup.places, *setup.layers, *setup.vector_strata, *setup.axes]
    old += [name for axis in setup.axes.values() for name in axis.sizes]
    new = {name: f"x{n}" for n, name in zip(random.sample(range(999), len(old)), old, strict=True)}

    def rename(value):
        if isinstance(value, str):
            return re.sub(r"[A-Za-z_]\w*", lambda word: new.get(word[0], word[0]), value)
        if isinstance(value, dict):
            return type(value)({rename(key): rename(each) for key, each in value.items()})
        if isinstance(value, list | tuple):
            return type(value)(rename(each) for each in value)
        if isinstance(value, Flow | Intervention | Axis | Drift):
            return replace(value, **rename(vars(value)))
        return value

    plan = [
        each.but(source=each.get("source", "S"), target=each.target) if each.moves_people else each
        for each in setup.interventions
    ]
    fields = vars(replace(setup, interventions=tuple(plan)))
    other = replace(setup, **{field: rename(value) for field, value in fields.items()})
    return same(setup, other, lambda name: new.get(name) or "_".join(rename(name.split("_"))))


def like_strata(setup, curve, random):
    sizes = {"few": 0.25, "many": 0.75}
    proportional = all(flow.over in ("N", "H") for flow in setup.flows) and random.random() < 0.5
    initial = {
        name: {(at, s): n * share for (at, _), n in cells.items() for s, share in sizes.items()}
        for name, cells in setup.initial.items()
        if name not in written_out(setup).non_hosts
    }
    contacts = {(a, b): sizes[b] for a in sizes for b in sizes} if proportional else {}
    axes = {"alike": Axis(sizes, contacts)}
    return same(setup, replace(setup, axes=axes, initial=setup.initial | initial))


def can_be_split(setup):
    return not setup.strata and not any("N + 1" in text for text in setup.expressions)


def can_be_written_out(setup):
    """The model by hand has no sum of the strains' infections for a condition to read."""
    conditions = (each.get(key) for each in setup.interventions for key in ("when", "until"))
    return setup.strains and not any("infection" in str(text) for text in conditions)


def strains_by_hand(setup, curve, random):
    """R0 and the outcomes too are those of the model with every copy written out."""
    by_hand = written_out(setup)
    sums = {name for flow in by_hand.flows for name in flow.sums}
    return same(setup, by_hand, lambda name: None if name in sums else name)


def follows_the_calendar(setup):
    has_calendar = any(isinstance(value, Calendar) for value in setup.parameters.values())
    has_date = setup.ages and isinstance(setup.ages.ageing_on, str)
    return has_calendar or has_date or setup.mentions(*CALENDAR)


def dates(setup, curve, random):
    start = setup.start if follows_the_calendar(setup) else None
    found = same(setup, replace(setup, dated=False, start=start))
    result = solved(setup)
    for name, lag in (("date", 0), ("flow_date", 1)):
        right = np.array([setup.date(day - lag) for day in range(setup.days + 1)], "datetime64[D]")
        if name not in result.coords or (result[name].values[1:] != right[1:]).any():
            found.append(f"{name} does not run from {right[0]} to {right[-1]}")
    return found


def host_deaths(setup):
    return [flow for flow in setup.flows if flow.target is None and flow.source in setup.hosts]


def dead_compartment(setup, curve, random):
    flows = (replace(f, target="X") if f in host_deaths(setup) else f for f in setup.flows)
    other = replace(setup, flows=tuple(flows), dead=(*setup.dead, "X"))
    return same(setup, other, lambda name: name.replace("_deaths", "_to_X"))


def can_be_buried(setup):
    """A timed stay treats the two differently."""
    return host_deaths(setup) and not written_out(setup).durations


def null_interventions(setup, curve, random):
    revaccinate = setup.uses("revaccinate") or None
    nulls = [
        Intervention("Change", {"parameter": "beta", "factor": 1}),
        Intervention("Vaccination", {"source": "S", "rate": 0}).but(revaccinate=revaccinate),
        Intervention("Vaccination", {"source": "S", "doses": 0}).but(revaccinate=revaccinate),
        Intervention("Pulse", {"source": "S", "share": 0, "every": 3}),
        Intervention("Quarantine", {"compartments": ["I"], "share": 0}),
        *[Intervention("VectorControl", {"adults": 0})] * ("M" in setup.others),
    ]
    added = [each.but(start=random.choice([0, 3, 4.5])) for each in random.sample(nulls, 3)]
    return same(setup, replace(setup, interventions=(*setup.interventions, *added)))


def later(setup, cut):
    """The same setup, with day `cut` as its day 0."""

    def shifted(value):
        if isinstance(value, Series):
            return Series({max(day - cut, 0): each for day, each in value.items()})
        return re.sub(r"\bt\b", f"(t + {cut})", value) if isinstance(value, str) else value

    def cohorts(axis):
        numbered = isinstance(axis.ageing_on, int)
        return replace(axis, ageing_on=(axis.ageing_on - cut) % 365) if numbered else axis

    plan = []
    for each in setup.interventions:
        start = each.get("start", 0)
        end = min(each.get("end", math.inf), start + each.get("lasts", math.inf))
        while each.kind == "Pulse" and start < cut:
            start += each.get("every", math.inf)
        if max(start, cut) < min(end, setup.days):
            end = None if end == math.inf else round(end - cut, 6)
            plan.append(each.but(start=round(start - cut, 6), end=end, lasts=None))
    return replace(
        setup,
        parameters={name: shifted(value) for name, value in setup.parameters.items()},
        axes={name: cohorts(axis) for name, axis in setup.axes.items()},
        days=setup.days - cut,
        start=setup.start and setup.date(cut),
        interventions=tuple(plan),
    )


def possible_cuts(setup):
    """No cohort moves on day 0, and a start after New Year would count `year_day` afresh."""
    days = [day for day in range(7, setup.days // 2 + 1, 7) if not cohort_moves(setup, day)]
    if setup.start and setup.mentions("seasonal", "year_day"):
        return [day for day in days if setup.date(day).year == setup.date(0).year]
    return days


def cut_in_two(setup, curve, random):
    cut, whole = random.choice(possible_cuts(setup)), arrays(solved(setup), setup)
    full = written_out(setup)
    initial = {}
    for name in full.compartments:
        strata = list(setup.strata_of(name)) or [None]
        morning = (pooled(whole[name]) if strata == [None] else whole[name])[cut, 0]
        initial[name] = {
            (place, stratum): max(float(morning[p, s]), 0)
            for p, place in enumerate(setup.places or [None])
            for s, stratum in enumerate(strata)
        }
    # A target that no flow touches would vanish with the pulses that are over.
    touched = {end for flow in full.flows for end in (flow.source, flow.target)}
    idle = [Flow(f"{n}_idle", n, "S", "0") for n in full.compartments if n not in touched]
    other = replace(later(full, cut), initial=initial)
    other = replace(other, flows=(*other.flows, *idle))
    got = {name: values[1:] for name, values in arrays(solved(other), other).items()}
    kept = [*full.compartments, *(flow.name for flow in full.flows)]
    expected = {name: whole[name][cut + 1 :] for name in kept if name in whole}
    return with_program(curve_faults(setup, got, expected) + missing(got, expected), other)


def hides_no_state(setup):
    remembers = setup.of_kind("Vaccination") or setup.of_kind("Quarantine")
    has_calendar = (setup.start or not follows_the_calendar(setup)) and possible_cuts(setup)
    timed = written_out(setup).durations
    return has_calendar and not (timed or remembers or setup.uses("when", "until"))
