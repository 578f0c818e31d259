"""Setups that are allowed, and are seldom what was meant. Elsewhere a warning fails a test."""

import numpy as np
import pytest

from calibration import Observation
from calibration.problem.problem import Problem
from epimodels import (
    Birth,
    Calendar,
    Change,
    Death,
    Flow,
    Infection,
    Model,
    ModelWarning,
    Ode,
    Pulse,
    Setup,
    Strata,
    catalogue,
    run,
    solve,
    solve_function,
    with_strains,
)

AGES = ["young", "old"]
MEETINGS = np.array([[9, 3.5], [1.5, 4]])


def bound(model=catalogue.sir, parameters=None, initial=None, **more):
    return Setup(model, parameters or {}, initial or {"S": 990, "I": 10}, days=30, **more).system


@pytest.mark.thorough
def test_a_capacity_is_of_the_total_over_strata():
    def deaths(rate):
        result = solve(Model(Flow("H", "D", rate)), {}, {"H": 1000}, days=3, strata=Strata(AGES))
        return result.D[0, -1].sum()

    assert deaths("0.1 * (total(H) > 600)") == pytest.approx(259.18, abs=0.01)
    with pytest.warns(ModelWarning, match=r"each stratum's own H .* write total\(H\)"):
        assert deaths("0.1 * (H > 600)") == 0


@pytest.mark.parametrize(
    ("rate", "bites"),
    [("min(1, beds / H)", True), ("H > 0.1 * N", False), ("H > own_beds", False)],
)
def test_only_a_count_against_a_common_number_is_named(rate, bites, recwarn):
    numbers = {"beds": 5, "own_beds": {"young": 1, "old": 4}}
    model = Model(Flow("H", "D", rate), parameters=numbers)
    bound(model, initial={"H": 10}, strata=Strata(AGES))
    assert any("total(H)" in str(each.message) for each in recwarn) == bites


def test_a_transposed_contact_matrix():
    bound(strata=Strata(AGES, sizes=[0.3, 0.7], contacts=MEETINGS))
    with pytest.warns(ModelWarning, match="contact matrix looks transposed"):
        bound(strata=Strata(AGES, sizes=[0.3, 0.7], contacts=MEETINGS.T))


@pytest.mark.parametrize(
    ("intervention", "words"),
    [
        (Change("beta", factor=0.5, start="2025-01-31"), "Change begins on day 30"),
        (Change("beta", factor=0.5, start=-9, end=0), "Change is over by day 0"),
        (Pulse(share=0.5, start="2024-12-01"), "Pulse is over by day -31"),
    ],
)
def test_an_intervention_outside_the_run(intervention, words):
    with pytest.warns(ModelWarning, match=words):
        bound(start="2025-01-01", interventions=[intervention])


@pytest.mark.parametrize("use", [lambda setup: run(setup, Ode()), solve_function])
def test_a_rate_per_year(use):
    with pytest.warns(ModelWarning, match="110 a day, with beta = 110.*per year"):
        use(Setup(catalogue.sir, {"beta": 110}, {"S": 990, "I": 10}, days=1))


def test_wide_bounds_are_no_rate_per_year(recwarn):
    setup = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=2)
    seen = Observation([1, 2], [12, 15], of="I")
    assert Problem(setup, [seen], {"beta": (100, 1000)}, Ode()).has_likelihood
    assert not recwarn.list


def test_a_total_that_misses_the_vaccinated_or_holds_bacteria():
    spelt = Model(Infection("S", "I", 1, by="I", over="S + I + R"), Flow("I", "R", 0.5))
    with pytest.warns(ModelWarning, match="everyone but the vaccinated"):
        bound(spelt, interventions=[Pulse(share=0.5)])
    water = Model(Infection("S", "I", 1, by="B"), Birth("B", "I"), Death("B", 1))
    with pytest.warns(ModelWarning, match="B is a reservoir, but counts in N"):
        bound(water)


def test_a_flow_that_may_or_may_not_be_a_case():
    rates = {"beta": 0.3, "gamma": 0.1}
    bound(Model(*catalogue.sir.flows, Infection("S", "V", 1, by="I", case=False)), rates)
    with pytest.warns(ModelWarning, match="'S_to_V' never infect anyone, and are counted"):
        bound(Model(*catalogue.sir.flows, Infection("S", "V", 1, by="I")), rates)


CROSSED = Strata.cross(age=Strata(AGES), risk=Strata(["low", "high", "worst"]))


@pytest.mark.parametrize("strata", [Strata(AGES, sizes=[1, 3]), CROSSED])
@pytest.mark.parametrize(
    ("people", "share", "bites"),
    [
        ("1000 * (1 - x)", (0.3, 0.7), True),
        ("1000 * x", (0.3, 0.3), True),
        ("1000 * x", (0.3, 0.7), False),
        ("1000 * x", (1, 1), False),
        ("1 - x", (0.3, 0.3), False),
        ({"young": "1000 * x", "old": "3000 * x"}, (0.3, 0.3), False),
    ],
)
def test_a_total_that_every_stratum_would_get_whole(strata, people, share, bites, recwarn):
    bound(
        parameters={"x": dict(zip(AGES, share, strict=True))}, initial={"S": people}, strata=strata
    )
    assert ["gets that whole number" in str(each.message) for each in recwarn] == [True] * bites


def test_births_that_every_stratum_would_get_whole():
    model = Model(*catalogue.sir.flows, Birth("S", "born * (1 - cover)", name="births"))
    rates = {"beta": 0.3, "gamma": 0.1, "cover": [0.2, 0.4]}
    bound(model, rates | {"born": [25, 75]}, strata=Strata(AGES))
    with pytest.warns(ModelWarning, match="flow 'births' is a number times a share"):
        bound(model, rates | {"born": 100}, strata=Strata(AGES))


def test_ageing_given_in_days():
    model = Model(*catalogue.sir.flows, Birth("S", 1))
    with pytest.warns(ModelWarning, match="not days"):
        bound(model, {"beta": 0.3, "gamma": 0.1}, strata=Strata(AGES, ageing=[5475]))


def test_a_leaky_vaccine_that_forgets_past_strains():
    leaky = with_strains(Model(*catalogue.sir.flows, Infection("V", "I", "beta / 2", by="I")), 2)
    given = leaky, {"beta": 0.3, "gamma": 0.1}, {"S": 900, "R_1": 90, "I_1": 10}
    bound(*given, interventions=Pulse(source="S", share=0.5, start=1))
    bound(*given, interventions=Pulse(source=["I_1", "R_1"], target="S", share=0.5, start=1))
    with pytest.warns(ModelWarning, match="from R_1 to V lose their record"):
        bound(*given, interventions=Pulse(source=["S", "R_1"], share=0.5, start=1))


def test_a_calendar_that_is_never_on():
    given = catalogue.sir, {"beta": Calendar([0])}, {"S": 990, "I": 10}
    with pytest.warns(ModelWarning, match="0 all year"):
        Setup(*given, days=400, start="2024-01-01").system  # noqa: B018
