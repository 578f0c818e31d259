import numpy as np
import pandas as pd
import pytest

from calibration import Observation
from calibration.forecasting.cases.history import history_of
from calibration.forecasting.cases.reading import as_observation
from epimodels import InputError, ModelWarning, read_table


def following(history):
    return [history.named(day) for day in history.days(history.periods, 2)[-3:]]


@pytest.mark.parametrize(
    ("columns", "options", "unit", "ends"),
    [
        (
            {"week_start": ["2020-12-13", "2020-12-20"]},
            {},
            "week",
            "2020-12-26 2021-01-02 2021-01-09",
        ),
        (
            {"year": 2020, "week": [52, 53]},
            {"weeks": "iso"},
            "week",
            "2021-01-03 2021-01-10 2021-01-17",
        ),
        ({"month": ["2023-12", "2024-01"]}, {}, "month", "2024-01-31 2024-02-29 2024-03-31"),
        ({"year": [2022, 2023]}, {}, "year", "2023-12-31 2024-12-31 2025-12-31"),
        ({"date": ["2024-02-27", "2024-02-28"]}, {}, "day", "2024-02-28 2024-02-29 2024-03-01"),
    ],
)
def test_periods_end_by_the_calendar(columns, options, unit, ends):
    table = read_table(pd.DataFrame(columns | {"cases": [3, 4]}), **options)
    history = history_of(as_observation(table))
    assert (history.unit, following(history)) == (unit, ends.split())


@pytest.mark.parametrize(("omitted", "filled"), [("missing", np.nan), ("zero", 0)])
def test_a_period_without_a_row(omitted, filled):
    data = Observation(
        [7, 14, 28, 28], [1, 2, 4, 9], of="x", by_place=[*"AAAB"], period=7, omitted=omitted
    )
    history = history_of(data)
    np.testing.assert_equal(history.values, [[1, 2, filled, 4], [filled, filled, filled, 9]])
    assert np.isnan(history.until(3)[1]).all()  # nobody knew of B
    assert [history.seen_at(day) for day in (0, 1, 7, 8, 28, 29)] == [0, 1, 1, 2, 4, 5]


def test_evident_columns_are_taken_and_told():
    rows = pd.DataFrame(
        {"state": [*"AB"], "week_end": "2024-01-06", "cases": [1, 2], "rain": [5, 6]}
    )
    data = as_observation(read_table(rows, period=7))
    assert data.notes[:2] == (
        "The cases were taken from 'cases'.",
        "The places were taken from 'state'.",
    )
    assert history_of(data).locations == ("A", "B")


@pytest.mark.parametrize(
    ("times", "values", "more", "message"),
    [
        ([1, 2, 3, 10, 17], [1] * 5, {"period": "uneven"}, "periods of one length"),
        ([1, 2, 3], [1, -2, 3], {"noise": "normal"}, "no value may be negative"),
        ([1, 2], [1, 2], {"by_place": "Bahia", "places": "Baia"}, "Did you mean 'Bahia'"),
    ],
)
def test_refusals(times, values, more, message):
    with pytest.raises(InputError, match=message):
        history_of(Observation(times, values, of="x", **more))


def test_a_place_is_unknown_before_its_first_case_where_zeros_are_omitted():
    rows = pd.DataFrame({"day": [1, 2, 3, 3], "place": [*"AAAB"], "cases": [1, 2, 3, 4]})
    history = history_of(as_observation(read_table(rows, omitted="zero")))
    np.testing.assert_equal(history.until(2), [[1, 2], [np.nan] * 2])
    np.testing.assert_equal(history.until(3)[1], [0, 0, 4])


def test_blank_last_rows_and_a_row_of_two_weeks_are_told_of():
    with pytest.warns(ModelWarning, match="last 2 days of the data are blank.*day 2"):
        assert history_of(Observation([1, 2, 3, 4], [5, 6, np.nan, np.nan], of="x")).periods == 2
    data = Observation([7, 14, 21, 28, 42, 49], [1, 2, 3, 4, 11, 7], of="x", period="uneven")
    with pytest.warns(ModelWarning, match="end on day 42 are not of one week"):
        np.testing.assert_equal(history_of(data).values[0], [1, 2, 3, 4, np.nan, np.nan, 7])
