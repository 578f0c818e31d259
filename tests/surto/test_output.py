import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import surto
from epimodels import ComputeError, InputError
from epimodels.io.storage import load_dataset, save_dataset
from surto.report.page import Page


def output(level, places=(), **extra_files):
    result = xr.Dataset({"I": (("replicate", "day"), np.full((2, 3), level))})
    result = result.expand_dims(place=list(places)) if places else result
    summary = {"format": 1, "versions": {"surto": "0"}, "seed": level, "device": "cpu"}
    page = Page("A", f"Level {level}")
    return surto.Output(result, summary | {"warnings": []}, page, None, extra_files)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_saved_output_loads_again(tmp_path):
    made = output(1, ["Ilhéus", "=A1"])
    made.summary["gap"] = np.array([np.nan, 2])
    made.save(tmp_path)
    result, summary = surto.load_output(tmp_path)
    xr.testing.assert_identical(result, made.result)
    assert (summary["seed"], summary["gap"]) == (1, [None, 2])


def test_a_new_result_leaves_nothing_of_the_old_and_all_of_the_users(tmp_path):
    output(1, ["A"]).save(tmp_path / "used")
    output(2).save(tmp_path / "fresh")
    (tmp_path / "used/notes.txt").write_text("mine")
    output(2).save(tmp_path / "used")
    assert contents(tmp_path / "used") == contents(tmp_path / "fresh") | {"notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["places.csv", "series.csv", "summary.json"])
@pytest.mark.parametrize("beside_a_result", [False, True])
def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path, name, beside_a_result):
    if beside_a_result:
        output(1, ["A"]).save(tmp_path)
    (tmp_path / name).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name} was not written by surto"):
        output(2, ["A"]).save(tmp_path)
    assert contents(tmp_path) == before


def test_a_summary_cannot_claim_files_outside_its_folder(tmp_path):
    output(1).save(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    (tmp_path / "kept.csv").write_bytes((tmp_path / "out/series.csv").read_bytes())
    summary["files"]["../kept.csv"] = summary["files"]["series.csv"]
    (tmp_path / "out/summary.json").write_text(json.dumps(summary))
    output(2).save(tmp_path / "out")
    assert (tmp_path / "kept.csv").exists()


@pytest.mark.thorough
def test_a_kill_mid_write_loses_nothing(tmp_path):
    output(1).save(tmp_path)
    before = contents(tmp_path)
    script = (
        "import os, runpy, sys\n"
        "output = runpy.run_path(sys.argv[1])['output']\n"
        "output(2, last=lambda path: os._exit(9)).save(sys.argv[2])"
    )
    killed = subprocess.run([sys.executable, "-c", script, __file__, tmp_path], check=False)
    assert killed.returncode == 9
    assert list(tmp_path.glob(".surto-draft-*/*/series.csv"))
    assert contents(tmp_path) == before
    output(3).save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(before)


@pytest.mark.parametrize("moves", range(4))
def test_a_death_between_renames_is_finished_on_loading(tmp_path, monkeypatch, moves):
    output(1, ["A"]).save(tmp_path / "out")
    output(2).save(tmp_path / "whole")
    replace, allowed = Path.replace, iter(range(moves))

    def dying(path, target):
        if path != target and next(allowed, None) is None:
            raise SystemExit
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        with pytest.raises(SystemExit):
            output(2).save(tmp_path / "out")
    assert surto.load_output(tmp_path / "out").summary["seed"] == 2
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    output(1).save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ComputeError, match="the disk is full"):
        output(2, last=lambda path: Path("/dev/full").write_text("x")).save(tmp_path)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == len(before)


def test_a_newer_format_is_refused(tmp_path):
    made = output(1)
    made.summary["format"] = 2
    (tmp_path / "summary.json").write_text(json.dumps(made.summary))
    made.result.assign_attrs(format=2).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    for attempt in surto.load_output, output(1).save, lambda at: load_dataset(at / "new.nc"):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            attempt(tmp_path)


def test_a_damaged_result_is_named(tmp_path):
    save_dataset(output(1).result, tmp_path / "r.nc")
    (tmp_path / "r.nc").write_bytes((tmp_path / "r.nc").read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        load_dataset(tmp_path / "r.nc")
