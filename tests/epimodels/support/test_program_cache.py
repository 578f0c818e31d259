"""The programs that surto keeps on disk, and what a new process need not do."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from epimodels.support import program_cache
from epimodels.support.compiling import program


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SURTO_CACHE", str(tmp_path))
    return tmp_path / "programs"


@pytest.fixture
def compiles(monkeypatch):
    calls, compile_ = [], jax.stages.Lowered.compile

    def counted(lowered, *options):
        calls.append(lowered)
        return compile_(lowered, *options)

    monkeypatch.setenv("SURTO_CACHE", "")
    anew(lambda x, y: x)  # the compiler's options are tried once
    monkeypatch.setattr(jax.stages.Lowered, "compile", counted)
    return calls


def anew(function):
    """As a new process would call it."""
    return float(program(function)(np.array(2.0), np.array(5.0)))


def test_a_program_is_compiled_once_and_no_other_stands_in_for_it(compiles, folder):
    assert [anew(lambda x, y: 3 * x) for _ in range(2)] == [6, 6] and len(compiles) == 1
    assert (anew(lambda x, y: 3 * y), anew(lambda x, y: 3.000001 * x)) == (15, 6.000002)
    assert len(compiles) == len([*folder.iterdir()]) == 3
    assert float(jax.jit(lambda x: 7 * x)(1.0)) == 7 and len([*folder.iterdir()]) == 3


def test_long_constants_tell_programs_apart(folder):
    tables = np.zeros((2, 100_000))
    tables[1, 54_321] = 1
    assert [anew(lambda x, y, own=own: (x * own).sum()) for own in tables] == [0, 2]


def test_a_damaged_file_is_compiled_again(compiles, folder):
    anew(lambda x, y: x + y)
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))
    assert [anew(lambda x, y: x + y) for _ in range(2)] == [7, 7] and len(compiles) == 2


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="files have no owner's number here")
def test_the_folder_is_private_and_anothers_is_not_read(compiles, folder, monkeypatch):
    folder.mkdir(mode=0o755)
    anew(lambda x, y: x - y)
    assert folder.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert anew(lambda x, y: x - y) == -3 and len(compiles) == 2


def test_the_least_recently_used_go_and_other_files_stay(compiles, folder, monkeypatch):
    anew(lambda x, y: 2 * x + y)
    (first,) = folder.iterdir()
    anew(lambda x, y: 3 * x + y)
    (second,) = {*folder.iterdir()} - {first}
    (notes := folder / "notes.txt").write_bytes(bytes(10**6))
    for path, moment in (first, 1), (second, 2), (notes, 0):
        os.utime(path, (moment, moment))
    anew(lambda x, y: 2 * x + y)
    monkeypatch.setattr(program_cache, "MOST_BYTES", 2.5 * first.stat().st_size)
    anew(lambda x, y: 4 * x + y)
    assert (first.exists(), second.exists(), notes.exists()) == (True, False, True)


@pytest.mark.parametrize("where", ["", "a file"])
def test_with_no_folder_nothing_is_kept(where, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a file").touch()
    monkeypatch.setenv("SURTO_CACHE", where)
    assert anew(lambda x, y: x * y) == 10 and len([*tmp_path.iterdir()]) == 1


FIRST_RESULTS = """
import sys, jax, epimodels, agents
slow = {"scipy.stats", "scipy.special", "scipy.spatial", "networkx", "matplotlib"} & {*sys.modules}
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="": compiled.append(fun_name) if "backend_compile" in event else None
)
given = epimodels.catalogue.sir, {}, {"S": 990, "I": 10}
ends = [run(*given, days=20)["R"].values[0, -1] for run in (epimodels.solve, agents.simulate)]
print(*ends, sorted(slow), compiled.count("jit(_chunk)"))
"""


@pytest.mark.thorough
def test_another_day_gives_the_same_results_with_no_compiling_and_no_slow_import(folder):
    first, second = (
        subprocess.check_output([sys.executable, "-c", FIRST_RESULTS], text=True).split()
        for _ in range(2)
    )
    assert first[:2] == second[:2] and (first[2:], second[2:]) == (["[]", "2"], ["[]", "0"])
