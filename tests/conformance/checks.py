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
from tests.conformance import engines, fitting, relations
from tests.conformance.comparison import Curve
from tests.conformance.generator.draft import Draft

DOCUMENTED_WARNINGS = ("A wave grew back from", "the last listed wins", "so it does nothing")


class Check(NamedTuple):
    run: Callable  # (description, its reference curve, random) -> faults
    scales: tuple
    applies: Callable = lambda setup: True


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
    "order": Check(relations.order, ANY, lambda setup: len(setup.interventions) > 1),
    "names": Check(relations.names, LARGE, lambda setup: not setup.strains),
    "strains by hand": Check(relations.strains_by_hand, LARGE, relations.can_be_written_out),
    "like strata": Check(relations.like_strata, LARGE, relations.can_be_split),
    "dates": Check(relations.dates, LARGE, lambda setup: setup.dated),
    "dead compartment": Check(relations.dead_compartment, LARGE, relations.can_be_buried),
    "null interventions": Check(relations.null_interventions, LARGE),
    "cut in two": Check(relations.cut_in_two, ANY, relations.hides_no_state),
    "fit": Check(fitting.fit, LARGE, fitting.can_be_fitted),
    "gradient": Check(fitting.gradient, LARGE, fitting.can_be_fitted),
}
# The ODE alone is the cheapest check, and finds most, so it has extra turns.
ROTATION = [*CHECKS, *["ode", "ode", "long ode", "ode"] * 4, "ode", "ode", "long ode"]


def deal(seed, number, name=None, wanted=lambda setup: True):
    """A check's name, a setup that suits it, and the source of the check's own choices."""
    name, random = name or ROTATION[number % len(ROTATION)], Random(f"{seed}/{number}")
    check = CHECKS[name]
    while True:
        setup = Draft(random, random.choice(check.scales)).finish()
        if check.applies(setup) and wanted(setup):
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
            compiling(optimised or check.scales == SMALL),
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
    if setup.has_noise and check.scales != SMALL:
        due.append("engine leaves out the noise")
    is_due = any(re.search(words, str(warning.message)) for words in due)
    return issubclass(warning.category, epimodels.ModelWarning | RuntimeWarning) and not is_due
