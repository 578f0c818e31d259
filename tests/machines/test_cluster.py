import os

import psutil
import pytest
import xarray as xr

import calibration
import epimodels
from agents import Agents
from epimodels import Counts, Setup, catalogue, run, running_on, sweep
from epimodels.execution import batches

pytestmark = pytest.mark.thorough

distributed = pytest.importorskip("distributed")

SETUP = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=20)


@pytest.fixture(scope="module")
def client():
    # With no dashboard the scheduler still serves its health page, so that takes a free port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_sweep_on_a_cluster_is_that_of_one_process(client):
    values = {"beta": [0.2, 0.3, 0.4]}
    with distributed.get_task_stream(client) as tasks, running_on(cluster=client.scheduler.address):
        found = sweep(SETUP, Counts(dt=1), values, replicates=4)
    xr.testing.assert_identical(found, sweep(SETUP, Counts(dt=1), values, replicates=4))
    assert any(task["key"].startswith("work_on") for task in tasks.data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (chains|draws|fit did):epimodels.ModelWarning")
@pytest.mark.parametrize(
    "method",
    [
        calibration.Abc(particles=100, tolerance=1.5),
        calibration.If2(particles=200, starts=2, iterations=10),
        calibration.Pmmh(chains=2, warmup=50, draws=100),
    ],
    ids=lambda method: method.name,
)
def test_a_fit_on_a_cluster_is_that_of_one_process(client, method):
    data = calibration.Observation([5, 10, 15], [25, 70, 150], of="I")
    how = {"method": method, "engine": Counts(dt=1)}
    with distributed.get_task_stream(client) as tasks, running_on(cluster=client):
        found = calibration.fit(SETUP, data, {"beta": (0.1, 1)}, **how)
    alone = calibration.fit(SETUP, data, {"beta": (0.1, 1)}, **how)
    xr.testing.assert_identical(found.draws, alone.draws)
    assert any(task["key"].startswith("work_on") for task in tasks.data)


@pytest.mark.slow
def test_a_forecast_on_a_cluster_is_that_of_one_process(client):
    data = calibration.Observation(
        [*range(6)] * 2, range(20, 32), of="x", by_place=[*"AAAAAABBBBBB"]
    )
    with distributed.get_task_stream(client) as tasks, running_on(cluster=client):
        found = calibration.forecast(data, particles=200).quantiles
    xr.testing.assert_identical(found, calibration.forecast(data, particles=200).quantiles)
    assert any(task["key"].startswith("work_on") for task in tasks.data)


def test_an_error_on_a_worker_keeps_its_message(client):
    with running_on(cluster=client), pytest.raises(epimodels.InputError, match="negative on day"):
        run(SETUP.with_values({"beta": "0.3 * (I < 12) - 0.1"}), Counts(dt=1), replicates=2)


def test_an_ensemble_survives_a_killed_worker(client, monkeypatch):
    alone = run(SETUP, Agents(dt=1), replicates=40, seed=1, memory=1)
    each, before = batches.each, set(client.run(os.getpid).values())

    def killing(*arguments):
        for number, found in enumerate(each(*arguments)):
            if number == 2:
                psutil.Process(min(before)).kill()
            yield found

    monkeypatch.setattr(batches, "each", killing)
    with running_on("cpu", cluster=client):
        found = run(SETUP, Agents(dt=1), replicates=40, seed=1, memory=1)
    xr.testing.assert_identical(found, alone)
    assert min(before) not in client.run(os.getpid).values()
