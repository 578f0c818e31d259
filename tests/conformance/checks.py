"""Deals a check and a setup to each number, and runs them."""

import re
import traceback
import warnings
from collections.abc import Callable
from contextlib import contextmanager
from random import Random
from typing import NamedTuple

import jax

import epimodels
from tests.conformance import engines, fitting, records, relations
from tests.conformance.comparison import Curve
from tests.conformance.generator import individuals
from tests.conformance.generator.draft import Draft
from tests.conformance.reference.strains import written_out

DOCUMENTED_WARNINGS = ("A wave grew back from", "the last listed wins", "so it does nothing")


class Check(NamedTuple):
    run: Callable  # (description, its reference curve, random) -> faults
    scales: tuple
    applies: Callable = lambda setup: True
    adds: tuple = ()  # each (draft, setup) -> the setup with something that few engines can run


def is_light(setup):
    """The reference is slow where it looks at each person in each event."""
    parts = sum(map(bool, (setup.places, setup.non_hosts, setup.strains))) + len(setup.axes)
    return parts <= 2 and len(written_out(setup).flows) <= 12 and engines.has_few_states(setup)


def suits_individuals(setup):
    """The reference has no white noise among people who differ."""
    return not setup.has_white_noise and is_light(setup)


def suits_groups(setup):
    return suits_individuals(setup) and individuals.can_have_groups(setup)


def suits_tracing(setup):
    return suits_groups(setup) and not setup.has_births


SMALL, LARGE, LONG, ANY = ("small",), ("large",), ("long",), ("small", "large", "large", "long")
CHECKS = {
    "ode": Check(engines.ode(), LARGE),
    "long ode": Check(engines.ode(), LONG),
    "stiff": Check(engines.ode(stiff=True), ANY),
    "damped": Check(engines.ode(damped=True), ANY),
    "automaton": Check(
        engines.automaton,
        LARGE,
        lambda s: not s.places and not s.uses("when", "until") and engines.has_few_states(s),
    ),
    "counts": Check(engines.counts, SMALL, engines.has_few_states),
    "noise of 0": Check(
        engines.noise_of_zero, SMALL, lambda s: s.has_noise and engines.has_few_states(s)
    ),
    "gillespie": Check(engines.gillespie, SMALL, lambda setup: not setup.has_white_noise),
    "agents": Check(engines.mixed_agents, SMALL),
    "hybrid": Check(engines.hybrid, SMALL, engines.suits_the_hybrid),
    "space": Check(engines.agents_who_all_meet, SMALL, engines.is_one_closed_crowd),
    "mean of a trait": Check(engines.ode(), LARGE, adds=(individuals.with_trait,)),
    "trait": Check(engines.individuals, SMALL, suits_individuals, (individuals.with_trait,)),
    "detection": Check(engines.individuals, SMALL, suits_individuals, individuals.DETECTED),
    "groups": Check(engines.individuals, SMALL, suits_groups, individuals.GROUPED),
    "tracing": Check(engines.individuals, SMALL, suits_tracing, individuals.TRACED),
    "hybrid groups": Check(
        engines.individuals_in_a_hybrid,
        SMALL,
        lambda s: suits_groups(s) and engines.suits_the_hybrid(s),
        individuals.ANY,
    ),
    "record": Check(records.record, SMALL, lambda s: s.contagions and is_light(s), individuals.ANY),
    "shortcuts": Check(relations.shortcuts, SMALL, engines.has_few_states),
    "order": Check(relations.order, ANY, lambda setup: len(setup.interventions) > 1),
    "names": Check(relations.names, LARGE, lambda setup: not setup.strains),
    "strains by hand": Check(relations.strains_by_hand, LARGE, relations.can_be_written_out),
    "like strata": Check(relations.like_strata, LARGE, relations.can_be_split),
    "dates": Check(relations.dates, LARGE, lambda setup: setup.dated),
    "dead compartment": Check(relations.dead_compartment, LARGE, relations.can_be_buried),
    "null interventions": Check(relations.null_interventions, LARGE),
    "cut in two": Check(relations.cut_in_two, ANY, relations.hides_no_state),
    "fit": Check(fitting.fit, LARGE, fitting.can_be_fitted),
    "filtered ode": Check(fitting.likelihood, LARGE, fitting.can_be_fitted),
    "forecast": Check(fitting.forecast, LARGE, fitting.can_be_fitted),
    "particles": Check(engines.particles, SMALL, engines.has_few_states),
    "gradient": Check(fitting.gradient, LARGE, fitting.can_be_fitted),
}
# The ODE alone is the cheapest check, and finds most, so it has extra turns.
ROTATION = [*CHECKS, *["ode", "ode", "long ode", "ode"] * 4, "ode", "ode", "long ode"]


def deal(seed, number, name=None, wanted=lambda setup: True):
    """A check's name, a setup that suits it, and the source of the check's own choices."""
    name, random = name or ROTATION[number % len(ROTATION)], Random(f"{seed}/{number}")
    check = CHECKS[name]
    while True:
        draft = Draft(random, random.choice(check.scales))
        setup = draft.finish()
        if not check.applies(setup):
            continue
        for add in check.adds:
            setup = add(draft, setup)
        if wanted(setup):
            return name, setup, random


@contextmanager
def compiling(optimised):
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", not optimised)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


def faults(names, setup, random, optimised=False):
    """What the named checks find wrong. Only random engines run long enough to repay optimising."""
    curve, found = Curve(setup), []
    for name in names:
        check = CHECKS[name]
        with (
            compiling(optimised or (check.scales == SMALL and check.run is not records.record)),
            epimodels.quiet(),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", epimodels.ModelWarning)
            try:
                found += [f"{name}: {fault}" for fault in check.run(setup, curve, random)]
            except Exception as error:
                found.append(f"{name}: {error!r}\n{traceback.format_exc(limit=-3)}")
        undue = (warning for warning in caught if is_undue(warning, setup, check))
        found += sorted({f"{name}: warns: {warning.message}" for warning in undue})
    return found


def is_undue(warning, setup, check):
    due = list(DOCUMENTED_WARNINGS)
    births = [flow for flow in setup.flows if not flow.source and flow.target in setup.hosts]
    if setup.ages and not births:
        due.append("The strata age, but nobody is born")
    if setup.ages and any(f.target in setup.infected and not f.to_stratum for f in births):
        due.append("brings in enter the first stratum")
    is_led = setup.ages or any(flow.to_stratum for flow in setup.flows if not flow.source)
    if is_led and any(change.get("strata") for _, change in setup.of_kind("Change")):
        due.append("only for parents in its strata")
    if is_led and any(isinstance(value, dict) for value in setup.parameters.values()):
        due.append("they add up where they enter")
    if setup.strains and (setup.of_kind("Change") or setup.drift):
        due.append("has a value of its own, and does not follow")
    if setup.has_noise and (check.scales != SMALL or check.run is relations.shortcuts):
        due.append("engine leaves out the noise")
    if setup.places and setup.drift:
        due.append("draws its own drift of (commuting|passengers|stay)")
    if setup.trait and (check.scales != SMALL or check.run is records.record):
        due.append("takes its mean over")
    if setup.groups and setup.travel in ("continuous", "weekly"):
        due.append("travel is taken as visits")
    if setup.groups and not setup.contagions:
        due.append("the layers of groups do nothing")
    if setup.groups and setup.of_kind("Detection") and "home" not in setup.groups.layers:
        due.append("is called home")
    may_be_hybrid = check.run in (records.record, engines.individuals_in_a_hybrid)
    if setup.places and setup.of_kind("Detection") and may_be_hybrid:
        due.append("act only in a hybrid's places of agents")
    is_due = any(re.search(words, str(warning.message)) for words in due)
    return issubclass(warning.category, epimodels.ModelWarning | RuntimeWarning) and not is_due
