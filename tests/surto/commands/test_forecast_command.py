import pandas as pd
import pytest

import surto
from epimodels import InputError
from tests.calibration.forecasting.series import SETTINGS, seasons, table

NAMES = ["=1+1", "<b>x</b>", "Bahia"]
SCENARIO = '[[observe]]\nfile = "cases.csv"\n[forecast]\nhorizon = 3\nparticles = 400\n'


@pytest.fixture
def cases(tmp_path):
    table(seasons(40), NAMES).to_csv(file := tmp_path / "cases.csv", index=False)
    return file


def scenario(cases, text=SCENARIO):
    (file := cases.with_name("ahead.toml")).write_text(text, "utf-8")
    return file


def test_a_bare_table(command, cases):
    done = command("forecast", cases, threshold=50, **SETTINGS)
    assert done.exit_code == 0 and "places were taken from 'place'" in done.stdout
    assert {*done.summary["files"]} == {"forecast.csv", "outlook.csv", "result.nc", "report.html"}
    rows = pd.read_csv(done.out / "forecast.csv")
    assert {*rows["location"]} == {"'=1+1", *NAMES[1:]} and {*rows["reference_date"]} == {
        "2019-10-05"
    }
    assert (pd.read_csv(done.out / "outlook.csv")["threshold"] == 50).all()
    assert "<b>x" not in (done.out / "report.html").read_text("utf-8")
    saved = surto.load_output(done.out).result["forecast"]
    assert saved.values.ravel().tolist() == rows["value"].tolist()


@pytest.mark.thorough
def test_a_backtest_and_the_scoring_of_its_file(command, cases):
    span = "backtest = { from = 2019-03-01, to = 2019-09-14, every = 2 }"
    done = command("forecast", scenario(cases, SCENARIO + span))
    scores = pd.read_csv(done.out / "scores.csv").set_index(["model_id", "location", "horizon"])
    assert done.summary["scores"]["model"]["forecasts"] == 15 * 3 * 3
    (done.out / "forecast.csv").rename(theirs := cases.with_name("theirs.csv"))
    again = pd.read_csv(command("forecast", cases, score=theirs).out / "scores.csv")
    pd.testing.assert_frame_equal(again.set_index(scores.index.names).loc[scores.index], scores)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "places", ["name\nBA\nSE\nAL", "name,latitude,longitude\nX,0,0\nY,1,1\nZ,2,0"]
)
def test_the_report_has_a_map(command, cases, places):
    cases.with_name("places.csv").write_text(places, "utf-8")
    names = [line.split(",")[0] for line in places.split()[1:]]
    table(seasons(40), names).to_csv(cases, index=False)
    done = command("forecast", scenario(cases, '[places]\nfile = "places.csv"\n' + SCENARIO))
    page = (done.out / "report.html").read_text("utf-8")
    assert 'alt="The chance of passing the threshold' in page


@pytest.mark.thorough
def test_a_users_model_that_loses_is_told_in_the_first_lines(command, cases):
    cases.write_text("day,cases\n" + "".join(f"{day},{2**day}\n" for day in range(1, 7)), "utf-8")
    text = (
        '[model]\nflows = [{ to = "I", rate = "k", name = "onset" }]\n[initial]\nI = 0\n'
        "[fit]\nestimate = { k = [0.1, 99] }\n"
        + SCENARIO.replace("[forecast]", 'of = "onset"\n[forecast]')
    )
    done = command("forecast", file := scenario(cases, text))
    assert done.stdout.split("\n")[1].startswith("The model loses to")
    assert done.summary["estimates"]["k"]["value"] == pytest.approx(21, rel=1e-3)
    assert "the key days is missing" in command("fit", file).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SCENARIO + "[parameters]\nbeta = 1", "the key model is missing.*remove parameters"),
        (SCENARIO + "horizons = 2", "Did you mean 'horizon'"),
        (SCENARIO + 'score = "x.csv"', "Remove horizon, particles"),
        (SCENARIO + '[model]\nname = "sir"', "the key observe.0.of is missing"),
    ],
)
def test_refusals(cases, text, message):
    with pytest.raises(InputError, match=message):
        surto.forecast(surto.load(scenario(cases, text)))


@pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")
def test_places_choose_and_name_the_rows_whose_strangers_are_dropped(cases):
    cases.with_name("places.csv").write_text("id,name\n11,North\n12,South\n14,West", "utf-8")
    table(seasons(40), ["11", "12", "13"]).to_csv(cases, index=False)
    text = SCENARIO.replace("[forecast]", 'outside = "drop"\n[forecast]\nthreshold = { 12 = 7 }')
    done = surto.forecast(surto.load(scenario(cases, '[places]\nfile = "places.csv"\n' + text)))
    assert done.result["location"].values.tolist() == ["North", "South"]
    told = " ".join(done.summary["warnings"])
    assert "that the run lacks: 13" in told and "no row for 1 place: West" in told


def test_other_commands_still_need_a_model(cases):
    with pytest.raises(InputError, match="the key days is missing"):
        surto.run(surto.load(scenario(cases)))


@pytest.mark.thorough
def test_real_exports(command, shared):
    folder = shared / "data" / "as_exported"
    done = command("forecast", folder / "infodengue_api_sao_paulo.csv", **SETTINGS)
    assert done.exit_code == 0 and "false decline" in done.stderr
    file = folder / "tabnet_dengue_brazil_municipality_by_week_2022.csv"
    done = command("forecast", file, places='["Salvador", "355030"]', **SETTINGS)
    assert {*pd.read_csv(done.out / "outlook.csv")["location"]} == {"SALVADOR", "SAO PAULO"}


@pytest.mark.thorough
def test_a_national_export_needs_the_places_codes(shared, tmp_path):
    export = shared / "data/as_exported/tabnet_dengue_brazil_municipality_by_week_2022.csv"
    (tmp_path / "places.csv").write_text("name\nSalvador", "utf-8")
    text = f'[places]\nfile = "places.csv"\n[[observe]]\nfile = "{export.as_posix()}"\n'
    text += 'outside = "drop"'
    with pytest.raises(InputError, match=r"several places called .* id = "):
        surto.forecast(surto.load(scenario(tmp_path / "cases.csv", text)))
