import jax
import numpy as np
import pytest
import xarray as xr

import agents
import epimodels
from agents import Agents
from epimodels import Birth, Death, Flow, Infection, Model, Ode, Setup, catalogue, run
from epimodels.execution import day_chunks
from tests.support import assert_flows_add_up, assert_share, worst_gap

VITAL = Model(
    Infection("S", "I", 0.5, by="I"),
    Flow("I", "R", 0.15),
    Flow("I", "D", 0.05),
    Birth("S", "0.03 * N"),
    *(Death(name, 0.02) for name in "SIR"),
    dead="D",
)
SMALL = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=20)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "parameters", "days"),
    [
        (catalogue.sir, {"beta": 1.69, "gamma": 0.476}, 20),
        (catalogue.seirs, {"beta": 0.5, "sigma": 0.25, "gamma": 0.2}, 120),
        (VITAL, {}, 60),
    ],
)
def test_half_a_million_agents_follow_the_ode_at_the_default_step(model, parameters, days):
    setup = Setup(model, parameters, {"S": 498_000, "I": 2000}, days=days)
    runs = run(setup, Agents(), replicates=6, seed=1)
    assert worst_gap(runs, run(setup, Ode())) < 0.02
    assert_flows_add_up(runs)


def test_the_words_hold_what_the_counts_say():
    kernel = Agents(dt=1).prepare(Setup(VITAL, {}, {"S": 900, "I": 100}, days=20))
    key = jax.random.key(0)
    state, _ = jax.jit(lambda: kernel.advance(kernel.init(key), 0, 20, key))()
    census = np.bincount(kernel.layout.unpack(state.inner.words)["state"])
    assert census[:4].tolist() == state.counts.ravel().tolist()


def test_competing_exits_follow_their_rates_at_a_coarse_step():
    model = Model(Flow("I", "R", 1.5), Flow("I", "D", 0.5))
    result = agents.simulate(model, {}, {"I": 200_000}, days=1, dt=1)
    assert_share(result.I[0, 1], 200_000, np.exp(-2))
    assert_share(result.D[0, 1], 200_000, (1 - np.exp(-2)) / 4)


def test_the_exposed_do_not_transmit():
    result = agents.simulate(catalogue.seirs, {"sigma": 0}, {"S": 500, "E": 500}, days=20, dt=1)
    assert result.infection.sum() == 0


def test_a_replicate_depends_only_on_its_seed_and_number():
    together = run(SMALL, Agents(dt=0.5), replicates=5, seed=3)
    one_by_one = run(SMALL, Agents(dt=0.5), replicates=3, seed=3, memory=1)
    xr.testing.assert_identical(together.isel(replicate=slice(3)), one_by_one)
    assert len(np.unique(together.R.values, axis=0)) == 5
    assert not together.equals(run(SMALL, Agents(dt=0.5), replicates=5, seed=4))


def test_a_run_cut_into_legs_is_the_same_run(monkeypatch):
    whole = run(SMALL, Agents(dt=0.5))
    monkeypatch.setattr(day_chunks, "_CHUNK_WORK", 1)
    xr.testing.assert_identical(run(SMALL, Agents(dt=0.5)), whole)


def test_new_values_and_steps_do_not_recompile(caplog):
    run(SMALL, Agents(dt=0.5))
    with jax.log_compiles():
        run(SMALL.with_values({"beta": 0.7, "S": 980, "I": 20}), Agents(dt=0.25), seed=9)
    assert not caplog.records


def test_births_beyond_the_capacity_stop_the_run():
    with pytest.raises(epimodels.ComputeError, match="larger capacity"):
        run(Setup(VITAL, {}, {"S": 1000}, days=50), Agents(dt=1, capacity=1100))


def test_shares_are_refused_and_rounding_is_reported():
    with pytest.raises(epimodels.InputError, match="whole people"):
        agents.simulate(catalogue.sir, {}, {"S": 0.99, "I": 0.01}, days=20, dt=1)
    with pytest.warns(epimodels.ModelWarning, match="I from 0.4 to 0"):
        agents.simulate(catalogue.sir, {}, {"S": 1000, "I": 0.4}, days=20, dt=1)
