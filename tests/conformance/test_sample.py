"""A seeded sample of the survey, with every engine and every relation."""

from random import Random

import pytest
from hypothesis import Phase, given, settings

from tests.conformance.checks import CHECKS, deal, faults
from tests.conformance.generator import descriptions
from tests.conformance.program import program

pytestmark = pytest.mark.thorough


def assert_conforms(name, setup, random):
    found = faults([name], setup, random)
    assert not found, "\n".join([program(setup), *found])


def compiles_quickly(setup):
    parts = [setup.places, setup.strata, setup.others, setup.durations]
    return sum(map(bool, parts)) <= 1 and len(setup.flows) <= 6 and len(setup.interventions) == 2


@pytest.mark.parametrize("name", CHECKS)
def test_each_check(name):
    assert_conforms(*deal(name, 0, name, compiles_quickly))


@settings(max_examples=4, phases=[Phase.generate])
@given(descriptions("large"))
def test_the_ode_on_any_setup(setup):
    assert_conforms("ode", setup, Random(0))
