"""Gradients where a rate jumps as a count passes a level, or a trigger ends."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epimodels import (
    Change,
    ComputeError,
    Flow,
    Infection,
    Model,
    Ode,
    Setup,
    Strata,
    catalogue,
    elasticities,
    run,
    solve_function,
)

thorough, slow = pytest.mark.thorough, pytest.mark.slow


def sir(rate, level=20_000):
    model = Model(Infection("S", "I", rate, by="I"), Flow("I", "R", 0.15))
    return Setup(model, {"beta": 0.4, "K": level}, {"S": 999_000, "I": 1000}, days=40)


def cases(gap, beta=0.4, level=20_000):
    """By SciPy's event location. The rate falls to 0.1 once `gap(t, I, R)` passes the level."""

    def slope(t, y, rate):
        new = rate * y[0] * y[1] / 1e6
        return -new, new - 0.15 * y[1]

    def passing(t, y, rate):
        return gap(t, y[1], 1e6 - sum(y)) - level

    passing.terminal, exact = True, {"rtol": 1e-12, "atol": 1e-9, "method": "DOP853"}
    first = solve_ivp(slope, (0, 40), [999_000, 1000], args=(beta,), events=passing, **exact)
    return (
        999_000 - solve_ivp(slope, (first.t[-1], 40), first.y[:, -1], args=(0.1,), **exact).y[0, -1]
    )


def recovered(t, ill, well):
    return well


@pytest.mark.parametrize(
    ("rate", "gap", "engine"),
    [
        ("where(R > K, 0.1, beta)", recovered, Ode()),
        pytest.param("where(R > K, 0.1, beta)", recovered, Ode(damped=True), marks=slow),
        ("where((K <= R) + (R > 2 * K) > 0, 0.1, beta) * (I < 1e7)", recovered, Ode()),
        (
            "beta + (0.1 - beta) * (2000 * t > K + I / 9) ** 2",
            lambda t, i, r: 2e3 * t - i / 9,
            Ode(),
        ),
    ],
    ids=["plain", "damped", "nested", "with time"],
)
@thorough
def test_the_gradient_follows_the_moment_of_passing(rate, gap, engine):
    solution = solve_function(sir(rate), engine)
    found = jax.grad(lambda given: solution(given)["S_to_I"].sum())({"beta": 0.4, "K": 2e4})
    by_beta = (cases(gap, beta=0.40001) - cases(gap, beta=0.39999)) / 2e-5
    by_level = (cases(gap, level=20_001) - cases(gap, level=19_999)) / 2
    assert [found["beta"], found["K"]] == pytest.approx([by_beta, by_level], rel=1e-4)


@slow
def test_so_do_elasticities():
    slope = (cases(recovered, beta=0.40001) - cases(recovered, beta=0.39999)) / 2e-5
    found = elasticities(sir("where(R > K, 0.1, beta)"))["final_size"]["beta"]
    assert found == pytest.approx(slope * 0.4 / cases(recovered), rel=1e-4)


@thorough
@pytest.mark.parametrize("levels", [[600.0, 600.0], pytest.param([600.0, 700.0], marks=slow)])
def test_each_stratum_has_its_own_moment(levels):
    """H decays at 0.1 down to K and at 0.3 after, so it ends at K * (1000 / K) ** 3 / e ** 3."""
    model, given = Model(Flow("H", "D", "0.1 + 0.2 * (H < K)")), np.array(levels)
    strata = Strata(["a", "b"])
    solution = solve_function(Setup(model, {"K": given}, {"H": 2000}, days=10, strata=strata))
    found = jax.grad(lambda level: solution({"K": level})["H"][-1].sum())(given)
    np.testing.assert_allclose(found, -2 * (1000 / given) ** 3 / np.e**3, rtol=1e-4)


@thorough
def test_a_count_that_sticks_at_its_threshold_is_named_and_has_no_gradient():
    setup = sir("where(I > K, 0.1, beta)", 50_000)
    with pytest.raises(ComputeError, match=r"by day 17.*stuck at a threshold"):
        run(setup, Ode())
    solution = solve_function(setup, Ode(rtol=1e-4))
    assert np.isnan(jax.grad(lambda level: solution({"K": level})["S"][-1])(5e4))
    smooth = run(sir("beta + (0.1 - beta) * (1 + tanh((I - K) / 100)) / 2", 50_000), Ode())
    assert smooth.I.max() == pytest.approx(50_000, abs=100)


@thorough
def test_the_length_of_a_triggered_change_has_a_gradient_at_whole_days():
    values = {"beta": 0, "gamma": 0.2, "length": 3}
    slowed = Change("gamma", factor=0.5, when="I > 900", lasts="length")
    solution = solve_function(
        Setup(catalogue.sir, values, {"I": 1000}, days=8, interventions=slowed)
    )
    ill, slope = jax.value_and_grad(lambda days: solution({"length": days})["I"][-1])(3.0)
    assert [ill, slope] == pytest.approx(1000 * np.exp(-0.3 - 1) * np.array([1, 0.1]))
