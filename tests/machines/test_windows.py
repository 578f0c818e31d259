"""What Windows does differently, simulated."""

import errno
import os
import sys
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import surto
from epimodels import ComputeError, Counts, InputError, Setup, catalogue, run, save_dataset
from epimodels.support import limits
from surto import cli
from tests.surto.test_output import contents, output


@pytest.fixture
def opened(monkeypatch):
    """The paths that another program holds open: they can be read, but not renamed or removed."""
    held = set()

    def refusing(call):
        def guarded(*paths, **options):
            for path in held.intersection(map(Path, paths)):
                raise PermissionError(errno.EACCES, "used by another process", str(path))
            return call(*paths, **options)

        return guarded

    for name in "replace", "rename", "unlink":
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return held


@pytest.mark.parametrize("name", ["series.csv", "places.csv", "report.html", "summary.json"])
def test_an_open_file_leaves_both_results_whole(tmp_path, opened, name):
    out = tmp_path / "out"
    output(1, ["A"]).save(out)
    output(2).save(tmp_path / "whole")
    before = contents(out)
    opened.add(out / name)
    for attempt in output(2).save, surto.load_output:
        with pytest.raises(ComputeError, match=f"{name} is open in another program.*Close it"):
            attempt(out)
        assert contents(out) == before
    opened.clear()
    assert surto.load_output(out).summary["seed"] == 2
    assert contents(out) == contents(tmp_path / "whole")


def test_a_file_opened_during_the_renames_loses_nothing(tmp_path, opened, monkeypatch):
    output(1).save(tmp_path)
    replace = Path.replace

    def opening(path, target):
        if path != target:
            opened.add(tmp_path / "series.csv")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", opening)
        with pytest.raises(ComputeError, match=r"series\.csv is open in another program"):
            output(2).save(tmp_path)
    opened.clear()
    assert (surto.load_output(tmp_path).result["I"] == 2).all()


def test_a_command_names_an_open_file_before_it_works(tmp_path, opened):
    output(1).save(tmp_path)
    opened.add(tmp_path / "series.csv")
    done = CliRunner().invoke(cli.app, ["run", "unread.toml", "--out", str(tmp_path)])
    assert done.exit_code == 2 and "series.csv is open in another program" in done.stderr


def test_a_lone_result_that_is_open_stays(tmp_path, opened):
    save_dataset(output(1).result, tmp_path / "a.nc")
    before = contents(tmp_path)
    opened.add(tmp_path / "a.nc")
    with pytest.raises(ComputeError, match="Close it if another program has it open"):
        save_dataset(output(2).result, tmp_path / "a.nc")
    assert contents(tmp_path) == before and len(list(tmp_path.iterdir())) == 1


def test_memory_is_guarded_without_the_calls_of_unix(monkeypatch):
    monkeypatch.delenv("SURTO_MEMORY_GB", raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", ())
    assert limits.memory_limit() == psutil.virtual_memory().total
    setup = Setup(catalogue.sir, {}, {"S": 99, "I": 1}, days=1000)
    with pytest.raises(InputError, match="replicates would fit"):
        run(setup, Counts(dt=1), replicates=10**9)


@pytest.mark.parametrize(
    ("word", "system", "typed"),
    [
        (r"runs\flu.toml", "nt", r"runs\flu.toml"),
        (r"my runs\flu.toml", "nt", r'"my runs\flu.toml"'),
        ("my runs/flu.toml", "posix", "'my runs/flu.toml'"),
    ],
)
def test_the_next_command_is_quoted_for_the_shell_at_hand(word, system, typed):
    assert cli._quoted(word, system) == typed
