import jax
import numpy as np
import pytest
from scipy import special, stats

from calibration import Observation, particle_filter
from calibration.observations.noise_models import NOISES
from epimodels import Flow, Model, Ode, Setup

ROUNDED = NOISES["rounded_normal"]
log_density = jax.jit(ROUNDED.log_density)


@pytest.mark.parametrize(("mean", "sd"), [(1e-12, 0.07), (0.4, 0.5), (30, 4), (2000, 30), (9, 1e4)])
def test_a_rounded_normal_follows_scipy_far_into_its_tails(mean, sd):
    counts = np.array([0, 1, 2, 9, 31, 140, 160, 2000, 5000.0])
    ends = np.where(counts > 0, counts - 0.5, -np.inf), counts + 0.5
    tails = np.where(
        counts > mean, stats.norm.logsf(ends, mean, sd), stats.norm.logcdf(ends, mean, sd)[::-1]
    )
    wanted = special.logsumexp(tails, 0, np.array([[1], [-1]]))
    np.testing.assert_allclose(log_density(counts, mean, sd), wanted, rtol=1e-5, atol=1e-9)
    assert np.isfinite(jax.grad(lambda m: ROUNDED.log_density(counts, m, sd).sum())(1.0 * mean))


def test_its_draws_follow_its_density():
    draws = ROUNDED.draw(np.random.default_rng(0), np.full(50_000, 1.2), 1.5).astype(int)
    chances = np.exp(log_density(np.arange(5.0), 1.2, 1.5))
    expected = len(draws) * np.r_[chances, 1 - chances.sum()]
    assert stats.chisquare(np.bincount(draws.clip(max=5)), expected).pvalue > 1e-3


@pytest.mark.thorough
def test_its_variance_is_binomial_and_more():
    setup = Setup(Model(Flow("I", "R", 0.1)), {}, {"I": 1000}, days=1)
    data = Observation([1], [31], of="R", noise="rounded_normal", reporting=0.4, dispersion=50)
    mean = 0.4 * 1000 * (1 - np.exp(-0.1))
    chance = np.diff(stats.norm.cdf([30.5, 31.5], mean, np.sqrt(0.6 * mean + mean**2 / 50)))
    found = particle_filter(setup, data, Ode()).log_likelihood
    assert found == pytest.approx(np.log(chance[0]), rel=1e-5)
