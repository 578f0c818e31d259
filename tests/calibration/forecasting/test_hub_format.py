import numpy as np
import pandas as pd
import pytest

from calibration import score_forecasts
from epimodels import InputError, ModelWarning
from tests.calibration.forecasting.series import forecast, seasons, table, weeks

CASES = table(seasons(40), ["01", "02", "03"])
KEYS = ["model_id", "location", "horizon"]


def submitted(**changes):
    """As FluSight's: horizon 0 is the week that ends on the reference date."""
    day = weeks(40)[30]
    rows = {"reference_date": day, "target": "inc", "horizon": 0, "target_end_date": day}
    rows |= {
        "location": 2,
        "output_type": "quantile",
        "output_type_id": [0.05, 0.25, 0.5, 0.75, 0.95],
    }
    truth = seasons(40)[1, 30]
    return pd.DataFrame(rows | {"value": truth + np.array([1, 2, 4, 7, 12]) - 9} | changes)


def test_anothers_file_is_scored_beside_the_baselines(tmp_path):
    others = submitted(output_type="pmf", output_type_id="stable", target="trend")
    pd.concat([submitted(), others]).to_csv(file := tmp_path / "2019-08-03-team.csv", index=False)
    with pytest.warns(ModelWarning, match="5 rows of types other than quantile"):
        scores = score_forecasts(file, CASES).set_index(KEYS)
    row = scores.loc["team", "02", 0]
    assert (row["wis"], row["coverage_50"], row["coverage_90"]) == (pytest.approx(2.52), 0, 1)
    assert scores.loc[("flat", "02", 0), "wis"] == pytest.approx(2.52 / row["wis_vs_flat"])


def test_a_look_back_does_not_hold_the_baselines_back_and_a_namesake_is_not_one():
    back = submitted(horizon=-1, target_end_date=weeks(40)[29])
    alone, both = (
        score_forecasts(rows.assign(model_id="flat"), CASES).set_index(KEYS)["wis"]
        for rows in (submitted(), pd.concat([back, submitted()]))
    )
    assert both["flat", "02", 0] == alone["flat", "02", 0] != alone["flat (given)", "02", 0]


def test_our_own_table_scores_as_its_backtest_did():
    found = forecast(CASES, backtest=(weeks(40)[10], weeks(40)[36]))
    again = score_forecasts(found.table.query("model_id == 'model'"), CASES).set_index(KEYS)
    pd.testing.assert_frame_equal(again, found.scores.set_index(KEYS).loc[again.index])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (submitted().drop(columns="value"), "not in the hubs' format. Add value"),
        (pd.concat([submitted(), submitted(target="deaths")]), "Name one as `target`"),
        (pd.concat([submitted(), submitted()]), "two forecasts"),
        (submitted(horizon=7), "horizon 7 lies 0 days ahead, but the data are by week"),
        (submitted(location="Bahia"), "are not those of the data"),
        (submitted(value=[5, 4, 3, 2, 1]), "higher quantile is lower"),
        (submitted(output_type_id=[5, 25, 50, 75, 95]), "between 0 and 1"),
        (submitted(target_end_date="2019-08-04"), "no week of the data ends on 2019-08-04"),
        (
            submitted(reference_date="2030-01-05", target_end_date="2030-01-05"),
            "none of the periods",
        ),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(InputError, match=message):
        score_forecasts(rows, CASES)
