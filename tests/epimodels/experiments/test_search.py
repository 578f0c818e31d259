import math

import numpy as np
import pytest
from scipy import optimize, stats

from agents import Agents
from epimodels import InputError, ModelWarning, Ode, Setup, Vaccination, catalogue
from epimodels.experiments.critical_value import critical_value
from epimodels.experiments.vaccine_search import least_rate, least_stock

# With no transmission, 20 cases are all over by day 10 with chance (1 - exp(-10 gamma))^20.
FADING = Setup(catalogue.sir, {"beta": 0}, {"I": 20}, days=10)
ENGINE = Agents(dt=1)


def exact_gamma(chance):
    return -math.log(1 - chance ** (1 / 20)) / 10


@pytest.mark.slow
def test_the_interval_holds_the_closed_form_about_as_often_as_it_claims():
    found = [
        critical_value(FADING, ENGINE, "gamma", (0, 2), chance=0.8, seed=seed) for seed in range(20)
    ]
    truth = exact_gamma(0.8)
    assert sum(f.low <= truth <= f.high for f in found) >= 17  # 95% fails this 1.6% of the time
    assert all(f.low < f.value <= f.high < f.low + 0.2 for f in found)
    values = [f.value for f in found]
    assert np.mean(values) == pytest.approx(truth, abs=4 * np.std(values) / math.sqrt(20))


def test_a_step_keeps_the_search_on_its_grid():
    found = critical_value(FADING, ENGINE, "gamma", (0, 2), step=0.25)
    assert 0.25 < exact_gamma(0.5) < 0.5
    assert (found.low, found.value, found.high, found.side) == (0.25, 0.5, 0.5, "above")
    assert "gamma = 0.5 or more" in str(found)
    assert found.plot().get_xlabel() == "gamma"


def test_a_goal_of_ones_own_finds_the_final_size_relation():
    setup = Setup(catalogue.sir, {"gamma": 0.5}, {"S": 990, "I": 10}, days=300)
    found = critical_value(setup, Ode(), "beta", (0, 3), goal=lambda r: r.S[:, -1] > 500)
    exact = optimize.brentq(lambda beta: 990 * math.exp(-beta / 0.5 * 0.5) - 500, 0, 3)
    assert found.side == "below"
    assert found.value == found.low <= exact <= found.high < 1.01 * exact


def test_too_few_runs_leave_the_interval_open_and_say_so():
    with pytest.warns(ModelWarning, match="Use 368 or more"):
        found = critical_value(FADING, ENGINE, "gamma", (0, 2), chance=0.99)
    assert found.high == math.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"between": (0, 0.01)}, "0 at 0 and 0 at 0.01. Widen"),
        ({"between": (2, 1)}, "lower first"),
        ({"chance": 90}, "between 0 and 1"),
        ({"parameter": "gama"}, "Did you mean 'gamma'"),
        ({"goal": lambda result: result.I}, "True or False for each replicate"),
    ],
)
def test_a_bad_search_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        critical_value(FADING, ENGINE, **{"parameter": "gamma", "between": (0, 2), **arguments})


def campaign(**settings):
    """1,000 people, and a vaccine that always takes."""
    return Setup(
        catalogue.sir, {"beta": 0}, {"S": 1000}, days=10, interventions=[Vaccination(**settings)]
    )


def covered(result):
    return result.V[:, -1] >= 600


@pytest.mark.slow
def test_the_least_doses_and_stock_are_those_that_arithmetic_gives():
    setup = campaign(doses=250, stock=900, start=4)
    assert least_rate(setup, ENGINE, goal=covered, step=1).value == 100
    assert least_stock(setup, ENGINE, goal=covered, step=1).value == 600
    assert least_rate(setup, ENGINE, goal=lambda result: result.I[:, -1] == 0).value == 0
    with pytest.raises(InputError, match="no threshold of daily_doses"):
        least_rate(campaign(doses=250, stock=599, start=4), ENGINE, goal=covered)
    with pytest.raises(InputError, match="needs one Vaccination"):
        least_stock(FADING, ENGINE)


@pytest.mark.thorough
def test_the_least_rate_per_person_follows_the_binomial():
    found = least_rate(campaign(rate=0.5), ENGINE, goal=covered, replicates=400)
    exact = optimize.brentq(lambda r: stats.binom.sf(599, 1000, -math.expm1(-10 * r)) - 0.9, 0, 1)
    assert found.low <= exact <= found.high < 1.05 * found.low
