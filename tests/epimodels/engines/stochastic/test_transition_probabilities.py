import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from epimodels import Flow, InputError, Model, Ode, Setup, catalogue, run
from epimodels.engines.stochastic.stepping import mean_field
from epimodels.engines.stochastic.time_step import steps_per_day
from epimodels.engines.stochastic.transition_probabilities import paths, transition_probabilities

CHAIN = Model(Flow("A", "B", "x"), Flow("A", "C", "y"), Flow("B", "C", "z"))
CHAIN_SYSTEM = Setup(CHAIN, dict.fromkeys("xyz", 1), {"A": 1}, days=1).system
RATES = st.sampled_from([0, 1e-12, 0.3, 200]) | st.floats(1e-6, 20)


@jax.jit
def chain_chances(values):
    system = CHAIN_SYSTEM.with_values(values)
    return transition_probabilities(system, 0, system.initial(), 1.0).chances.ravel()


@given(RATES, RATES, RATES)
def test_two_jumps_match_the_matrix_exponential(x, y, z):
    chances = np.asarray(chain_chances({"x": float(x), "y": float(y), "z": float(z)}))
    exact = expm(np.array([[-x - y, x, y], [0, -z, z], [0, 0, 0]]))
    for source, target in "AB", "AC", "BC":
        found = chances[[(p.source, p.target) == (source, target) for p in paths(CHAIN)]].sum()
        assert found == pytest.approx(exact[CHAIN.index(source), CHAIN.index(target)], abs=1e-9)


@pytest.mark.parametrize(
    "setup",
    [
        Setup(catalogue.sir, {"beta": 1.69, "gamma": 0.476}, {"S": 762, "I": 1}, days=14),
        Setup(
            catalogue.pinho_dengue, {"b": 0.5}, {"A": 490, "Ms": 900, "Hs": 990, "Hi": 10}, days=99
        ),
    ],
)
def test_the_step_is_second_order_and_its_default_accurate(setup):
    exact = run(setup, Ode())[list(setup.model.compartments)].to_dataarray().values[:, 0, 1:].T

    def error(steps):
        counts = mean_field(setup.system, setup.days, steps).counts[:, :, 0, 0]
        return (abs(counts - exact) / exact.max(0)).max()

    assert error(16) / error(32) == pytest.approx(4, rel=0.15)
    assert error(steps_per_day(setup, None)) < 0.01


@pytest.mark.parametrize(("dt", "message"), [(0.3, "1/3"), (2, "at most 1"), (0, "above 0")])
def test_a_step_must_divide_the_day(dt, message):
    with pytest.raises(InputError, match=message):
        steps_per_day(Setup(catalogue.sir, {}, {"S": 1}, days=1), dt)
