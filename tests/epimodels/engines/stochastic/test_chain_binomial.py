import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.linalg import expm

from agents import Agents
from epimodels import Counts, Gillespie, InputError, Ode, Setup, catalogue, run
from tests.support import assert_flows_add_up, assert_share, worst_gap

LONE_CASE = Setup(catalogue.sir, {"beta": 0.6, "gamma": 0.2}, {"S": 999, "I": 1}, days=30)


@pytest.mark.thorough
@pytest.mark.parametrize(("engine", "runs"), [(Counts(), 10_000), (Agents(), 2000)])
def test_a_lone_case_dies_out_once_in_r0(engine, runs):
    result = run(LONE_CASE, engine, replicates=runs, seed=1)
    assert_share(int((result.S[:, -1] > 970).sum()), runs, 1 / 3, sigmas=3.5)
    assert_flows_add_up(result)


def master_equation(people, beta, gamma, days):
    """The exact distribution of S in an SIR epidemic from one case."""
    states = [(s, i) for s in range(people) for i in range(people + 1 - s)]
    rates = np.zeros((len(states), len(states)))
    for row, (s, i) in enumerate(states):
        for to, rate in ((s - 1, i + 1), beta * s * i / people), ((s, i - 1), gamma * i):
            if rate:
                rates[row, states.index(to)] += rate
                rates[row, row] -= rate
    chances = expm(rates * days)[states.index((people - 1, 1))]
    return np.bincount([s for s, _ in states], chances)


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Gillespie(), Counts()])
def test_a_household_follows_the_master_equation(engine):
    result = run(LONE_CASE.with_values({"S": 7}), engine, replicates=10_000, seed=2)
    for day in 4, 30:
        expected = 10_000 * master_equation(8, 0.6, 0.2, day)
        assert stats.chisquare(np.bincount(result.S[:, day]), expected).pvalue > 1e-3


@pytest.mark.slow
def test_a_replicate_is_the_same_in_any_batch():
    together = run(LONE_CASE, Counts(), replicates=10_000, seed=1)
    xr.testing.assert_identical(together.isel(replicate=[0]), run(LONE_CASE, Counts(), seed=1))


@pytest.mark.thorough
@pytest.mark.parametrize("larvae", [3000, 90_000])
def test_stiff_breeding_sites_follow_the_ode_and_never_overfill(larvae):
    initial = {"A": larvae, "Ms": 30_000, "Mi": 300, "Hs": 100_000}
    setup = Setup(catalogue.pinho_dengue, {"b": 0.5, "C": 50_000}, initial, days=80)
    runs = run(setup, Counts(), replicates=20, seed=1)
    assert worst_gap(runs, run(setup, Ode())) < 0.02
    assert runs.A[:, 3:].max() <= 50_000
    assert_flows_add_up(runs)


def test_gillespie_refuses_a_crowd():
    with pytest.raises(InputError, match="Use the counts engine"):
        run(LONE_CASE.with_values({"S": 1e8}), Gillespie())
