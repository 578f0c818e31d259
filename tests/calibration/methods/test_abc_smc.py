import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epimodels
from agents import Agents
from calibration import Abc, Observation, fit, load_fit
from calibration.methods import abc_smc
from calibration.methods.abc_proposals import Proposal
from epimodels import Counts, Flow, InputError, Model, ModelWarning, Setup, catalogue
from epimodels.execution import results
from epimodels.execution.checkpoints import resumable
from metapop import Hybrid, Region, read_links, read_places
from tests.calibration.school import BOUNDS, DATA, SCHOOL, assert_near_truth

# Thirty people recover or die. Its exact law is multinomial, so NumPy can stand in for it.
WARD = Setup(Model(Flow("I", "R", "gamma"), Flow("I", "D", "mu")), {}, {"I": 30}, days=4)
RECOVERED, DEAD = np.array([7, 11, 15, 16]), np.array([2, 4, 5, 7])
RECORDS = [
    Observation(range(1, 5), RECOVERED, of="R", noise="none"),
    Observation(range(1, 5), DEAD, of="D"),
]
RATES = {"gamma": (0.02, 1), "mu": (0, 0.6)}
TOLERANCE = 0.4


def ward_fit(**settings):
    method = Abc(**{"particles": 1500, "tolerance": TOLERANCE} | settings)
    return fit(WARD, RECORDS, RATES, method=method, engine=Counts(dt=1), seed=3)


@pytest.fixture(scope="module")
def rejection():
    rng, runs = np.random.default_rng(0), 400_000
    gamma, mu = (rng.uniform(*bounds, runs) for bounds in RATES.values())
    recovered, dead, squares = 0, 0, 0
    for day in range(4):
        leaving = rng.binomial(30 - recovered - dead, 1 - np.exp(-gamma - mu))
        cured = rng.binomial(leaving, gamma / (gamma + mu))
        recovered, dead = recovered + cured, dead + leaving - cured
        squares += (recovered**0.5 - RECOVERED[day] ** 0.5) ** 2
        squares += (rng.poisson(dead) ** 0.5 - DEAD[day] ** 0.5) ** 2
    close = np.sqrt(squares / 8) <= TOLERANCE
    return {"gamma": gamma[close], "mu": mu[close]}


def assert_matches(found, rejection):
    assert found.converged
    for name, kept in rejection.items():
        # Resampling to equal weights adds its own error.
        error = np.sqrt(1 / found.diagnostics["ess"] + 1 / 1500 + 1 / len(kept))
        assert found.draws[name].mean() == pytest.approx(kept.mean(), abs=4 * kept.std() * error)
        for share in 0.1, 0.5, 0.9:
            below = (found.draws[name] < np.quantile(kept, share)).mean()
            assert below == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share)) * error)


@pytest.mark.thorough
@pytest.mark.parametrize("start", ["prior", pytest.param("ode", marks=pytest.mark.slow)])
def test_it_matches_brute_force_rejection(rejection, start):
    assert_matches(ward_fit(start=start), rejection)


@pytest.mark.thorough
def test_a_start_in_the_wrong_place_does_not_bias_it(rejection, monkeypatch):
    astray = Proposal(np.array([[0.9, 0.6]]), np.ones(1), 0.05**2 * np.eye(2))
    monkeypatch.setattr(abc_smc, "_around_ode_fit", lambda *_: astray)
    assert_matches(ward_fit(start="ode"), rejection)


def test_an_interrupted_search_resumes_to_the_same_answer(tmp_path, monkeypatch):
    calls, simulate = [], abc_smc._round

    def counted(*arguments):
        calls.append(None)
        if len(calls) == last_call:
            raise KeyboardInterrupt
        return simulate(*arguments)

    monkeypatch.setattr(abc_smc, "_round", counted)
    last_call = None
    whole = ward_fit()
    rounds, last_call = len(calls), len(calls) + 9
    with pytest.raises(KeyboardInterrupt), resumable(tmp_path, every=0):
        ward_fit()
    with resumable(tmp_path, every=0):
        resumed = ward_fit()
    assert resumed.draws.equals(whole.draws)
    assert len(calls) == 2 * rounds + 1


@pytest.mark.slow
def test_a_killed_search_resumes_in_another_process(tmp_path):
    script = (
        "import sys; from epimodels import resumable\n"
        "from tests.calibration.methods.test_abc_smc import ward_fit\n"
        "with resumable(sys.argv[1], every=0): ward_fit(particles=8000).save(sys.argv[2])"
    )
    command = [sys.executable, "-c", script, tmp_path / "kept", tmp_path / "fit.nc"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    with subprocess.Popen(command, env=environment) as first:
        while first.poll() is None and not list(tmp_path.glob("kept/*.npz")):
            time.sleep(0.01)
        time.sleep(0.3)
        first.kill()
    assert first.returncode != 0
    second = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    assert "Resuming" in second.stderr
    assert load_fit(tmp_path / "fit.nc").draws.equals(ward_fit(particles=8000).draws)


def test_a_search_that_runs_out_of_simulations_has_not_converged():
    with pytest.warns(ModelWarning, match="simulations ran out"):
        assert not ward_fit(simulations=4000).converged


def test_an_unknown_may_not_change_the_number_of_agents():
    with pytest.raises(InputError, match="how many agents"):
        fit(SCHOOL, DATA, BOUNDS | {"I": (1, 9)}, method="abc", engine=Agents(dt=1))


def two_towns():
    places = read_places(pd.DataFrame({"name": ["A", "B"], "population": 1000}))
    links = pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [7]})
    return Region(places, read_links(links, places))


@pytest.mark.parametrize(
    "engine",
    [
        Agents(dt=0.5),
        pytest.param(Counts(dt=0.5), marks=pytest.mark.slow),
        pytest.param(Hybrid(["A"], dt=0.5), marks=pytest.mark.slow),
    ],
    ids=lambda engine: engine.name,
)
def test_known_values_are_recovered(engine):
    region, truth = two_towns() if engine.name == "hybrid" else None, {"beta": 0.9, "gamma": 0.3}
    setup = Setup(catalogue.sir, truth, {"S": 980, "I": 20}, days=20, region=region)
    ill = results.total(epimodels.run(setup, engine, seed=1))["I"].values[0, 1:]
    data = Observation(range(1, 21), ill, of="I", noise="none")
    method = Abc(particles=200, min_acceptance=0.1)
    found = fit(setup, data, {"beta": (0.2, 3), "gamma": (0.05, 1)}, method=method, engine=engine)
    assert found.converged
    assert found.log_likelihood is None
    assert_near_truth(found, truth, errors=3)
    assert (found.estimates["high"] < 1.7 * found.estimates["low"]).all()
