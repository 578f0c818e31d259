"""A counted stay follows its present mean. Its survival is the duration's, at the summed rate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metapop
from agents import Agents, Lots
from epimodels import (
    Birth,
    Change,
    Drift,
    Fixed,
    Flow,
    Gamma,
    Infection,
    Lognormal,
    Model,
    Ode,
    Setup,
    Strata,
    Tabulated,
    run,
)

PEOPLE, DAYS = 20_000, np.arange(11)
STAYS = {
    Gamma(shape=4): stats.gamma(4, scale=1 / 4),
    Lognormal(sigma=0.5): stats.lognorm(0.5, scale=np.exp(-1 / 8)),
}
GAMMA, LOGNORMAL = STAYS


def left(stay, rate, engine=None, **more):
    model = Model(Flow("A", "B", "rate")).with_durations(A=stay)
    setup = Setup(model, {"rate": rate}, {"A": PEOPLE}, days=10, **more)
    return run(setup, engine or Agents(dt=0.5), seed=1).isel(replicate=0)


def assert_survives(found, chance, people=PEOPLE):
    assert (abs(found - people * chance) <= 4 * np.sqrt(people * chance * (1 - chance)) + 3).all()


def test_a_change_reaches_those_who_are_already_there():
    found = left(GAMMA, 0.1, interventions=Change("rate", factor=3, start=2)).A
    assert_survives(found, STAYS[GAMMA].sf(0.1 * DAYS + 0.2 * (DAYS - 2).clip(0)))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("rate", "more", "summed"),
    [
        ("0.4 * (weekday < 5)", {"start": "2024-01-06"}, 0.4 * np.r_[0, 0, 0:6, 5, 5, 6]),
        ("0.02 * t", {}, 0.01 * DAYS**2),
        ("0.1 + 0.2 * (t > 2.3)", {}, 0.1 * DAYS + 0.2 * (DAYS - 2.3).clip(0)),
    ],
)
def test_a_rate_that_follows_time(rate, more, summed):
    assert_survives(left(LOGNORMAL, rate, **more).A, STAYS[LOGNORMAL].sf(summed))


@pytest.mark.thorough
def test_a_rate_that_drifts():
    found = left(GAMMA, 0.15, drift={"rate": Drift(0.8, 3)})
    summed = np.r_[0, np.cumsum(0.15 * found.rate_drift.values[:-1])]
    assert_survives(found.A, STAYS[GAMMA].sf(summed))


@pytest.mark.thorough
def test_a_fixed_stay_still_ends_on_its_day_in_a_space():
    engine = Agents(Lots(16, 176, 176), dt=0.25)
    found = left(Fixed(), 1 / 9, engine, interventions=Change("rate", factor=2, start=3)).A
    assert found.values.tolist() == [PEOPLE] * 6 + [0] * 5


@pytest.mark.thorough
def test_those_who_enter_within_a_step_keep_the_mean():
    model = Model(Birth("A", 2000), Flow("A", "B", "0.2 + 0.2 * (t > 1)")).with_durations(A=Fixed())
    found = run(Setup(model, {}, {"B": 1}, days=10), Agents(dt=1), replicates=10, seed=1).A[:, -1]
    assert abs(found.mean() - 2000 * 2.5) < 4 * np.sqrt(2000 * 2.5 / 10)


@pytest.mark.thorough
def test_a_cohort_takes_the_pace_of_its_new_stratum():
    model = Model(Flow("A", "B", "rate"), Birth("B", 0)).with_durations(A=GAMMA)
    ages = Strata(["young", "old"], ageing=[1], ageing_on=2)
    setup = Setup(model, {"rate": [0.1, 0.3]}, {"A": [PEOPLE, 0]}, days=10, strata=ages)
    found = run(setup, Agents(dt=0.5), seed=1).A[0].sum("stratum")
    assert_survives(found, STAYS[GAMMA].sf(0.1 * DAYS + 0.2 * (DAYS - 2).clip(0)))


@pytest.mark.thorough
def test_travellers_take_the_pace_of_where_they_are():
    places = metapop.read_places(pd.DataFrame({"name": ["a", "b"], "population": PEOPLE}))
    links = metapop.read_links(pd.DataFrame({"a": ["a"], "b": ["b"], "departures": 1400}), places)
    model = Model(Flow("A", "B", "rate")).with_durations(A=GAMMA)
    region = metapop.Region(places, links)
    setup = Setup(model, {"rate": [0.05, 0.4]}, {"A": "population"}, days=10, region=region)
    # Four stages are this gamma exactly.
    found, stages = (run(setup, e).A[0].sum("place") for e in (Agents(dt=1 / 8), Ode()))
    assert_survives(found, stages / stages[0], 2 * PEOPLE)


@pytest.mark.parametrize(
    ("stay", "mean"),
    [(Fixed(4), 4), pytest.param(Tabulated({1: 0.6, 3.5: 0.4}), 2, marks=pytest.mark.thorough)],
)
def test_seeds_infect_for_their_whole_stay(stay, mean):
    model = Model(Infection("S", "X", 0.2, by="I", name="caught", case=True), Flow("I", "R", 1))
    setup = Setup(model.with_durations(I=stay), {}, {"S": 240_000, "I": 10_000}, days=5)
    caught = int(run(setup, Agents(dt=1), seed=1)["caught"].sum())
    expected = -240_000 * np.expm1(-0.008 * mean)
    assert caught == pytest.approx(expected, abs=4 * np.sqrt(expected))
