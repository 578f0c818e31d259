import numpy as np
import pytest
from scipy import stats

from agents import Agents
from epimodels import (
    Birth,
    Change,
    Counts,
    Drift,
    Flow,
    Gillespie,
    InputError,
    Model,
    ModelWarning,
    Ode,
    Setup,
    Strata,
    catalogue,
    rt,
    run,
    sweep,
)
from metapop import Hybrid

DECAY = Model(Flow("I", "R", "gamma", noise="sigma"))


def assert_mean(values, mean):
    assert abs(np.mean(values) - mean) < 4.5 * stats.sem(np.ravel(values))


@pytest.mark.parametrize(
    "engine",
    [
        Counts(dt=1),
        *(pytest.param(e, marks=pytest.mark.thorough) for e in (Counts(dt=0.1), Agents(dt=0.5))),
    ],
)
def test_white_noise_has_the_moments_of_a_gamma_process_whatever_the_step(engine):
    setup = Setup(
        DECAY, {"gamma": 0.3, "sigma": 1.2}, {"I": 200}, days=4, strata=Strata(["a", "b"])
    )
    left = run(setup, engine, replicates=4000, seed=1).I[:, -1].values / 100
    assert_mean(left[:, 0], (1 + 0.3 * 1.2**2) ** (-4 / 1.2**2))
    assert_mean(left.prod(1), (1 + 0.6 * 1.2**2) ** (-4 / 1.2**2))  # as strata share the noise


def drifting(days=30, **drift):
    return Setup(
        Model(Birth("S", "born")), {"born": 50}, {"S": 1}, days=days, drift={"born": Drift(**drift)}
    )


def test_a_drift_reverts_to_its_mean_and_drives_the_rate():
    runs = run(drifting(sd=0.4, memory=5), Counts(), replicates=3000, seed=1)
    x = np.log(runs.born_drift.values)
    assert not x[:, 0].any()
    assert_mean(x[:, 2] ** 2, 0.16 * (1 - np.exp(-4 / 5)))
    assert_mean(x[:, 25] * x[:, 30], 0.16 * np.exp(-1))
    means = 50 * runs.born_drift.values[:, :-1]
    assert_mean((runs.S_births.values[:, 1:] - means) ** 2 / means, 1)


@pytest.mark.thorough
def test_heavy_tails_are_student_s():
    runs = run(drifting(sd=0.1, memory=0, tails=4), Counts(), replicates=300, seed=1)
    shocks = np.log(runs.born_drift.values[:, 1:]).ravel() / 0.1 * np.sqrt(2)
    assert stats.kstest(shocks, stats.t(4).cdf).pvalue > 1e-3


@pytest.mark.thorough
def test_every_random_engine_follows_the_same_path_of_a_drift():
    model, change = Model(Flow("I", "R", "gamma")), Change("gamma", factor=2, start=3)
    drift = {"gamma": Drift("spread", 3)}
    setup = Setup(
        model,
        {"gamma": 0.05, "spread": 0.8},
        {"I": 4000},
        days=6,
        drift=drift,
        interventions=[change],
    )
    engines = Counts(), Agents(), Gillespie(), Hybrid(threshold=1)
    for result in (results := [run(setup, engine, seed=3).isel(replicate=0) for engine in engines]):
        np.testing.assert_allclose(result.gamma_drift, results[0].gamma_drift)
        left = np.exp(-0.05 * result.gamma_drift[:6].values @ [1, 1, 1, 2, 2, 2])
        assert abs(result.I[-1] - 4000 * left) < 4.5 * np.sqrt(4000 * left * (1 - left))
    swept = np.log(sweep(setup, Counts(), {"spread": [0.4, 0.8]}, seed=3).gamma_drift)
    np.testing.assert_allclose(2 * swept[0], swept[1])
    assert swept.std() > 0.1


@pytest.mark.thorough
def test_rt_follows_the_drift_of_each_run():
    rates, drift = {"beta": 0.4, "gamma": 0.2}, {"beta": Drift(0.5, 3)}
    setup = Setup(catalogue.sir, rates, {"S": 990, "I": 10}, days=9, drift=drift)
    runs = run(setup, Counts(dt=1), replicates=2)
    np.testing.assert_allclose(rt(setup, runs), 2 * runs.beta_drift * runs.S / 1000)
    assert runs.beta_drift.std() > 0.1


def test_engines_that_cannot_take_noise_say_so():
    setup = Setup(DECAY, {"gamma": 0.3, "sigma": 1}, {"I": 100}, days=4, strata=Strata(["a", "b"]))
    with pytest.warns(ModelWarning, match="leaves out the noise in flow 'I_to_R'"):
        Ode().prepare(setup)
    for engine in Gillespie(), Hybrid(threshold=5):
        with pytest.raises(InputError, match=f"white noise, which {engine.name} cannot take"):
            engine.prepare(setup)
    for sigma, fault in (-1, "is negative"), ([1, 2], "differs by stratum"):
        with pytest.raises(InputError, match=f"the noise of flow 'I_to_R' {fault}"):
            Counts().prepare(setup.with_values({"sigma": sigma}))


@pytest.mark.thorough
def test_the_default_step_holds_the_mean_of_those_who_enter_a_noisy_flow():
    model = Model(Flow("A", "B", 0.3), Flow("B", "C", 1, noise=1))
    found = run(Setup(model, {}, {"A": 2000}, days=3), Counts(), replicates=40_000).B[:, -1]
    rate = np.log(2)
    exact = 2000 * 0.3 / (rate - 0.3) * (np.exp(-0.9) - np.exp(-3 * rate))
    assert abs(found.mean() - exact) < 0.01 * exact + 3 * stats.sem(found)
