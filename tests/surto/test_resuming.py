"""Ensembles that are killed, interrupted, or too large to start."""

import contextlib
import re
import signal
import subprocess
import sys

import pytest
import xarray as xr

import epimodels
import surto
from epimodels.execution import checkpoints, ensemble
from epimodels.support import progress

SCENARIO = """
engine = "counts"
days = 10
dt = 1
replicates = 6
model = { name = "sir" }
initial = { S = 990, I = 10 }
"""
KILLED_IN_THE_FOURTH_BATCH = """
import functools, itertools, os
from epimodels.execution import checkpoints, ensemble
from surto.cli import main

run, calls = ensemble.run_batch, itertools.count()
ensemble.run_batch = lambda *given: run(*given) if next(calls) < 3 else os._exit(9)
ensemble.batches.room = ensemble.batches.lanes = lambda *_, **__: 1
checkpoints.resumable = functools.partial(checkpoints.resumable, every=0)
main()
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "sir.toml").write_text(SCENARIO)
    return tmp_path / "sir.toml"


class Batches:
    """Runs replicates one at a time, counts them, and can press Ctrl-C."""

    def __init__(self):
        self.run, self.count, self.stop_at = ensemble.run_batch, 0, None

    def __call__(self, *given):
        if self.count == self.stop_at:
            self.count, self.stop_at = 0, None
            signal.raise_signal(signal.SIGINT)
        self.count += 1
        return self.run(*given)


@pytest.fixture
def batches(monkeypatch):
    for name in "room", "lanes":
        monkeypatch.setattr(ensemble.batches, name, lambda *_, **__: 1)
    monkeypatch.setattr(ensemble, "run_batch", counter := Batches())
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield counter
    signal.signal(signal.SIGINT, previous)


def simulate(scenario, **changes):
    loaded = surto.load(scenario, changes)
    return epimodels.run(loaded.setup, loaded.build_engine(), replicates=6, seed=loaded.seed)


@pytest.mark.thorough
def test_a_killed_ensemble_resumes_to_the_same_result(command, scenario, batches):
    out = scenario.with_name("out")
    words = [sys.executable, "-c", KILLED_IN_THE_FOURTH_BATCH, "run", scenario, "--out", out]
    assert subprocess.run(words, check=False).returncode == 9
    assert [path.name for path in out.iterdir()] == [".surto-unfinished"]
    done = command("run", scenario)
    assert (done.exit_code, batches.count, "Resuming: 3" in done.stderr) == (0, 3, True)
    xr.testing.assert_equal(surto.load_output(out).result, simulate(scenario))
    assert not list(out.glob(".*"))


def test_ctrl_c_keeps_the_earlier_result_and_the_finished_batches(command, scenario, batches):
    command("run", scenario, seed=1)
    batches.count, batches.stop_at = 0, 4
    stopped = command("run", scenario, seed=2)
    assert (stopped.exit_code, stopped.summary["seed"]) == (130, 1)
    assert "run the same command to resume" in stopped.stderr
    assert (command("run", scenario, seed=2).summary["seed"], batches.count) == (2, 2)


def interrupt(scenario, batches):
    batches.stop_at = 2
    with pytest.raises(KeyboardInterrupt), checkpoints.resumable(scenario.with_name("kept")):
        simulate(scenario)
    return checkpoints.pieces(scenario.with_name("kept"))


@pytest.mark.parametrize("change", [{"seed": 1}, {"parameters.beta": 0.31}, {"dt": 0.5}])
def test_another_run_takes_none_of_the_kept_batches(scenario, batches, change):
    assert len(interrupt(scenario, batches)) == 1
    with checkpoints.resumable(scenario.with_name("kept")):
        simulate(scenario, **change)
    assert batches.count == 6


def test_models_that_differ_only_in_a_formula_are_told_apart():
    def identity(rate):
        model = epimodels.Model(epimodels.Flow("I", "R", rate))
        kernel = epimodels.Counts(dt=1).prepare(epimodels.Setup(model, {"g": 1}, {"I": 9}, days=2))
        return checkpoints.Journal({"I": xr.DataArray([[0]]).values}, kernel, 0)._run

    assert identity("g / 2") == identity("g / 2") != identity("g / 3")


def test_a_damaged_batch_runs_again(scenario, batches):
    (piece,) = interrupt(scenario, batches)
    piece.write_bytes(piece.read_bytes()[:-200])
    with checkpoints.resumable(piece.parent):
        resumed = simulate(scenario)
    assert batches.count == 6
    xr.testing.assert_equal(resumed, simulate(scenario))


def test_what_is_said_to_fit_does(command, scenario, batches, monkeypatch):
    monkeypatch.setenv("SURTO_MEMORY_GB", "0.00001")
    refused = command("run", scenario, replicates=10**9)
    assert (refused.exit_code, batches.count) == (2, 0)
    fitting = int(re.search(r"About (\d+) replicates would fit", refused.stderr)[1])
    assert command("run", scenario, replicates=fitting).exit_code == 0
    assert command("run", scenario, replicates=2 * fitting).exit_code == 2


def test_too_many_agents_are_refused_before_any_is_made(command, scenario, batches, monkeypatch):
    monkeypatch.setenv("SURTO_MEMORY_GB", "1")
    refused = command("run", scenario, "--set=initial.S=2e9", engine="agents")
    assert (refused.exit_code, batches.count, "would fit" in refused.stderr) == (2, 0, True)


def test_a_snapshot_serves_only_its_own_search(tmp_path):
    with checkpoints.resumable(tmp_path / "kept", every=0):
        checkpoints.Snapshot("abc", 1).save({"tried": [3, 4]})
        assert checkpoints.Snapshot("abc", 1).load()["tried"].tolist() == [3, 4]
        assert checkpoints.Snapshot("abc", 2).load() is None
    assert not (tmp_path / "kept").exists()


def test_only_the_work_of_an_earlier_run_is_said_to_resume(tmp_path, capsys):
    with contextlib.suppress(KeyboardInterrupt), checkpoints.resumable(tmp_path, every=0):
        checkpoints.Snapshot("abc").save({"tried": [3]})
        checkpoints.Snapshot("abc").announce("in this run")
        raise KeyboardInterrupt
    with checkpoints.resumable(tmp_path), progress.quiet(False):
        checkpoints.Snapshot("abc").announce("in an earlier one")
    assert capsys.readouterr().err == "Resuming: in an earlier one\n"
