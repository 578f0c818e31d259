"""Runs that share the cores, resume part way, or are too large to hold."""

import copy
import errno
import io
import pickle

import jax
import pandas as pd
import pytest
import xarray as xr

import epimodels
import metapop
from agents import Agents, Network, graphs
from epimodels import ComputeError, Counts, Setup, Strata, Vaccination, catalogue
from epimodels.execution import checkpoints, day_chunks, ensemble
from epimodels.io import storage
from epimodels.support import machines

SIR = Setup(catalogue.sir, {}, {"S": 480, "I": 20}, days=12, interventions=[Vaccination(doses=5)])


def two_towns():
    places = metapop.read_places(pd.DataFrame({"name": ["A", "B"]}))
    links = metapop.read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [3]}), places)
    more = {"region": metapop.Region(places, links), "strata": Strata(["young", "old"])}
    return Setup(catalogue.sir, {}, {"S": 480, "I": 20}, days=6, start="2024-01-01", **more)


def test_the_cores_change_no_replicate_and_leave_jax_as_it_was(monkeypatch):
    found, devices = [], [*jax.local_devices()]
    for cores in 1, 3:
        monkeypatch.setattr(machines, "cores", lambda cores=cores: cores)
        with epimodels.running_on("cpu"):
            found.append(epimodels.run(SIR, Counts(dt=1), replicates=5, seed=4))
    xr.testing.assert_identical(*found)
    assert jax.local_devices() == jax.local_devices(backend="cpu") == devices


@pytest.mark.parametrize("replicates", [1, pytest.param(3, marks=pytest.mark.thorough)])
def test_a_long_run_goes_on_from_its_last_saved_day(replicates, tmp_path, monkeypatch, capsys):
    engine = Agents(Network(graphs.erdos_renyi(500, 6)), dt=0.5)
    monkeypatch.setattr(day_chunks, "_CHUNK_WORK", 1)
    whole, chunks, days = epimodels.run(SIR, engine, replicates=replicates), day_chunks.chunks, []

    def watched(*arguments):
        for chunk in chunks(*arguments):
            if chunk[0] == stop_at:
                raise KeyboardInterrupt
            days.append(chunk[0])
            yield chunk

    monkeypatch.setattr(day_chunks, "chunks", watched)
    monkeypatch.setattr(machines, "cores", lambda: 1)
    stop_at = 8
    with pytest.raises(KeyboardInterrupt), epimodels.resumable(tmp_path, every=0):
        epimodels.run(SIR, engine, replicates=replicates)
    stop_at, days = None, []
    with epimodels.resumable(tmp_path, every=0):
        other = epimodels.run(SIR, engine, replicates=replicates, seed=1)
        resumed = epimodels.run(SIR, engine, replicates=replicates)
    xr.testing.assert_identical(resumed, whole)
    assert days == [*range(13), *range(8, 13)] and not other.equals(whole)
    assert "had reached day 7" in capsys.readouterr().err and not checkpoints.pieces(tmp_path)


@pytest.fixture
def on_disk(monkeypatch):
    for module in ensemble, storage:
        monkeypatch.setattr(module, "LARGE_BYTES", 100)
    setup, engine = two_towns(), Counts(dt=1)
    runs = ensemble.run_prepared(setup, engine, engine.prepare(setup), 3, 0, may_use_disk=True)
    return runs, epimodels.run(setup, engine, replicates=3)


def test_a_result_on_disk_is_the_same_however_it_is_read(on_disk, tmp_path):
    runs, held = on_disk
    some = {"replicate": [2, 0], "day": slice(None, None, -2), "place": 1}
    xr.testing.assert_identical(runs.isel(some), held.isel(some))
    epimodels.save_dataset(runs, tmp_path / "runs.nc")
    assert not runs["I"].variable._in_memory
    stored = epimodels.load_dataset(tmp_path / "runs.nc")
    for found in stored, copy.deepcopy(runs), pickle.loads(pickle.dumps(runs)), runs:
        xr.testing.assert_identical(found, held)
    runs["I"][0] = 0
    assert not runs["I"][0].any() and runs["I"][1].equals(held["I"][1])


def test_a_disk_that_fills_under_a_large_result_is_named(on_disk, tmp_path, monkeypatch):
    class Small(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > 9000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    monkeypatch.setattr(storage, "_Forbearing", type("Both", (storage._Forbearing, Small), {}))
    with pytest.raises(ComputeError, match="the disk is full"):
        epimodels.save_dataset(on_disk[0], tmp_path / "runs.nc")
    assert not [*tmp_path.iterdir()]
