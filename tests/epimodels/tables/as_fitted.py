"""A table's rows as a fit meets them."""

import datetime

import pandas as pd

from calibration import read_observation
from calibration.observations.alignment import aligned
from epimodels import (
    Setup,
    catalogue,
)

START = datetime.date(2000, 1, 1)
RUN = Setup(catalogue.sir, {}, {"S": 9, "I": 1}, days=10_000, start=START)


def periods(path, column="n", **keys):
    """As a fit of a flow meets them: each row's first date, its last, and its value."""
    rows = aligned(read_observation(path, of="infection", column=column, **keys), RUN, True)
    dates = (
        [str(START + datetime.timedelta(day)) for day in rows[end] - late]
        for end, late in (("begin", 0), ("end", 1))
    )
    return list(zip(*dates, rows["value"], strict=True))


def values(path, column="n", **keys):
    return [value for *_, value in periods(path, column, **keys)]


WEEKS = [("2022-01-02", "2022-01-08", 10), ("2022-01-09", "2022-01-15", 20)]


def daily(numbers, header="n"):
    days = pd.date_range("2020-03-01", periods=len(numbers))
    return f"date,{header}|" + "|".join(f"{d:%F},{n}" for d, n in zip(days, numbers, strict=True))
