import numpy as np
import pytest
from scipy import stats

from calibration import Observation, fit
from calibration.noise import NOISES
from epimodels import InputError, ModelWarning, Setup, catalogue, solve

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SCHOOL = Setup(catalogue.sir, {}, {"S": 762, "I": 1}, days=14, start="1978-01-21")
DATES = np.datetime64("1978-01-22") + np.arange(14)
BOUNDS = {"beta": (0.1, 5), "gamma": (0.05, 2)}


def test_the_school_fit_with_poisson_noise():
    found = fit(SCHOOL, Observation(DATES, IN_BED, of="I"), BOUNDS)
    assert found.converged
    assert found.estimates["value"].tolist() == pytest.approx([1.68943, 0.476116], rel=1e-5)
    assert found.log_likelihood == pytest.approx(-76.2891, abs=1e-4)
    assert (found.estimates["low"] < found.estimates["value"]).all()
    assert (found.estimates["value"] < found.estimates["high"]).all()


def test_the_school_fit_by_least_squares():
    found = fit(SCHOOL, Observation(DATES, IN_BED, of="I", noise="normal"), BOUNDS)
    beta, gamma, sd = found.estimates["value"]
    assert (beta, gamma) == pytest.approx((1.66923, 0.443450), rel=1e-5)
    assert sd == pytest.approx(np.sqrt(np.mean((found.rows.observed - found.rows.expected) ** 2)))


def test_weekly_incidence_recovers_a_rate_and_an_initial_value():
    truth = solve(catalogue.sir, {"beta": 0.25}, {"S": 1e6, "I": 40}, days=84)
    weekly = np.random.default_rng(1).poisson(truth.infection[0, 1:].values.reshape(12, 7).sum(1))
    data = Observation(
        np.arange(7, 85, 7), np.where(np.arange(12) == 4, np.nan, weekly), of="infection"
    )
    found = fit(
        Setup(catalogue.sir, {}, {"S": 1e6}, days=84), data, {"beta": (0.1, 1), "I": (1, 500)}
    )
    sds = (found.estimates["high"] - found.estimates["low"]) / 3.92
    assert (abs(found.estimates["value"] - [0.25, 40]) < 4 * sds).all()
    assert sds["beta"] < 0.001


def test_an_estimate_on_a_bound_is_reported():
    with pytest.warns(ModelWarning, match="beta.* bound"):
        fit(SCHOOL, Observation(DATES, IN_BED, of="I"), BOUNDS | {"beta": (0.1, 1.5)})


def test_the_negative_binomial_is_scipys():
    found = NOISES["negative_binomial"].log_density(7.0, 4.0, 2.5)
    assert found == pytest.approx(stats.nbinom.logpmf(7, 2.5, 2.5 / 6.5))


@pytest.mark.parametrize(
    ("times", "of", "estimate", "message"),
    [
        (DATES + 5, "I", BOUNDS, r"from day 6 \(1978-01-27\) to 19"),
        (DATES, "infections", BOUNDS, "Did you mean 'infection'"),
        (DATES, "I", {"betta": (0, 1)}, "Did you mean 'beta'"),
        (DATES, "I", {"beta": (2, 1)}, "low first"),
    ],
)
def test_a_faulty_problem_is_named(times, of, estimate, message):
    with pytest.raises(InputError, match=message):
        fit(SCHOOL, Observation(times, IN_BED, of=of), estimate)
