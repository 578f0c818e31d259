import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epimodels.support import sampling

DRAWS = 400_000
GRID = (np.arange(DRAWS) + 0.5) / DRAWS
quantile, binomial, thin = map(
    jax.jit, (sampling.binomial_quantile, sampling.binomial, sampling.thin)
)


@pytest.mark.parametrize("n", [1, 2, 10, 33, 40, 170, 1e4, 1e6, 1e8])
@pytest.mark.parametrize("chance", [1.5e-7, 1.7e-7, 1e-3, 0.1, 0.45, 0.5, 0.97])
def test_the_cumulative_distribution_is_the_exact_one(n, chance):
    values, times = np.unique(quantile(GRID, float(n), chance), return_counts=True)
    assert abs(np.cumsum(times) / DRAWS - stats.binom.cdf(values, n, chance)).max() < 3e-5


@pytest.mark.parametrize(
    ("n", "chance"), [(1, 0.3), (25, 0.6), (1e3, 0.02), (1e8, 0.3), (1e8, 3e-8)]
)
def test_draws_pass_a_chi_squared_test(n, chance):
    draws = np.asarray(binomial(jax.random.key(1), np.full(DRAWS, float(n)), chance))
    edges = np.unique(stats.binom.ppf(np.linspace(0.001, 0.6 if n == 1 else 0.999, 60), n, chance))
    expected = DRAWS * np.diff(np.r_[0, stats.binom.cdf(edges, n, chance), 1])
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert stats.chisquare(found, expected).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.01, 3, 17, 1e6])
def test_endless_trials_give_a_poisson(mean):
    found = quantile(GRID, sampling.ENDLESS, mean / sampling.ENDLESS)
    values, times = np.unique(found, return_counts=True)
    assert abs(np.cumsum(times) / DRAWS - stats.poisson.cdf(values, mean)).max() < 3e-5


def test_a_multinomial_has_the_right_covariance():
    chances = np.array([0.5, 0.3, 0.2])
    draws = jax.jit(sampling.multinomial)(jax.random.key(0), 60, np.tile(chances[:, None], 40_000))
    assert (draws.sum(0) == 60).all()
    exact = 60 * (np.diag(chances) - np.outer(chances, chances))
    np.testing.assert_allclose(np.cov(draws), exact, atol=4 * 15 * np.sqrt(2 / 40_000))


@given(st.lists(st.integers(0, 10**7), min_size=5, max_size=5), st.integers(0, 10**7))
def test_thinning_keeps_the_total_and_takes_nobody_twice(counts, most):
    kept = np.asarray(thin(jax.random.key(most), np.array(counts, float), float(most)))
    assert kept.sum() == min(most, sum(counts))
    assert (kept >= 0).all() and (kept <= counts).all()
