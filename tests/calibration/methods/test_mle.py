import warnings

import numpy as np
import pytest
from numpyro import distributions
from scipy import optimize, stats

from calibration import Mle, Observation, fit
from epimodels import Counts, InputError, ModelWarning, Setup, catalogue, solve
from tests.calibration.school import BOUNDS, DATA, DATES, IN_BED, SCHOOL, log_likelihood, sir

QUICK = Mle(starts=2, draws=1)


@pytest.mark.thorough
def test_the_school_fit_with_poisson_noise():
    found = fit(SCHOOL, DATA, BOUNDS)
    assert found.converged
    assert found.estimates["value"].tolist() == pytest.approx([1.68943, 0.476116], rel=1e-5)
    assert found.log_likelihood == pytest.approx(-76.2891, abs=1e-4)
    assert found.aic == pytest.approx(4 + 2 * 76.2891, abs=1e-3)


def test_at_each_end_of_an_interval_the_profile_has_fallen_by_chi_squared():
    found, others = fit(SCHOOL, DATA, BOUNDS, method=QUICK), np.linspace(0.9, 1.1, 801)
    beta, gamma = found.estimates["value"]
    for end in "low", "high":
        profiles = (
            log_likelihood(found.estimates.loc["beta", end], gamma * others),
            log_likelihood(beta * others, found.estimates.loc["gamma", end]),
        )
        falls = [2 * (found.log_likelihood - profile.max()) for profile in profiles]
        assert falls == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=0.03)


@pytest.mark.parametrize(
    ("sets", "fewest", "most"), [(40, 34, 40), pytest.param(200, 180, 198, marks=pytest.mark.slow)]
)
def test_intervals_cover_the_truth(sets, fewest, most):
    truth, hits = np.array([1.7, 0.45]), 0
    for values in np.random.default_rng(0).poisson(sir(*truth)[1], (sets, 14)):
        found = fit(SCHOOL, Observation(DATES, values, of="I"), BOUNDS, method=QUICK).estimates
        hits += ((found["low"] < truth) & (truth < found["high"])).to_numpy()
    print(f"Covered {hits} of {sets}")
    assert ((fewest <= hits) & (hits <= most)).all()


@pytest.mark.thorough
def test_the_school_fit_by_least_squares():
    found = fit(SCHOOL, Observation(DATES, IN_BED, of="I", noise="normal"), BOUNDS)
    beta, gamma, sd = found.estimates["value"]
    assert (beta, gamma) == pytest.approx((1.66923, 0.443450), rel=1e-5)
    assert sd == pytest.approx(np.sqrt(np.mean((IN_BED - sir(beta, gamma)[1]) ** 2)), rel=1e-4)


@pytest.mark.slow
def test_a_prior_acts_as_a_penalty():
    found = fit(SCHOOL, DATA, BOUNDS | {"gamma": distributions.LogNormal(np.log(0.4), 0.03)})
    prior = stats.lognorm(0.03, scale=0.4)
    mode = optimize.minimize(
        lambda x: -log_likelihood(*x) - prior.logpdf(x[1]), [1.7, 0.45], method="Nelder-Mead"
    ).x
    assert found.estimates["value"].tolist() == pytest.approx(mode, rel=1e-3)
    assert found.log_likelihood == pytest.approx(
        log_likelihood(*found.estimates["value"]), abs=1e-3
    )


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0.1, 1.5), "beta sits on a bound"),
        ((0.1, 1.7), "interval of beta reaches a bound"),
        ((1.68, 1.7), "say little about beta"),
    ],
)
def test_what_the_bounds_decide_is_reported(bounds, message):
    with pytest.warns(ModelWarning, match=message):
        assert fit(SCHOOL, DATA, BOUNDS | {"beta": bounds}, method=QUICK).converged


@pytest.mark.slow
def test_a_flat_curvature_on_one_bound_does_not_vouch_for_the_other():
    method, estimate = Mle(starts=2, draws=1, profile=False), {"background": (0.01, 1000)}
    setup = SCHOOL.with_values({"beta": 1.7, "gamma": 0.4})
    with pytest.warns(ModelWarning, match="background sits on a bound"):
        found = fit(setup, DATA, estimate, method=method)
    assert found.estimates.loc["background"].tolist() == pytest.approx([0.01, 0.01, 1000])


@pytest.mark.thorough
def test_parameters_that_enter_only_as_products_are_named():
    start = {"A": 300, "Ms": 3000, "Mi": 30, "Hs": 10_000}
    known = {"C": 5000, "b": 0.5, "beta_h": 0.6, "beta_m": 0.4}
    onsets = solve(catalogue.pinho_dengue, known, start, days=140)["onset"].values[0, 1:]
    weekly = np.random.default_rng(0).poisson(onsets.reshape(-1, 7).sum(1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fit(
            Setup(catalogue.pinho_dengue, {"C": 5000}, start, days=140),
            Observation(np.arange(7, 141, 7), weekly, of="onset"),
            {"b": (0.05, 2), "beta_h": (0, 1), "beta_m": (0.01, 1), "reporting": (0.1, 2)},
            method=Mle(starts=3, draws=50),
        )
    assert [str(w.message).partition(":")[0] for w in caught] == [
        "The data cannot separate b, beta_h, beta_m"
    ]
    b, beta_h, beta_m, reporting = found.estimates["value"]
    assert (b * beta_h, b * beta_m, reporting) == pytest.approx((0.3, 0.2, 1), rel=0.15)
    # The ridge is curved, and the draws must stay on it.
    assert (found.draws["b"] * found.draws["beta_h"]).values == pytest.approx(0.3, rel=0.3)
    assert found.draws["b"].max() > 3 * found.draws["b"].min()


def test_a_search_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setattr("calibration.methods.trust_region._MOST_STEPS", 0)
    with pytest.warns(ModelWarning, match="did not converge"):
        assert not fit(SCHOOL, DATA, BOUNDS, method=Mle(profile=False, draws=1)).converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": {"betta": (0, 1)}}, "Did you mean 'beta'"),
        ({"estimate": {"beta": (2, 1)}}, "low first"),
        ({"estimate": {"beta": (-1, 1)}}, "must lie between 0"),
        ({"estimate": {"beta": distributions.Poisson(2)}}, "continuous"),
        ({"estimate": {}}, "nothing to estimate"),
        ({"observations": Observation(DATES, IN_BED, of="infections")}, "mean 'infection'"),
        ({"observations": Observation(DATES, IN_BED, of="I", reporting="rho")}, "'rho' is not"),
        ({"observations": Observation(DATES, IN_BED, of="I", noise="binomial")}, "`trials`"),
        ({"observations": Observation(DATES, IN_BED, of="I", delay=[0.5, 0.2])}, "add up to 1"),
        ({"engine": Counts()}, 'method = "if2", "pmmh" or "abc"'),
        ({"method": "nut"}, "Did you mean 'nuts'"),
    ],
)
def test_a_faulty_problem_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        fit(SCHOOL, **{"observations": DATA, "estimate": BOUNDS} | changes)
