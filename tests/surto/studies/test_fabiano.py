import numpy as np
import pandas as pd
import pytest

import surto
from surto.studies.fabiano import Settings, checks, inputs


def test_stages_last_as_equations_6_1_and_6_2_say():
    ripening, aquatic = checks.stage_days([12, 21, 25, 28.4])
    np.testing.assert_allclose(ripening, [4.8, 3, 3.8, 4.48], rtol=0.01)
    np.testing.assert_allclose(aquatic, [21, 12, 8, 11.4], rtol=0.001)


def test_the_traps_profile_is_a_mean_for_each_trap_read(tmp_path):
    weeks = pd.date_range("2021-01-03", periods=104, freq="7D", name="week_start")
    records = {"trap_records": [None, *[10] * 51, *[20] * 52], "aedes_aegypti": 40}
    pd.DataFrame(records, weeks).to_csv(tmp_path / "traps.csv")
    profile = inputs.trap_profile(Settings(traps=tmp_path / "traps.csv"))
    assert profile.tolist() == [2, *[3] * 51]


def obtained(output):
    return {finding["what"]: finding for finding in output.summary["findings"]}


@pytest.mark.slow
def test_a_small_study_keeps_its_books_and_answers_to_its_interventions():
    output = surto.reproduce("fabiano", {"people": 1000, "mixed_replicates": 1})
    findings = obtained(output)
    # So few people are too noisy for the checks against the equations.
    assert all(f["passed"] for what, f in findings.items() if not what.startswith("One building"))
    assert findings["Mosquitoes unaccounted for"]["obtained"] == 0
    (table,) = [block for block in output.page.sections[2].blocks if hasattr(block, "rows")]
    infections = {row[0]: row[1] for row in table.rows}
    assert infections["both"] < infections["baseline"]


@pytest.mark.slow
def test_the_real_neighbourhood_follows_the_traps_season(shared):
    names = {
        "buildings": "buildings.geojson",
        "streets": "streets.geojson",
        "weather": "daily_weather_2012.csv",
        "traps": "mosquito_trap_weekly_2019_2023.csv",
    }
    files = {key: str(shared / "data/porto_alegre" / name) for key, name in names.items()}
    output = surto.reproduce("fabiano", files)
    assert output.summary["passed"]
    assert obtained(output)["Correlation with the real traps"]["obtained"] > 0.7
