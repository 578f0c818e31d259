"""Pooled and smooth unknowns, more than forward mode serves, are recovered from the twin's data."""

import numpy as np
import pytest
from scipy import special, stats

from calibration import Mle, Nuts, Observation, Pooled, Smooth, fit
from epimodels import Setup, catalogue
from tests.calibration.school import assert_near_truth, sir
from tests.calibration.towns import GAMMA, PASSENGERS, towns

MLE = Mle(starts=2, profile=False)
NUTS = Nuts(chains=2, warmup=200, draws=400)
METHODS = [
    pytest.param(MLE, marks=pytest.mark.thorough, id="mle"),
    pytest.param(NUTS, marks=pytest.mark.slow, id="nuts"),
]
# Short chains draw these warnings. Beyond them lie faults, which fail the tests.
pytestmark = pytest.mark.filterwarnings("ignore:The (draws of|chains disagree)")


def assert_errors_are_standard(draws, truth, independent):
    """The truth is as far from `[chain, draw, value]` as their scatter says: no more, no less."""
    errors = ((draws.mean(("chain", "draw")) - truth) / draws.std(("chain", "draw"))).values
    low, high = stats.chi2.ppf([0.0005, 0.9995], independent) / independent
    assert low < (errors**2).mean() < high
    assert abs(errors).max() < 4


@pytest.mark.parametrize("method", METHODS)
def test_each_towns_transmission_and_reporting(method):
    region, rng = towns(24, linked=True), np.random.default_rng(4)
    betas, shares = rng.lognormal(np.log([[0.45], [0.05]]), [[0.15], [0.5]], (2, 24))
    data = region.observed(rng.poisson(shares * region.weekly(betas)))
    estimate = {"beta": Pooled((0.1, 2)), "reporting": Pooled((0.001, 1)), "passengers": (1, 60)}
    found = fit(region.setup(), data, estimate, method=method)
    assert found.converged
    common = {"beta": 0.45, "beta_spread": 0.15, "reporting": 0.05, "reporting_spread": 0.5}
    assert_near_truth(found, common | {"passengers": PASSENGERS})
    assert_errors_are_standard(found.draws["beta_by_place"], betas, 24)
    assert_errors_are_standard(found.draws["reporting_by_place"], shares, 24)
    assert found.estimates["value"].between(found.estimates["low"], found.estimates["high"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_with_a_knot_every_third_day(method):
    def beta(t):
        return 0.25 * np.exp(0.3 * np.sin(t / 12))

    well = sir(beta, GAMMA, 100, (1e6 - 400, 400), steps=4)[0]
    daily = np.random.default_rng(5).poisson(-np.diff(well, prepend=1e6 - 400))
    setup = Setup(catalogue.sir, {"gamma": GAMMA}, {"S": 1e6 - 400, "I": 400}, days=100)
    data = Observation(np.arange(1, 101), daily, of="infection")
    found = fit(setup, data, {"beta": Smooth((0.05, 1), every=3)}, method=method)
    curve, truth = found.draws["beta_by_day"][..., :100], beta(np.arange(100) + 0.5)
    assert found.converged
    # Neighbouring days share their errors, so count one in ten.
    assert_errors_are_standard(curve, truth, 10)
    assert curve.std(("chain", "draw")).mean() < truth.std() / 5


@pytest.fixture(scope="module")
def sparse():
    """Isolated towns with so few reports that the pooling matters, and their posterior by
    quadrature: each town's rate is integrated out on a grid of the common rate and the spread."""
    region, rng = towns(32, linked=False), np.random.default_rng(6)
    cases = rng.poisson(0.001 * region.weekly(rng.lognormal(np.log(0.45), 0.1, 32)))
    rates = np.geomspace(0.22, 1, 400)
    means = 0.001 * towns(400, linked=False).weekly(rates)
    likelihood = special.softmax(stats.poisson.logpmf(cases[..., None], means[:, None]).sum(0), 1)
    common, spread = np.meshgrid(np.linspace(0.38, 0.53, 76), np.linspace(0.004, 0.25, 83))
    prior = stats.norm.pdf(np.log(rates), np.log(common)[..., None], spread[..., None])
    marginal = np.log(prior @ likelihood.T + 1e-300).sum(-1)
    grid = {"beta": common, "beta_spread": spread}
    return region.setup(), region.observed(cases, reporting=0.001), grid, marginal


@pytest.mark.slow
def test_mle_finds_the_peak_of_the_marginal_likelihood(sparse):
    setup, data, grid, marginal = sparse
    found = fit(setup, data, {"beta": Pooled((0.1, 2))}, method=MLE)
    weights = special.softmax(marginal)
    for name, values in grid.items():
        sd = np.sqrt(np.cov(values.ravel(), aweights=weights.ravel()))
        # The normal approximation may cost a part of a standard error.
        assert found.best[name] == pytest.approx(values.flat[marginal.argmax()], abs=sd / 2)


@pytest.mark.slow
def test_nuts_draws_from_the_posterior_of_the_quadrature(sparse):
    setup, data, grid, marginal = sparse
    found = fit(setup, data, {"beta": Pooled((0.1, 2))}, method=NUTS)
    weights = special.softmax(marginal + stats.halfnorm.logpdf(grid["beta_spread"], scale=0.5))
    assert found.converged
    for name, values in grid.items():
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        size = found.estimates.loc[name, "ess"]
        assert found.draws[name].mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(size))
        assert found.draws[name].std() == pytest.approx(sd, rel=4 / np.sqrt(size))
