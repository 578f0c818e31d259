"""`surto forecast` on 665 weeks of dengue in Brazil's 26 states, from the file to the report: one
forecast of four weeks, and a backtest from 152 origins.

It needs the real data, so it runs only if $SURTO_DATA names their folder.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import (
    Row,
    measure,
    show,
)

import epimodels
import surto

BACKTEST = {"backtest": {"from": "2019-10-06", "to": "2022-08-28"}}


def forecast(data: Path, changes: dict[str, object]) -> None:
    with epimodels.quiet(), tempfile.TemporaryDirectory() as folder:
        surto.forecast(surto.load_cases(data / "brazil/states_weekly.csv", changes)).save(folder)


def rows() -> Iterator[Row]:
    if data := os.environ.get("SURTO_DATA"):
        one = measure(forecast, Path(data), {}, turns=0)
        yield Row("Forecast: 26 states, four weeks ahead", one, most_seconds=120)
        many = measure(forecast, Path(data), BACKTEST, turns=0)
        yield Row("Its backtest: 152 origins", many, most_seconds=600, most_gb=3)


if __name__ == "__main__":
    show(rows())
