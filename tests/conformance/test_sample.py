"""A seeded sample of the survey, with every engine and every relation."""

from random import Random

import pytest
from hypothesis import Phase, given, settings

from tests.conformance.abilities import ABILITIES, OF_INDIVIDUALS, abilities
from tests.conformance.checks import CHECKS, deal, faults
from tests.conformance.generator.draft import descriptions
from tests.conformance.program import program
from tests.conformance.reference.people import People
from tests.conformance.reference.strains import written_out

pytestmark = pytest.mark.thorough
NEEDS_AN_ABILITY = ["noise of 0", "strains by hand"]
GENERAL = [n for n, check in CHECKS.items() if n not in NEEDS_AN_ABILITY and not check.adds]
# These share a setup, which is then compiled once.
SHARING = [name for name in GENERAL if "large" in CHECKS[name].scales]


def assert_conforms(name, setup, random):
    found = faults([name], setup, random)
    assert not found, "\n".join([program(setup), *found])


def compiles_quickly(setup):
    parts = setup.strata or setup.non_hosts or setup.durations or setup.strains or setup.has_noise
    return not parts and len(setup.flows) <= 5 and len(setup.interventions) == 1


def suits_every_relation(setup):
    small = len(setup.flows) <= 6 and len(setup.interventions) == 2 and not setup.non_hosts
    return small and all(CHECKS[name].applies(setup) for name in SHARING)


def is_small(setup):
    full = written_out(setup)
    return (
        len(setup.interventions) <= 1 and len(full.flows) <= 14 and len(People(full).states) <= 12
    )


def is_plain(setup):
    """With little but what tells people apart, and cases enough to show its effect."""
    parts = setup.places or setup.strata or setup.non_hosts or setup.durations or setup.has_noise
    brief = ({"when", "end", "lasts"} & set(each.given) for _, each in setup.of_kind("Detection"))
    if parts or setup.strains or any(brief):
        return False
    seeds = sum(setup.initial["I"].values())
    return seeds >= 4 and len(setup.flows) <= 5 and len(setup.interventions) <= 5


def covering(name, suits=is_small):
    """A few small setups that have, between them, every ability that the check's setups have."""
    dealt = [deal(name, number, name, suits) for number in range(1000)]
    left = {ability for _, setup, _ in dealt for ability in abilities(setup)}
    while left:
        best = max(dealt, key=lambda each: len(left.intersection(abilities(each[1]))))
        left -= set(abilities(best[1]))
        yield best


@pytest.mark.parametrize("name", [name for name in GENERAL if name not in SHARING])
def test_on_a_setup_of_its_own(name):
    assert_conforms(*deal(name, 0, name, compiles_quickly))


@pytest.mark.parametrize("name", SHARING)
def test_on_the_shared_setup(name):
    _, setup, random = deal(0, 0, "ode", suits_every_relation)
    assert_conforms(name, setup, random)


@pytest.mark.parametrize(
    "name",
    ["ode", *(pytest.param(n, marks=pytest.mark.slow) for n in ("counts", "gillespie", "agents"))],
)
def test_with_every_ability(name):
    met = {"white_noise"} if name == "gillespie" else set()  # which it refuses
    for _, setup, random in covering(name):
        assert_conforms(name, setup, random)
        met |= set(abilities(setup))
    assert met == set(ABILITIES) - set(OF_INDIVIDUALS)


@pytest.mark.parametrize(
    ("name", "having"),
    [
        ("mean of a trait", {"drawn_trait"}),
        ("detection", {"drawn_trait", "detection"}),
        ("tracing", {"groups", "tracing", "ring"}),
        ("record", {"groups", "column_trait"}),
    ],
    ids=lambda each: each if isinstance(each, str) else "+".join(sorted(each)),
)
def test_among_people_who_differ(name, having):
    assert_conforms(*deal(name, 0, name, lambda s: is_plain(s) and having <= set(abilities(s))))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, check in CHECKS.items() if check.adds])
def test_among_people_who_differ_with_every_ability(name):
    for _, setup, random in covering(name, lambda setup: len(setup.interventions) <= 4):
        assert_conforms(name, setup, random)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEEDS_AN_ABILITY)
def test_on_a_setup_with_its_ability(name):
    assert_conforms(*deal(name, 0, name, is_small))


@settings(max_examples=3, phases=[Phase.generate])
@given(descriptions("large"))
def test_the_ode_on_any_setup(setup):
    assert_conforms("ode", setup, Random(0))
