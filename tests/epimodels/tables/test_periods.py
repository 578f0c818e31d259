"""Which days each row covers."""

import pytest

from calibration import read_observation
from calibration.observations.alignment import aligned
from epimodels import (
    InputError,
    ModelWarning,
    Setup,
    catalogue,
    read_series,
    read_table,
)
from tests.epimodels.tables.as_fitted import RUN, WEEKS, daily, periods, values

ISO_WEEKS = [("2025-12-22", "2025-12-28", 10), ("2025-12-29", "2026-01-04", 20)]
MONTHS = [("2024-01-01", "2024-01-31", 10), ("2024-02-01", "2024-02-29", 20)]
YEARS = [("2021-01-01", "2021-12-31", 10), ("2022-01-01", "2022-12-31", 20)]
DAYS = [("2024-02-29", "2024-02-29", 10), ("2024-03-01", "2024-03-01", 20)]


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (
            "calendar_start_date,calendar_end_date,n|2022-01-02,2022-01-08,10|2022-01-09,2022-01-15,20",
            WEEKS,
        ),
        (
            "PeriodEndDate,PeriodStartDate,n|2024-01-31,2024-01-01,10|2024-02-29,2024-02-01,20",
            MONTHS,
        ),
        ("from,to,n|2022-01-02,2022-01-09,10|2022-01-09,2022-01-16,20", WEEKS),
        ("start,end,n|01/01/2024,31/01/2024,10|01/02/2024,29/02/2024,20", MONTHS),
        ("start_date,n|2022-01-02,10|2022-01-09,20", WEEKS),
        ("date,n|2022-01-08,10|2022-01-15,20", WEEKS),
        ("date,epiweek,n|2022-01-02,202201,10|2022-01-09,202202,20", WEEKS),
        ("year,mmwr_week,n|2022,1,10|2022,2,20", WEEKS),
        ("epiweek,n|2022-W01,10|2022-W02,20", WEEKS),
        ("yearweek,n|2025-W52,10|2026-W01,20", ISO_WEEKS),
        ("year,iso_year,week,n|2025,2025,52,10|2025,2026,1,20", ISO_WEEKS),
        ("week,monday,n|202552,2025-12-22,10|202601,2025-12-29,20", ISO_WEEKS),
        ("month,n|2024-01-01,10|2024-02-01,20", MONTHS),
        ("date,n|2024-01-01,10|2024-02-01,20", MONTHS),
        ("date,n|2024-01-31,10|2024-02-29,20", MONTHS),
        ("period,n|jan/2024,10|fev/2024,20", MONTHS),
        ("date,n|2021-01-01,10|2022-01-01,20", YEARS),
        ("year,exported,n|2021,2024-05-20,10|2022,2024-05-20,20", YEARS),
        ("year,month,day,n|2024,2,29,10|2024,3,1,20", DAYS),
        ("YEAR,DOY,n|2024,60,10|2024,61,20", DAYS),
        ("town,2022-01-08,2022-01-15|A,10,20", WEEKS),
        ("town,2025-W52,2026-W01,Total|A,10,20,30", ISO_WEEKS),
        ("town,X2024.02.29,X2024.03.01|A,10,20", DAYS),
        ("town,2021,2022*|A,10,20", YEARS),
        ("town,year,Jan,Feb|A,2024,10,20", MONTHS),
        ("month,n|Jan-24,10|Feb-24,20", MONTHS),
        ("epiweek,2021,2022|1,,10|2,,20", WEEKS),
    ],
)
def test_a_file_that_settles_its_periods_is_followed_without_a_warning(file, text, right):
    assert periods(file(text)) == right
    read_table(file(text)).to_pandas()


def test_dates_that_nothing_settles_are_named(file):
    path = file("date,n|2022-01-02,10|2022-01-09,20")
    with pytest.warns(ModelWarning, match="are Sundays.*taken as ends"):
        assert periods(path)[0] == ("2021-12-27", "2022-01-02", 10)
    with pytest.warns(ModelWarning, match="taken as starts"):
        assert read_series(path, "n")["2022-01-02"] == 10
    assert periods(path, dated="start") == WEEKS
    assert read_series(path, "n", dated="end")["2022-01-03"] == 20


def test_a_compartment_is_counted_on_its_date_and_may_well_never_fall(file):
    path = file("date,n|" + "|".join(f"2000-{month:02}-01,{month}" for month in range(2, 12)))
    assert aligned(read_observation(path, of="R", column="n"), RUN, False)["end"][0] == 31
    with pytest.raises(InputError, match="R is a compartment"):
        aligned(read_observation(path, of="R", column="n", cumulative=True), RUN, False)


def test_chosen_rows_that_fall_on_firsts_by_chance_are_no_months(file):
    path = file("date,town,n|2024-01-01,A,1|2024-01-02,B,5|2024-02-01,A,2")
    assert len(periods(path, where={"town": "A"}, omitted="zero")) == 32


def test_weather_dated_by_the_months_last_day_holds_during_that_month(file):
    path = file("Data Medicao;T, MENSAL (°C);|2010-04-30;21,5;|2010-05-31;19,5;|2010-06-30;17,5;")
    series = read_series(path, "T, MENSAL (°C)")
    assert series[["2010-04-01", "2010-05-15", "2010-06-30"]].tolist() == [21.5, 19.5, 17.5]


def test_weeks_of_no_stated_calendar_are_named_and_summed_by_week(file):
    path = file("city,year,weekofyear,n|sj,2001,1,4|iq,2001,1,1|sj,2001,2,6|iq,2001,2,2")
    with pytest.warns(ModelWarning, match="taken as epidemiological weeks"):
        assert values(path, summed=True) == [5, 8]


def test_weeks_beside_the_calendars_year_keep_their_order(file):
    path = file("year,isoweek,n|2004,52,1|2005,53,2|2005,1,3")
    assert periods(path)[1] == ("2004-12-27", "2005-01-02", 2)
    assert periods(file("year,isoweek,n|2024,52,1|2024,1,2|2025,2,3"))[1][0] == "2024-12-30"


def test_weeks_with_one_year_given_run_on_into_the_next(file):
    path = file("epiweek,n|51,1|52,2|1,10|2,20")
    assert periods(path, year=2021)[2:] == WEEKS


def test_a_run_in_a_long_hole_of_a_series_is_told(file):
    series = read_series(file(daily([1, 2, 3]) + "|2021-06-03,4|2021-06-04,5"), "n")
    setup = Setup(catalogue.sir, {"beta": series}, {"S": 9}, days=3, start="2021-01-01")
    with pytest.warns(ModelWarning, match="empty rows from 2021-01-01"):
        assert setup.system
