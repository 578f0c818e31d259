import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epimodels.support import elementary, sampling, vector_forms
from epimodels.support.lockstep import in_lockstep
from epimodels.support.random_keys import root_key

RUNS = np.random.default_rng(0).uniform(0.5, 9, (3, 2, 7))
DRAWS = 400_000
GRID = (np.arange(DRAWS) + 0.5) / DRAWS


def halved(x):
    return jax.lax.while_loop(lambda c: c[0].sum() > 4, lambda c: (c[0] / 2, c[1] + 1), (x, 0))


FUNCTIONS = {
    "arithmetic": lambda x: jnp.where(np.eye(3, 2) > 0, jnp.exp(-x), x**1.5) / x.sum(0),
    "moves": lambda x: jnp.concatenate([x[::-1].T, x[np.array([2, 0])].at[1, 0].set(5)], 1),
    "a pick that differs": lambda x: x.ravel()[x.argmax()] + x.at[x[:, 0].argmin()].add(1),
    "a product": lambda x: np.arange(9.0).reshape(3, 3) @ x,
    "a loop that ends apart": halved,
    "a short scan": lambda x: jax.lax.scan(lambda c, row: (c * row, c + row), x[0], x),
    "a long scan": lambda x: jax.lax.scan(lambda c, n: (c / 2 + n, c), x, np.arange(40.0)),
    "a branch": lambda x: jax.lax.cond(x[0, 0] > 4, jnp.sqrt, jnp.square, x),
    "too many elements": lambda x: (x.ravel()[:, None] * np.arange(200)).max(1),
    "a constant": lambda x: jnp.ones(2),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_it_gives_the_answers_of_vmap(function):
    found = jax.jit(lambda runs: in_lockstep(function, runs))(RUNS)
    jax.tree.map(np.testing.assert_allclose, found, jax.vmap(function, -1, -1)(RUNS))


def test_it_draws_the_random_numbers_of_vmap():
    def drawn(key):
        first, second = jax.random.split(jax.random.fold_in(key, 3))
        return jax.random.uniform(first, (2, 3)), jax.random.bits(second, (2,), np.uint32)

    keys = jax.random.split(root_key(1), 5)
    found = jax.jit(lambda runs: in_lockstep(drawn, runs))(keys)
    jax.tree.map(np.testing.assert_array_equal, found, jax.vmap(drawn, -1, -1)(keys))


quantile = jax.jit(vector_forms.FORMS["binomial_quantile"])


@pytest.mark.parametrize("n", [1, 10, 33, 170, 1e4, 1e8])
@pytest.mark.parametrize("chance", [1e-10, 1.7e-7, 1e-3, 0.03, 0.1, 0.45, 0.97, 1])
@pytest.mark.parametrize("beside", [0, 1e9], ids=["alone", "beside a large mean"])
def test_a_vector_of_binomials_has_the_exact_distribution(n, chance, beside):
    found = quantile(
        GRID, np.r_[np.full(DRAWS - 1, float(n)), beside], np.full(DRAWS, 1.0 * chance)
    )
    values, times = np.unique(found[:-1], return_counts=True)
    assert abs(np.cumsum(times) / DRAWS - stats.binom.cdf(values, n, chance)).max() < 4e-5


@pytest.mark.parametrize("shape", [0.01, 0.35, 1, 7, 1e6])
@pytest.mark.parametrize("form", [sampling.gamma_from, jax.jit(vector_forms.FORMS["gamma_from"])])
def test_gamma_draws_follow_scipy(shape, form):
    draws = np.asarray(
        form(np.full(DRAWS, float(shape)), *np.random.default_rng(0).random((6, DRAWS)))
    )
    edges = np.unique(stats.gamma.ppf(np.linspace(0.01, 0.999, 50), shape).clip(1e-30))
    expected = DRAWS * np.diff(np.r_[0, stats.gamma.cdf(edges, shape), 1])
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert stats.chisquare(found, expected).pvalue > 1e-3


@pytest.mark.parametrize("odd", [2.0, 0.0, -2.0, np.inf, np.nan])
@pytest.mark.parametrize("power", [0.0, 0.976, -1.5, 3.0])
def test_a_vector_of_powers_is_numpys(odd, power):
    base = np.array([1e-9, 0.3, 1e7, odd])
    with np.errstate(all="ignore"):
        wanted = base**power
    found = jax.jit(vector_forms.FORMS["pow"])(base, np.full(4, power))
    np.testing.assert_allclose(found, wanted, rtol=1e-13)


@given(st.floats(1e-300, 1e300), st.floats(-0.999999, 1e9), st.floats(1e-15, 1 - 1e-15))
def test_the_elementary_functions_are_numpys_and_scipys(x, small, share):
    assert jax.jit(elementary.log)(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-300)
    assert jax.jit(elementary.log1p)(small) == pytest.approx(np.log1p(small), rel=1e-14, abs=1e-300)
    assert jax.jit(elementary.normal_quantile)(share) == pytest.approx(
        stats.norm.ppf(share), rel=2e-9
    )
