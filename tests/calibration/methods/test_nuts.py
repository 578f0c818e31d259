import warnings

import numpy as np
import pytest
from numpyro import distributions
from scipy import stats

from calibration import Nuts, Observation, fit
from calibration.methods.convergence import mixing
from epimodels import Flow, Infection, Model, ModelWarning, Setup
from tests.calibration.school import DATA, DATES, IN_BED, assert_near_truth, log_likelihood, sir

pytestmark = pytest.mark.thorough

# From the wall up to 2.5 a rate is negative, so the solve fails.
WALLED = Model(
    Infection("S", "I", "beta", by="I"),
    Flow("I", "R", "gamma * (1 - 2 * (beta > wall) * (beta < 2.5))"),
)
PRIORS = {"beta": (0.1, 5), "gamma": distributions.LogNormal(np.log(0.4), 0.05)}


def school(wall=2.5):
    return Setup(WALLED, {"wall": wall}, {"S": 762, "I": 1}, days=14, start="1978-01-21")


def assert_matches_grid(found, wall):
    beta, gamma = np.meshgrid(np.linspace(1.6, 1.78, 181)[1:] - 5e-4, np.linspace(0.41, 0.52, 111))
    log_posterior = log_likelihood(beta, gamma) + stats.lognorm.logpdf(gamma, 0.05, scale=0.4)
    weights = np.exp(log_posterior - log_posterior.max()) * (beta < wall)
    for name, values in ("beta", beta), ("gamma", gamma):
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        size = found.estimates.loc[name, "ess"]
        assert found.draws[name].mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(size))
        assert found.draws[name].std() == pytest.approx(sd, rel=4 / np.sqrt(size))


@pytest.fixture(scope="module")
def found():
    return fit(school(), DATA, PRIORS, method="nuts")


def test_the_posterior_is_the_grids(found):
    assert found.converged
    assert found.diagnostics["ess"] > 400
    assert found.diagnostics["divergences"] == found.diagnostics["failed_solves"] == 0
    assert_matches_grid(found, 2.5)


def test_arviz_reads_the_draws_and_agrees_on_their_mixing(found, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    found.save(tmp_path / "fit.nc")
    data = arviz.from_netcdf(tmp_path / "fit.nc")
    assert data.sample_stats["diverging"].shape == data.posterior["beta"].shape == (4, 500)
    theirs = arviz.summary(data, round_to="none").loc[["beta", "gamma"]]
    assert found.estimates["r_hat"].tolist() == pytest.approx(theirs["r_hat"].tolist(), abs=1e-3)
    assert found.estimates["ess"].tolist() == pytest.approx(theirs["ess_bulk"].tolist(), rel=0.05)
    # Leaving a row out, by importance sampling on likelihoods that SciPy works out.
    some = found.draws.isel(chain=0, draw=slice(0, 500, 100))
    means = [sir(*each)[1] for each in zip(some["beta"].values, some["gamma"].values, strict=True)]
    wanted = stats.poisson.logpmf(IN_BED, means)
    np.testing.assert_allclose(found.pointwise[0, ::100], wanted, rtol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Poisson noise is too narrow for some rows
        assert found.log_likelihood - 15 < arviz.loo(data).elpd_loo < found.log_likelihood


@pytest.mark.filterwarnings("ignore:The draws of", "ignore:The chains")
def test_a_failed_solve_is_rejected_and_counted():
    with pytest.warns(ModelWarning, match="could not be solved at"):
        found = fit(school(wall=1.7), DATA, PRIORS, method="nuts")
    assert found.draws["beta"].max() < 1.7
    assert found.diagnostics["failed_solves"] == found.sample_stats["failed_solves"].sum() > 50
    assert found.diagnostics["divergences"] == 0
    assert_matches_grid(found, 1.7)


def test_known_values_are_recovered_and_the_seed_fixes_the_draws():
    data = Observation(DATES, np.random.default_rng(5).poisson(sir(1.4, 0.4)[1]), of="I")
    with pytest.warns(ModelWarning, match="did not converge: the (draws|chains)"):
        first, again = (fit(school(), data, PRIORS, method=Nuts(chains=1, draws=40)) for _ in "ab")
    assert not first.converged
    assert first.draws.equals(again.draws)
    assert_near_truth(first, {"beta": 1.4, "gamma": 0.4})


def test_chains_that_sit_apart_or_stand_still_are_caught():
    points = np.random.default_rng(0).normal(size=(4, 400, 3))
    points[0, :, 1] += 2
    points[:, :, 2] = 1
    r_hat, size = mixing(points)
    assert r_hat[0] < 1.01 < 1.2 < min(r_hat[1:])
    assert max(size[1:]) < 100 < 1000 < size[0]
