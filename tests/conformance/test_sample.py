"""A seeded sample of the survey, with every engine and every relation."""

from random import Random

import pytest
from hypothesis import Phase, given, settings

from tests.conformance.checks import CHECKS, deal, faults
from tests.conformance.generator.draft import descriptions
from tests.conformance.program import program

pytestmark = pytest.mark.thorough
# These share a setup, which is then compiled once.
SHARING = [name for name, check in CHECKS.items() if "large" in check.scales]
SHARING.remove("strains by hand")


def assert_conforms(name, setup, random):
    found = faults([name], setup, random)
    assert not found, "\n".join([program(setup), *found])


def compiles_quickly(setup):
    parts = setup.strata or setup.others or setup.durations
    return not parts and len(setup.flows) <= 5 and len(setup.interventions) == 1


def suits_every_relation(setup):
    suits = all(CHECKS[name].applies(setup) for name in SHARING)
    return suits and len(setup.flows) <= 6 and len(setup.interventions) == 2 and not setup.others


@pytest.mark.parametrize("name", [name for name in CHECKS if name not in SHARING])
def test_on_a_setup_of_its_own(name):
    assert_conforms(*deal(name, 0, name, compiles_quickly))


@pytest.mark.parametrize("name", SHARING)
def test_on_the_shared_setup(name):
    _, setup, random = deal(0, 0, "ode", suits_every_relation)
    assert_conforms(name, setup, random)


@settings(max_examples=3, phases=[Phase.generate])
@given(descriptions("large"))
def test_the_ode_on_any_setup(setup):
    assert_conforms("ode", setup, Random(0))
