"""`surto read`, and scenario files as editors save them."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import surto
from epimodels import InputError
from surto.cli import app

SCENARIO = 'title = "Ilhéus"\ndays = 20\n[model]\nname = "sir"\n[initial]\nS = 990\nI = 10\n'


def test_read_shows_tidy_csv_or_names_the_key(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("Dengue\n\nData;Local;Casos\n02/01/2024;=A1;1.234\n01/01/2024;B;7\n", "cp1252")
    refused = CliRunner().invoke(app, ["read", str(path)])
    assert (refused.exit_code, refused.stdout, "date_order" in refused.stderr) == (2, "", True)
    done = CliRunner().invoke(app, ["read", str(path), "--set", "date_order=day-first"])
    assert done.stdout == "Data,Local,Casos\n2024-01-01,B,7\n2024-01-02,'=A1,1234\n"
    assert "Row 3 holds the headers" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_resaved_scenario_is_the_same(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_text(SCENARIO, "utf-8")
    (tmp_path / "b.toml").write_text(SCENARIO.replace(" =", "\xa0="), encoding, newline=newline)
    clean, resaved = (surto.load(tmp_path / name).model_dump() for name in ("a.toml", "b.toml"))
    assert resaved == clean


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("dt = 0,5", "like 1234.5"),
        ("engine = “ode”", "straight quotation marks"),
        ("engine = ode", "in quotation marks"),
        ("start = 31/01/2024", "like 2024-01-31"),
        (r'places.file = "C:\Users\a.csv"', "paths with /"),
        ("[places.initial.Ilhéus]", "name in quotation marks"),
    ],
)
def test_a_slip_in_toml_gets_its_mend(tmp_path, line, mend):
    (tmp_path / "a.toml").write_text(f"{line}\n{SCENARIO}", "utf-8")
    with pytest.raises(InputError, match=f"line 1.*{mend}"):
        surto.load(tmp_path / "a.toml")


def test_an_integer_beyond_toml_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text(SCENARIO.replace("990", "9" * 400), "utf-8")
    with pytest.raises(InputError, match=r"initial\.S: the number is too large"):
        surto.load(tmp_path / "a.toml")


def test_a_scenario_cannot_run_code(command, tmp_path):
    (tmp_path / "a.toml").write_text(SCENARIO, "utf-8")
    code = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    done = command("run", tmp_path / "a.toml", f"--set=parameters.beta={code}")
    assert (done.exit_code, (tmp_path / "ran").exists()) == (2, False)


@pytest.mark.slow
def test_salvadors_season_fits_straight_from_tabnet(command, shared, tmp_path):
    export = shared / "data/as_exported/tabnet_dengue_brazil_municipality_by_week_2022.csv"
    (tmp_path / "a.toml").write_text(f"""
        start = 2022-01-01
        days = 364
        model = {{ name = "sir" }}
        parameters = {{ gamma = 0.14 }}
        initial = {{ S = "people", I = "seeds" }}
        fit.estimate = {{ beta = [0.15, 0.5], people = [500, 1e5], seeds = [0.01, 100], other = [0.01, 10] }}
        [[observe]]
        file = "{export.as_posix()}"
        where = {{ place = "Salvador" }}
        of = "infection"
        background = "other"
    """)  # noqa: E501
    done = command("fit", tmp_path / "a.toml")
    assert (done.exit_code, done.summary["converged"]) == (0, True)
    rows = pd.read_csv(done.out / "fitted.csv")
    assert (len(rows), rows["observed"].sum()) == (52, 2650)
    # With its scale free, a Poisson fit matches the total.
    assert rows["expected"].sum() == pytest.approx(2650, rel=1e-3)


@pytest.mark.thorough
def test_running_totals_are_fitted_as_new_cases_and_the_report_says_what_was_read(
    command, tmp_path
):
    totals = [2, 6, 14, 29, 52, 78, 99, 112, 119, 122, 123, 123]
    rows = (f"2020-03-{day:02},Alfa,{total}\n" for day, total in enumerate(totals, 1))
    (tmp_path / "t.csv").write_text("date,state,cases\n" + "".join(rows), "utf-8")
    (tmp_path / "a.toml").write_text("""
        days = 13
        start = 2020-02-29
        model.name = "sir"
        initial = { S = "people", I = 1 }
        observe = [{ file = "t.csv", of = "infection", cumulative = true }]
        fit.estimate = { beta = [0.1, 5], gamma = [0.01, 3], people = [50, 100000] }
    """)
    done = command("fit", tmp_path / "a.toml")
    assert pd.read_csv(done.out / "fitted.csv")["observed"].cumsum().tolist() == totals
    # SciPy's optimum for the differences. With the cases a day nearer the start it is 122.4.
    assert done.summary["estimates"]["people"]["value"] == pytest.approx(127.47, rel=1e-3)
    said = "adds up to 123 in 12 days, from 2020-03-01 to 2020-03-12."
    assert said in done.summary["data"][0]["notes"][-1]
    assert said in (done.out / "report.html").read_text("utf-8")
    nearer = command("fit", tmp_path / "a.toml", start="2020-03-01").summary["estimates"]
    assert nearer["people"]["value"] == pytest.approx(122.43, rel=1e-3)
