"""Each cause of a gap, as it would be put to a student."""

import numpy as np

import epimodels
from agents import Groups, Lots, Network
from agents.spaces.base import Habitat
from agents.spaces.groups.kinds import NOTABLE_LOSS, lost_by_spreading
from calibration.comparison.diagnosis.ablation import (
    CONTACTS,
    DURATIONS,
    MODEL,
    NOISE,
    NUMBERS,
    STEP,
    TRACING,
    TRAITS,
)
from calibration.comparison.diagnosis.evidence import Evidence, Extinction
from calibration.comparison.equivalence.curves import Curves
from calibration.comparison.equivalence.wording import amount, counted, percent, sides
from calibration.comparison.references import mean_fields
from calibration.comparison.references.branching import generation_time
from epimodels.expansion.traits import trait_name
from epimodels.support.errors import listed
from epimodels.translation import marked, tr

NAMES = {
    STEP: marked("The time step"),
    CONTACTS: marked("Who meets whom"),
    DURATIONS: marked("How long each stage lasts"),
    NOISE: marked("Noise in the rates"),
    TRAITS: marked("Unequal traits"),
    TRACING: marked("Test, trace and isolate"),
    NUMBERS: marked("Small numbers"),
    MODEL: marked("Another model"),
}
_FEW_CASES = 30


def because(found: Evidence, cause: str) -> str:
    """The end of a sentence that begins "they differ because"."""
    numbers = tr("the numbers are small enough for luck to matter")
    if _first_cases(found) <= _FEW_CASES:
        numbers = tr("an outbreak that starts from {seeds} depends on luck", seeds=_seeds(found))
    contacts = tr("people do not all meet one another")
    if found.walk.setup.grouping:
        contacts = tr(", or the ODE leaves out ").join(
            [tr("contacts cluster in groups"), *_also_lost_in_mixing(found)[:1]]
        )
    return {
        STEP: tr("the time step is too long"),
        CONTACTS: contacts
        if found.walk.target
        else tr("the network has more structure than its degrees"),
        TRAITS: tr("people are unequal in their traits"),
        TRACING: tr("the ODE cannot test, trace or isolate anyone"),
        DURATIONS: tr("they time the stages of an infection differently"),
        NOISE: tr("the rates are noisy"),
        NUMBERS: numbers,
        MODEL: tr("they are not the same model"),
    }[cause]


def reason(found: Evidence, cause: str) -> str:
    tell = {STEP: _step, CONTACTS: _contacts, DURATIONS: _durations, NUMBERS: _numbers}
    return (tell | {NOISE: _noise, TRAITS: _traits, TRACING: _tracing}).get(cause, _model)(found)


def extinction(died: Extinction) -> str:
    """The runs that died out, beside theory."""
    seen = tr(
        "{died:,} of {runs:,} runs died out early ({share}; 95% interval {low} to {high}).",
        died=died.died,
        runs=died.runs,
        share=percent(died.share),
        low=percent(died.low),
        high=percent(died.high),
    )
    if died.theory is None:
        return seen
    theory = percent(died.theory) if died.theory >= 0.001 else tr("under 0.1%")
    return tr(
        "{seen} Branching theory expects {theory} in a large, well-mixed population.",
        seen=seen,
        theory=theory,
    )


def _first_cases(found: Evidence) -> float:
    """The infected hosts on day 0; endless where there are none, or they are not known."""
    infected = found.comparison.ours.infected
    return np.inf if infected is None else float(infected[:, 0, 0].mean()) or np.inf


def _seeds(found: Evidence) -> str:
    return tr("one case") if _first_cases(found) == 1 else counted(_first_cases(found), "case")


def _step(found: Evidence) -> str:
    steps = round(1 / found.comparison.runs.attrs.get("dt", 1))
    often = {1: tr("once"), 2: tr("twice")}.get(steps, tr("{steps} times", steps=steps))
    engine = found.walk.engine
    classic = getattr(engine, "single_jump", False)
    waits = classic or engine.mixing != "even"
    effect = (
        tr("a new case cannot infect anyone until the next update")
        if waits
        else tr(
            "the epidemic changes too much between updates for one set of chances to cover them"
        )
    )
    unless = tr(", without single_jump,") * classic
    return tr(
        "The {ours} are updated {often} a day, and {effect}; in the ODE, time flows without a "
        "break. This part is an error of the method and says nothing about the disease: a smaller "
        "dt{unless} removes it.",
        ours=sides(found.comparison)[0],
        often=often,
        effect=effect,
        unless=unless,
    )


def _contacts(found: Evidence) -> str:
    space = mean_fields.space_of(found.walk.engine)
    if found.walk.target is None:
        forgets = found.comparison.reference.attrs["closure"] == "degree"
        return (
            tr("These equations know how many contacts each person has, but ")
            + tr("forget that the contacts stay the same, and ") * forgets
            + tr("assume an endless network in which two friends seldom share a friend.")
        )
    circle = tr("only those who are nearby")
    if isinstance(space, Network):
        circle = tr(
            "only their own neighbours, {degrees} on average",
            degrees=amount(space.graph.degrees.mean()),
        )
    if isinstance(space, Habitat):
        return tr(
            "In the ODE any vector can bite any person. Here each stays near where it bred, and "
            "bites only those who come there; its life cycle and any measures on the map also "
            "follow the space's own rules."
        )
    told = tr("In the ODE everyone can meet everyone; here people meet {circle}.", circle=circle)
    if isinstance(space, Groups):
        lasting = listed(
            each.name for each in found.walk.setup.system.plan.groups if not each.is_everyone
        )
        told = tr(
            "The ODE gives people as many contacts, by the matrix that the groups imply, but with "
            "someone new each time. Here they meet the same few again and again ({lasting}).",
            lasting=lasting,
        )
    # With any of these in play, the direction of the gap does not show what contacts alone do.
    if others := _also_lost_in_mixing(found):
        return tr(
            "{told} The ODE also leaves out {names}.", told=told, names=tr(" and ").join(others)
        )
    if not _is_faster(*_around(found, CONTACTS)):
        return tr(
            "{told} A case soon finds the people around it already infected, so many of its "
            "contacts are wasted and the epidemic spreads more slowly.",
            told=told,
        )
    if not isinstance(space, Network):
        return told
    return tr(
        "{told} Some have many more contacts than others. They are infected early and infect "
        "many, so the epidemic starts faster, while those with few contacts often escape it.",
        told=told,
    )


def _also_lost_in_mixing(found: Evidence) -> list[str]:
    space, given = mean_fields.space_of(found.walk.engine), found.walk.setup.interventions
    orders = [each.priority for each in given if isinstance(each, epimodels.Vaccination)]
    mixed = found.walk.mixed
    lost = {
        tr("who is in which layer"): mixed.grouping and lost_by_spreading(mixed) > NOTABLE_LOSS,
        tr("who is vaccinated first"): any(not isinstance(x, str) or x != "random" for x in orders),
        tr("the rates that differ from person to person"): isinstance(space, Network)
        and (space.factors or space.susceptibility is not None or space.infectivity is not None),
        tr("where the first cases are"): isinstance(space, Network | Lots | Groups) and space.seeds,
    }
    return [what for what, applies in lost.items() if applies]


def _traits(found: Evidence) -> str:
    names = listed(trait_name(name) for table in found.walk.setup.system.traits for name in table)
    ours, theirs = (
        None if each.infected is None else each.infected[:, -1, 0].mean()
        for each in _around(found, TRAITS)
    )
    told = tr(
        "Here each person has a value of their own for {names}; the ODE has only the means.",
        names=names,
    )
    if ours is None or theirs is None:
        return told
    return tr(
        "{told} With those differences {ours} are infected, and without them {theirs}. Those most "
        "at risk are infected first, which leaves the rest harder to infect; and where a few "
        "cause most infections, more chains die out.",
        told=told,
        ours=amount(ours),
        theirs=amount(theirs),
    )


def _tracing(found: Evidence) -> str:
    return tr(
        "Here cases are found and isolated, and any tracing reaches their own contacts. The ODE "
        "has no individuals, so it runs without these: this part is what they achieve."
    )


def _durations(found: Evidence) -> str:
    walk, ours = found.walk, sides(found.comparison)[0]
    assert walk.target is not None
    stays = listed(mean_fields.timed_compartments(walk.setup)) or tr("each stage")
    if mean_fields.timed_compartments(walk.target) and not walk.is_foreign:
        return tr(
            "The {ours} count down their time in {stays}; the ODE's stages only come near that.",
            ours=ours,
            stays=stays,
        )
    told = tr(
        "In the {ours}, the time spent in {stays} follows the durations given. In the ODE it is "
        "exponential: many leave almost at once, and a few stay very long.",
        ours=ours,
        stays=stays,
    )
    if walk.is_foreign:
        told = tr("At the same R0, the two models divide an infection into different stages.")
    try:
        own, theirs = generation_time(walk.mixed), generation_time(walk.target)
    except (epimodels.UndefinedError, epimodels.ComputeError):
        return told
    if abs(own - theirs) < 0.1 * theirs:
        return told
    effect = (
        tr("Quicker generations make an earlier, sharper epidemic")
        if own < theirs
        else tr("Slower generations make a later, flatter epidemic")
    )
    return tr(
        "{told} So a case passes the infection on after about {own:.2g} days in the {ours}, and "
        "{theirs:.2g} in the ODE. {effect}, even when each case infects just as many people.",
        told=told,
        own=own,
        ours=ours,
        theirs=theirs,
        effect=effect,
    )


def _noise(found: Evidence) -> str:
    return tr(
        "In the {ours}, the rates themselves vary at random, which the ODE leaves out. Runs then "
        "peak on different days, so their average is flatter than any one of them. A larger "
        "population does not make this go away.",
        ours=sides(found.comparison)[0],
    )


def _numbers(found: Evidence) -> str:
    died, comparison = found.extinction, found.comparison
    if died and died.share >= 0.02:
        theory = died.theory is not None and found.walk.engine.mixing == "even"
        expected = (
            tr(" (branching theory expects {theory})", theory=percent(died.theory or 0)) * theory
        )
        rest = tr(", and the rest take off early or late, which flattens their average")
        rest *= died.share < 1
        return tr(
            "While cases are few, they may all recover before they infect anyone: {share} of the "
            "runs die out{expected}{rest}. The ODE works with fractions of people and has no "
            "luck, so it always takes off on time.",
            share=percent(died.share),
            expected=expected,
            rest=rest,
        )
    if "place" in comparison.pairing.groups and found.walk.setup.system.coupling is not None:
        return tr(
            "The ODE sends a fraction of a case to every linked place at once, and that fraction "
            "starts an epidemic. The {ours} must wait for a whole case, which comes later, on a "
            "different day in each run, and may infect nobody.",
            ours=sides(comparison)[0],
        )
    return tr(
        "While cases are few, luck decides who infects whom and when, so each run takes its own "
        "course and their average is blurred. The ODE works with fractions of people, and has no "
        "luck."
    )


def _model(found: Evidence) -> str:
    walk = found.walk
    told = tr(
        "Even with everything else made alike, the two sets of equations give different curves."
    )
    assert walk.target is not None
    if not (both := mean_fields.both_r0(walk.mixed, walk.target)):
        return told
    ours, theirs = both
    if abs(ours - theirs) <= 0.01 * theirs:
        return tr(
            "{told} They share an R0 of {ours:.3g}, but end in epidemics of different sizes.",
            told=told,
            ours=ours,
        )
    return tr(
        "{told} R0 is {ours:.3g} in the model that was run, and {theirs:.3g} in the reference.",
        told=told,
        ours=ours,
        theirs=theirs,
    )


def _around(found: Evidence, cause: str) -> tuple[Curves, Curves]:
    """The walk just before and just after a cause is taken away."""
    at = [stop.cause for stop in found.stops].index(cause)
    return found.stops[at - 1].course, found.stops[at].course


def _is_faster(one: Curves, other: Curves) -> bool:
    """Whether `one` has more infections by the time that `other` has a third of its own."""
    if one.infected is None or other.infected is None:
        return False
    ours, theirs = (x[..., 0].mean(0) for x in (one.infected, other.infected))
    day = np.argmax(theirs - theirs[0] >= np.ptp(theirs) / 3)
    return bool(ours[day] > theirs[day])
