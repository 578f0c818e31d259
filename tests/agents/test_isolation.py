import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import agents
import epimodels
from agents import Agents, Groups
from epimodels import (
    Detection,
    Flow,
    Gamma,
    Infection,
    InputError,
    Model,
    Setup,
    Tracing,
    Vaccination,
    catalogue,
)

thorough = pytest.mark.thorough
CATCHING = Model(Infection("S", "E", "beta", by="I", case=True), Flow("E", "I", 0))
HOMES = 4000
# Homes of three. The first of each is ill; the second works with the next home's first.
PEOPLE = pd.DataFrame({"household": np.arange(3 * HOMES) // 3}).assign(
    office=lambda rows: ((rows.index + 2) // 3 % HOMES).where(rows.index % 3 < 2)
)
SEEDS = {"I": range(0, 3 * HOMES, 3)}
GROUPS = Groups({"home": "household", "work": "office"}, PEOPLE, per_contact=True, seeds=SEEDS)


def setup_of(*plans, days=6, **values):
    start = {"S": 2 * HOMES, "I": HOMES}
    return Setup(CATCHING, {"beta": 0.1} | values, start, days=days, interventions=plans)


def test_isolation_and_quarantine_cut_the_contacts_that_they_should():
    plans = (
        Detection("I", delay=1.25, isolation=1, at_home=0.4),
        Tracing("home", delay=2.25, quarantine=1.5),
    )
    engine = Agents(GROUPS, dt=0.5)
    record = agents.record_infections(setup_of(*plans), engine, replicates=4, seed=1)
    caught = np.bincount(record.table["infected"] % 3)[1:] / (4 * HOMES)
    at_home, at_work = 5 + 0.4, 6 - 1 - 1.5
    np.testing.assert_allclose(
        caught, -np.expm1([-0.1 * (at_home + at_work), -0.1 * at_home]), atol=0.015
    )
    result = record.result.isel(replicate=0) / HOMES
    np.testing.assert_array_equal(result["detected"], [0, 0, 1, 0, 0, 0, 0])
    np.testing.assert_array_equal(result["isolated"], [0, 0, 1, 0, 0, 0, 0])
    np.testing.assert_array_equal(result["traced"], [0, 0, 0, 0, 2, 0, 0])
    np.testing.assert_array_equal(result["in_quarantine"], [0, 0, 0, 0, 2, 2, 0])


@thorough
def test_coverage_capacity_and_rings():
    plans = (
        Detection("I", share=0.8, delay=Gamma(mean=3, shape=2), isolation=99),
        Tracing("home", coverage=0.5, capacity=500, quarantine=0),
        Vaccination(doses=10_000, ring=True),
    )
    result = epimodels.run(setup_of(*plans, beta=0, days=8), Agents(GROUPS, dt=0.25), seed=1)
    daily = result.isel(replicate=0, day=slice(1, None))
    expected = 0.8 * HOMES * np.diff(stats.gamma(2, scale=1.5).cdf(range(9)))
    assert (np.abs(daily["detected"] - expected) < 4 * np.sqrt(expected)).all()
    named = daily["traced"] + daily["untraced"]
    assert (np.abs(named - daily["detected"]) < 4 * np.sqrt(expected / 2)).all()
    np.testing.assert_array_equal(daily["traced"], named.clip(max=500))
    assert daily["untraced"].sum() > 200
    np.testing.assert_array_equal(daily["doses"], daily["traced"])


@thorough
def test_isolation_after_a_delay_gives_the_exact_final_size_when_well_mixed():
    found = Detection("I", share=0.7, delay=2, isolation=99)
    start = {"S": 198_000, "I": 2000}
    setup = Setup(
        catalogue.sir, {"beta": 0.8, "gamma": 0.25}, start, days=60, interventions=[found]
    )
    result = epimodels.run(setup, Agents(), seed=1).isel(replicate=0)
    r0 = 3.2 * (1 - 0.7 * np.exp(-0.5))
    left = optimize.brentq(lambda s: 0.99 * np.exp(-r0 * (1 - s)) - s, 0, 0.9)
    assert result["S"][-1] / 2e5 == pytest.approx(left, abs=0.012)
    assert result["detected"].sum() / (2e5 - result["S"][-1]) == pytest.approx(0.7, rel=0.01)


@thorough
def test_a_case_is_found_once_and_a_fraction_of_capacity_is_kept():
    plans = (
        Detection("I", share=0.5, delay=Gamma(mean=3, shape=1), isolation=99),
        Detection("I", share=0.5, delay=1, isolation=99),
        Tracing("home", capacity=0.4),
    )
    result = epimodels.run(setup_of(*plans, beta=0, days=30), Agents(GROUPS, dt=1), seed=1)
    assert int(result["detected"].sum()) == result["isolated"][0, -1]
    assert int(result["detected"].sum()) == pytest.approx(0.75 * HOMES, abs=110)
    assert result["traced"][0, 1:11].values.tolist() == [0, 0, 1, 0, 1] * 2


@thorough
def test_day_0s_cases_meet_a_change_and_are_found_though_they_die():
    model = Model(epimodels.Birth("S", 100), epimodels.Death("I", 0.5))
    plans = Detection("I", share="tested", delay=5), epimodels.Change("tested", to=1)
    setup = Setup(model, {"tested": 0.1}, {"I": 1000}, days=7, interventions=plans)
    result = epimodels.run(setup, Agents(dt=1), seed=1).isel(replicate=0)
    assert result["detected"].sum() == 1000 and result["isolated"][-1] == result["I"][-1]


@thorough
def test_tracing_follows_a_networks_edges():
    edges = pd.DataFrame({"source": [0, 0, 1, 3], "target": [1, 2, 3, 4]})
    star = agents.Network(edges, seeds={"I": [0]})
    plans = Detection("I", delay=1), Tracing()
    setup = Setup(CATCHING, {"beta": 0}, {"S": 4, "I": 1}, days=2, interventions=plans)
    assert epimodels.run(setup, Agents(star, dt=1))["traced"][0].values.tolist() == [0, 0, 2]


@pytest.mark.parametrize(
    ("plans", "engine", "message"),
    [
        ([Detection("I")], epimodels.Ode(), "follow individuals.*Use agents"),
        ([Tracing()], Agents(GROUPS), "Add a Detection"),
        ([Detection("I"), Vaccination(rate=1, ring=True)], Agents(GROUPS), "and a Tracing"),
        ([Detection("I"), Tracing()], Agents(dt=1), "needs contacts that last"),
        ([Detection("I"), Tracing("hom")], Agents(GROUPS, dt=1), "Did you mean 'home'"),
        ([Detection("I", when="detected > 5")], Agents(dt=1), "is a result"),
        ([Detection("I", share=2)], Agents(dt=1), "share is out of range"),
    ],
)
def test_misuse_is_refused(plans, engine, message):
    with pytest.raises(InputError, match=message):
        engine.prepare(setup_of(*plans))
