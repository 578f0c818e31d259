"""Would forecasts of dengue in Brazil have been any good? Usage: dengue_backtests.py DATA_FOLDER

The folder holds `brazil/states_weekly.csv` (state, week_start, cases) and
`brazil/bahia_regions_weekly.csv` (week_start, and a column for each health region).
"""

import sys
from pathlib import Path

import pandas as pd

import calibration
from epimodels.tables import Table, read_table

SEASONS = "2019-10-06", "2022-08-28"
NEXT_SEASON = range(16, 68)  # in weeks ahead


def cases(data: Path, places: str) -> Table:
    if places == "states":
        return read_table(data / "brazil/states_weekly.csv", by_place="state")
    return read_table(data / "brazil/bahia_regions_weekly.csv", across="places")


def scores(data: Path, places: str, weeks: range, every: int = 1) -> pd.DataFrame:
    """For each model: its score on logs, that over the flat baseline's, and its 90% coverage."""
    table = cases(data, places)
    found = calibration.forecast(table, weeks[-1], backtest=SEASONS, every=every).scores
    rows = found[(found["location"] == "all") & found["horizon"].isin(weeks)]
    totals = rows[["log_wis", "coverage_90"]].mul(rows["forecasts"], axis=0)
    sums = totals.assign(forecasts=rows["forecasts"]).groupby(rows["model_id"], sort=False).sum()
    means = sums.div(sums.pop("forecasts"), axis=0)
    return means.assign(over_flat=means["log_wis"] / means.loc["flat", "log_wis"])


if __name__ == "__main__":
    _, folder = sys.argv if sys.argv[1:] else sys.exit(__doc__)
    for places in "states", "regions":
        for weeks, every in (range(1, 5), 1), (NEXT_SEASON, 4):
            print(f"{places}, {weeks[0]} to {weeks[-1]} weeks ahead")
            print(scores(Path(folder), places, weeks, every).round(4))
