"""The command's own work, on stand-in studies. The real ones have their own tests."""

import sys
from types import SimpleNamespace

import pytest
import xarray as xr

from epimodels import ComputeError
from surto.report import page
from surto.studies import study
from surto.studies.reproduce import STUDIES


class Settings(study.Settings):
    obtained: float = 1


def rerun(settings):
    if settings.obtained < 0:
        raise ComputeError("it blew up.")
    result = xr.Dataset({"I": (("replicate", "day"), [[1, 2]])}, attrs={"device": "cpu"})
    finding = study.Finding("peak", 1, settings.obtained, settings.obtained == 1)
    blocks = [page.Html("<i>", lambda: "<svg></svg>"), page.Image("film", lambda: b"GIF")]
    return study.conclude("A", settings, result, [finding], [], [page.Section("B", blocks)])


@pytest.fixture(autouse=True)
def _stand_ins(monkeypatch):
    for name in STUDIES:
        module = SimpleNamespace(Settings=Settings, reproduce=rerun, __spec__=None)
        monkeypatch.setitem(sys.modules, f"surto.studies.{name}", module)


def test_one_study(command):
    done = command("reproduce", "Kaizer", seed=4)
    assert (done.exit_code, done.summary["seed"], done.summary["passed"]) == (0, 4, True)
    report = (done.out / "report.html").read_text("utf-8")
    assert all(part in report for part in ("<svg></svg>", "&lt;i&gt;", "image/gif;base64,R0lG"))


def test_a_failed_check_exits_1_and_keeps_the_report(command):
    done = command("reproduce", "kaizer", obtained=2)
    assert (done.exit_code, done.summary["passed"]) == (1, False)


def test_all_five_survive_one_that_fails(command):
    done = command("reproduce", "--set=toledo.obtained=-1", seed=3)
    assert (done.exit_code, "toledo: it blew up." in done.stderr) == (1, True)
    assert {path.parent.name for path in done.out.glob("*/series.csv")} == {*STUDIES} - {"toledo"}
    assert done.summary["seed"] == 3


@pytest.mark.parametrize(
    ("words", "hint"),
    [(["kaiser"], "'kaizer'"), (["kaizer", "--set=sed=1"], "'seed'"), (["--set=sed=1"], "'seed'")],
)
def test_a_mistyped_name_offers_the_nearest(command, words, hint):
    done = command("reproduce", *words)
    assert (done.exit_code, f"Did you mean {hint}" in done.stderr) == (2, True)
