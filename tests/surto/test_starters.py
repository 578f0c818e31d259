import pytest
from typer.testing import CliRunner

import surto
from surto.cli import app
from surto.starters import STARTERS


@pytest.mark.parametrize("kind", STARTERS)
def test_a_starter_and_its_data_load(tmp_path, kind):
    scenario = surto.load(surto.new(tmp_path / 'my "own" town', kind))
    assert "I" in scenario.setup.model.compartments
    assert [len(section.build().values) for section in scenario.observe] == [14] * (kind == "fit")


@pytest.mark.slow
@pytest.mark.parametrize("kind", STARTERS)
def test_a_starter_runs_without_warnings(command, tmp_path, kind):
    done = command("fit" if kind == "fit" else "run", surto.new(tmp_path / kind))
    assert (done.exit_code, done.summary["warnings"]) == (0, [])
    assert 1.5 < done.summary["r0"] < 5


def test_a_starter_replaces_nothing(tmp_path):
    (tmp_path / "fit_cases.csv").write_text("mine")
    done = CliRunner().invoke(app, ["new", str(tmp_path / "fit")])
    assert (done.exit_code, "exists already" in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
