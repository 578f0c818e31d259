"""Each model against its published equations, written out by hand."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from epimodels import InputError, Setup, catalogue


def seirs(v, omega):
    new = v.beta * v.S * v.I / (v.S + v.E + v.I + v.R)
    onset, recovery = v.sigma * v.E, v.gamma * v.I
    return omega * v.R - new, new - onset, onset - recovery, recovery - omega * v.R


def sir(v, new, recovery):
    return -new, new - recovery * v.I, recovery * v.I


def sis(v):
    net = v.beta * v.S * v.I / (v.S + v.I) - v.gamma * v.I
    return -net, net


def seir_births(v):
    return (
        v.B - v.beta * v.S * v.I - v.mu * v.S,
        v.beta * v.S * v.I - (v.epsilon + v.mu) * v.E,
        v.epsilon * v.E - (v.gamma + v.mu) * v.I,
        v.gamma * v.I - v.mu * v.R,
    )


def schimit_monteiro(v):
    ds, dr = -v.a * v.S * v.I + v.c * v.I + v.e * v.R, v.b * v.I - v.e * v.R
    return ds, -ds - dr, dr


def pinho(v):
    adults, people, loss = v.Ms + v.Me + v.Mi, v.Hs + v.He + v.Hi + v.Hr, v.mu_m + v.c_m
    bitten, biting = v.b * v.beta_h * v.Hs * v.Mi / people, v.b * v.beta_m * v.Ms * v.Hi / people
    return (
        v.k * v.delta * (1 - v.A / v.C) * adults - (v.gamma_m + v.mu_a + v.c_a) * v.A,
        v.gamma_m * v.A - biting - loss * v.Ms,
        biting - (v.theta_m + loss) * v.Me,
        v.theta_m * v.Me - loss * v.Mi,
        v.mu_h * (people - v.Hs) - bitten,
        bitten - (v.theta_h + v.mu_h) * v.He,
        v.theta_h * v.He - (v.alpha_h + v.mu_h) * v.Hi,
        v.alpha_h * v.Hi - v.mu_h * v.Hr,
    )


def zhao(v):
    people = v.Sh + v.Eh + v.Ah + v.Ih + v.Th + v.Rh + v.Dh
    lh, lv = v.a * v.b * v.Iv / people, v.a * v.c * (v.psi * v.Ah + v.Ih) / people
    return (
        -lh * v.Sh - v.nu * v.Sh,
        lh * v.Sh - v.sigma_h * v.Eh,
        (1 - v.delta) * v.sigma_h * v.Eh - v.gamma_h * v.Ah,
        v.delta * v.sigma_h * v.Eh - v.gamma_h * v.Ih,
        v.gamma_h * v.Ih - v.kappa_h * v.Th,
        v.nu * v.Sh + v.gamma_h * v.Ah + (1 - v.theta) * v.kappa_h * v.Th,
        v.theta * v.kappa_h * v.Th,
        v.mu_v * v.m * people - lv * v.Sv - v.mu_v * v.Sv,
        lv * v.Sv - (v.sigma_v + v.mu_v) * v.Ev,
        v.sigma_v * v.Ev - v.mu_v * v.Iv,
    )


EQUATIONS = {
    "sir": lambda v: sir(v, v.beta * v.S * v.I / (v.S + v.I + v.R), v.gamma),
    "sis": sis,
    "seir": lambda v: seirs(v, 0),
    "seirs": lambda v: seirs(v, v.omega),
    "kermack_mckendrick": lambda v: sir(v, v.beta * v.S * v.I, v.gamma),
    "seir_births": seir_births,
    "schimit_monteiro": schimit_monteiro,
    "moreno": lambda v: sir(v, v.alpha * v.k * v.S * v.I / (v.S + v.I + v.R), v.b),
    "pinho_dengue": pinho,
    "pinho_temperature": pinho,
    "zhao_yellow_fever": zhao,
}


@pytest.mark.parametrize("name", catalogue.MODELS)
def test_the_flows_give_the_published_equations(name):
    model, random = catalogue.get(name), np.random.default_rng(1)
    values = {key: random.uniform(0.1, 0.9) for key in model.free_names}
    counts = {key: random.uniform(10, 100) for key in model.compartments}
    system = Setup(model, values, counts, days=1).system
    change = jax.jit(lambda system: system.derivative(0.0, system.initial())[0])(system)
    expected = EQUATIONS[name](SimpleNamespace(**values, **counts))
    np.testing.assert_allclose(np.ravel(change), expected, rtol=1e-12)


@pytest.mark.parametrize("name", catalogue.MODELS)
def test_every_parameter_is_described(name):
    model = catalogue.get(name)
    assert set(model.free_names) <= set(model.parameters)
    for about in model.parameters.values():
        assert about.meaning and about.unit and about.source
        assert isinstance(about.default, str) or about.range[0] <= about.default <= about.range[1]


def test_the_temperature_laws():
    at_25 = {"delta": 6.2640625, "mu_a": 0.05703125, "gamma_m": 0.126617188, "mu_m": 0.032090625}
    rates = jax.jit(catalogue.mosquito_rates)(np.array([25, 11.6, 37.3, -5, 45]))
    assert {name: rates[name][0] for name in at_25} == pytest.approx(at_25, rel=1e-8)
    assert 1 / rates["theta_m"][0] == pytest.approx(11.9645, abs=5e-5)
    assert not rates["delta"][1:].any()
    assert all((rate >= 0).all() for rate in rates.values())


def test_a_mistyped_model_is_offered_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'pinho_dengue'"):
        catalogue.get("pinho_denge")
