"""Ageing, and other changes of stratum."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from agents import Agents
from calibration import extinction_chance
from epimodels import (
    Birth,
    Change,
    Counts,
    Death,
    Fixed,
    Flow,
    Gillespie,
    Infection,
    InputError,
    Model,
    ModelWarning,
    Ode,
    Pulse,
    Quarantine,
    Setup,
    Strata,
    catalogue,
    disease_free,
    endemic,
    r0,
    run,
)
from tests.support import assert_flows_add_up, assert_share

YEAR = 365.25
ENGINES = [Counts(dt=0.5), Agents(dt=0.5)]
CONTACTS = np.array([[12.0, 4], [1, 6]])


def named(engine):
    return engine.name


def endemic_setup(births, **strata):
    model = Model(*catalogue.sir.flows, Birth("S", births), *(Death(c, "mu") for c in "SIR"))
    ages = Strata(["young", "old"], contacts=CONTACTS, ageing=[15], **strata)
    rates = {"beta": 0.05, "gamma": 0.2, "mu": [0, 1 / (60 * YEAR)]}
    return Setup(model, rates, {"S": 1e6, "I": 10}, days=10, strata=ages)


def own_r0(sizes):
    ageing, death = 1 / (15 * YEAR), 1 / (60 * YEAR)
    losses = [[0.2 + ageing, 0], [-ageing, 0.2 + death]]
    new = 0.05 * CONTACTS * np.divide.outer(sizes, sizes)
    return max(np.linalg.eigvals(new @ np.linalg.inv(losses)))


@pytest.mark.parametrize(
    "cohorts", [{}, pytest.param({"ageing_on": 30}, marks=pytest.mark.thorough)]
)
def test_r0_takes_the_settled_ages_whatever_the_sizes(cohorts):
    setup = endemic_setup(f"100 / {YEAR}", sizes=[1, 2], **cohorts)
    np.testing.assert_allclose(disease_free(setup).S, [1500, 6000], rtol=1e-6)
    assert r0(setup) == pytest.approx(own_r0([1500, 6000]), rel=1e-6)


@pytest.mark.thorough
def test_a_growing_population_settles_in_its_stable_shares():
    setup = endemic_setup(f"total(N) / (30 * {YEAR})")
    values, vectors = np.linalg.eig([[1 / 30 - 1 / 15, 1 / 30], [1 / 15, -1 / 60]])
    shares = vectors[:, values.argmax()] / vectors[:, values.argmax()].sum()
    np.testing.assert_allclose(disease_free(setup).S, 1_000_010 * shares, rtol=1e-6)
    assert r0(setup) == pytest.approx(own_r0(shares), rel=1e-6)
    found = endemic(setup)
    near = {name: found.state[name].values * [1.05, 0.9] for name in "SIR"}
    late = run(dataclasses.replace(setup, initial=near, days=200_000), Ode()).isel(
        replicate=0, day=-1
    )
    people = (late.S + late.I + late.R).sum()
    assert found.stable
    np.testing.assert_allclose(found.state.I / 1_000_010, late.I / people, rtol=1e-5)


@pytest.mark.thorough
def test_the_chance_of_extinction_takes_the_ages_of_day_0():
    setup = endemic_setup(f"100 / {YEAR}")
    initial = {"S": [4e5, 4e5], "I": [1, 0], "R": [1e5, 1e5]}
    offspring, lasting = 0.8 * 0.05 * CONTACTS.T / 0.2, np.ones(2)
    for _ in range(500):
        lasting = 1 - 1 / (1 + offspring @ lasting)
    found = extinction_chance(dataclasses.replace(setup, initial=initial))
    assert found == pytest.approx(1 - lasting[0], rel=2e-3)  # ageing ends few infections


def moving_setup():
    """People are independent here, so the mean is a matrix exponential."""
    model = Model(
        Flow("A", "B", "leaving", to_stratum={"x": "z"}),
        Flow("B", "B", 0.15, to_stratum="y", name="settling"),
        Birth("A", 90, to_stratum={"x": "y"}),
        Death("B", 0.05),
    )
    strata = Strata(["x", "y", "z"], moves={"y": {"x": 0.2, "z": "pace"}, "z": {"x": 0.1}})
    rates = {"leaving": [0.4, 0.1, 0.2], "pace": 0.3}
    arrows = [(0, 5, 0.4), (1, 4, 0.1), (2, 5, 0.2), (3, 4, 0.15), (5, 4, 0.15)]
    arrows += [
        (n + a, n + b, r) for n in (0, 3) for a, b, r in [(1, 0, 0.2), (1, 2, 0.3), (2, 0, 0.1)]
    ]
    matrix = np.diag([0, 0, 0, -0.05, -0.05, -0.05, 0])
    matrix[1:3, 6] = 60, 30
    for old, new, rate in arrows:
        matrix[[old, new], old] += -rate, rate
    means = expm(8 * matrix) @ [2000, 2000, 2000, 0, 0, 0, 1]
    return Setup(model, rates, {"A": 6000}, days=8, strata=strata), means[:6].reshape(2, 3)


def test_any_flow_may_lead_to_another_stratum():
    setup, means = moving_setup()
    result = run(setup, Ode())
    np.testing.assert_allclose([result.A[0, -1], result.B[0, -1]], means, rtol=1e-7)
    np.testing.assert_allclose(result.A_births[0, -1], [0, 60, 30])
    assert result.settling.sel(stratum="y").sum() == 0


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Counts(dt=0.25), Agents(dt=0.25), Gillespie()], ids=named)
def test_random_engines_move_people_alike(engine):
    setup, means = moving_setup()
    runs = run(setup, engine, replicates=40, seed=1)
    found = np.stack([runs.A[:, -1], runs.B[:, -1]], 1)
    assert (abs(found.mean(0) - means) < 4.5 * np.sqrt(means / 40)).all()
    assert_flows_add_up(runs)


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Ode(), *ENGINES], ids=named)
def test_a_cohort_moves_on_its_date_and_before_a_pulse(engine):
    model = Model(Flow("S", "R", 0), Birth("S", 0))
    ages = Strata(["a", "b", "c"], ageing=[1, 4], ageing_on="01-03")
    pulse = Pulse("S", "R", share=1, start="2024-01-03", strata="c")
    setup = Setup(
        model,
        {},
        {"S": [1000, 8000, 0]},
        days=4,
        start="2024-01-01",
        strata=ages,
        interventions=[pulse],
    )
    result = run(setup, engine).isel(replicate=0)
    assert result.S[2].values.tolist() == [1000, 8000, 0]
    np.testing.assert_allclose(result.S[3, [0, 2]], 0, atol=1e-9)
    assert result.ageing[3, 0] == pytest.approx(1000)
    assert result.R[3, 2] == pytest.approx(result.ageing[3, 1].item())
    assert_share(result.R[3, 2], 8000, 0.25)


@pytest.mark.thorough
def test_an_agent_who_changes_stratum_keeps_its_time():
    model = Model(Flow("I", "R", 1), Birth("R", 0)).with_durations(I=Fixed(5))
    moves = {"a": {"b": 0.02}, "b": {"a": 0.02}}
    strata = Strata(["a", "b"], ageing=[2], ageing_on=2, moves=moves)
    result = run(Setup(model, {}, {"I": 20_000}, days=7, strata=strata), Agents(dt=0.25))
    assert result.ageing.sum() > 4000 and result.moves.sum() > 1000
    ill = result.I[0].sum("stratum")
    assert ill[4] == 20_000 and ill[5] < 100 and ill[6] == 0  # a move in the last step delays one


@pytest.mark.thorough
def test_quarantine_follows_the_stratum_that_a_case_enters():
    model = Model(Infection("S", "I", 0.5, by="I", to_stratum="ill"), Flow("I", "R", 0.2))
    held = Quarantine("I", share=0.25, strata="ill", start=0)
    strata = Strata(["well", "ill"])
    initial = {"S": [1000, 0], "I": [0, 10]}
    result = run(Setup(model, {}, initial, days=9, strata=strata, interventions=[held]), Ode())
    np.testing.assert_allclose(result.quarantined, 0.25 * result.S_to_I, atol=1e-9)
    assert result.quarantined.sum() > 1


def test_slips_are_named():
    def checked(model, **strata):
        return Setup(
            model, {}, {"S": 99, "I": 1}, days=5, strata=Strata(["a", "b"], **strata)
        ).system

    with pytest.warns(ModelWarning, match="nobody is born"):
        checked(catalogue.sir, ageing=5)
    with pytest.raises(InputError, match=r"flow 'S_to_I'.*stratum 'c'"):
        checked(Model(Flow("S", "I", 1, to_stratum="c")))
    with pytest.raises(InputError, match="moves is negative"):
        checked(catalogue.sir, moves={"a": {"b": -1}})
    with pytest.raises(InputError, match="years in each of a, b but the last"):
        checked(catalogue.sir, ageing=[5, 70])
    with pytest.raises(InputError, match="Set `start`"):
        checked(catalogue.seir_births, ageing=5, ageing_on="02-01")


def test_values_by_stratum_follow_their_labels():
    table = pd.DataFrame({"size": [5, 2, 3], "k": [9, 7, 8]}, index=["c", "a", "b"])
    ageing = pd.Series({"b": 20, "a": 10})
    strata = Strata([*"abc"], sizes=table["size"], columns=table, ageing=ageing)
    assert (strata.sizes, strata.ageing) == ((2, 3, 5), (10, 20))
    assert strata.columns["k"].tolist() == [7, 8, 9]
    unnamed = Strata([*"abc"], columns={"k": pd.Series([7, 8, 9])}, ageing=pd.Series([10, 20]))
    assert (unnamed.columns["k"].tolist(), unnamed.ageing) == ([7, 8, 9], (10, 20))
    with pytest.raises(InputError, match=r"column 'k'.*'d'"):
        Strata([*"abc"], columns={"k": {"a": 1, "b": 2, "d": 3}})


@pytest.mark.parametrize(
    ("names", "years", "message"),
    [
        (["0-4", "5-14", "15+"], [5, 15], "15 years in the stratum '5-14'"),
        (["15+", "5-14", "0-4"], [60, 10], "from the youngest"),
        (["child", "youth", "adult"], [1 / 5 / 365, 1 / 10 / 365], "or a rate"),
    ],
)
def test_ageing_that_belies_the_names_draws_a_warning(names, years, message):
    strata = Strata(names, ageing=years)
    with pytest.warns(ModelWarning, match=message):
        Setup(catalogue.seir_births, {}, {"S": 100}, days=1, strata=strata).system  # noqa: B018


@pytest.mark.parametrize(
    ("share", "strata", "message"),
    [(0, "young", "only for parents"), ({"young": 0.9, "*": 0}, None, "they add up")],
)
def test_parents_strata_taken_for_the_newborn_s_draw_a_warning(share, strata, message):
    model, ages = Model(Birth("S", "(1 - share) * 100")), Strata(["young", "old"], ageing=15)
    change = Change("share", to=0.9, strata=strata)
    setup = Setup(model, {"share": share}, {"S": 1}, days=1, strata=ages, interventions=change)
    with pytest.warns(ModelWarning, match=message):
        setup.system  # noqa: B018


@pytest.mark.parametrize(
    ("entered", "shares"),
    [("high", [0, 1, 0, 0]), ("old", [0, 0, 0.9, 0.1]), ({"old": "high"}, [0.45, 0.55, 0, 0])],
)
def test_the_newborn_are_young_unless_their_age_is_named(entered, shares):
    ages, risks = Strata(["young", "old"], ageing=15), Strata(["low", "high"], sizes=[9, 1])
    model = Model(Birth("S", 1, to_stratum=entered))
    setup = Setup(model, {}, {"S": 1}, days=1, strata=Strata.cross(age=ages, risk=risks))
    system = setup.system
    np.testing.assert_allclose(system.derivative(0.0, system.initial())[1][0, 0], shares)
