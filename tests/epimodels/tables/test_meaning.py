"""What tables over time mean. A warning that a test does not expect is an error."""

import datetime
import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration import read_observation
from calibration.alignment import aligned
from epimodels import (
    InputError,
    ModelWarning,
    Setup,
    Strata,
    catalogue,
    read_contacts,
    read_series,
    read_table,
)
from metapop import Region, read_links, read_places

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


def daily(numbers, header="n"):
    days = pd.date_range("2020-03-01", periods=len(numbers))
    return f"date,{header}|" + "|".join(f"{d:%F},{n}" for d, n in zip(days, numbers, strict=True))


def test_running_totals(file):
    path = file(daily([2, 6, 14, 29, 52, 78, 99, 112, 119, 122, 123, 123]))
    with pytest.warns(ModelWarning, match="'n' never falls, like a running total"):
        assert sum(values(path)) == 879
    assert values(path, cumulative=True) == [2, 4, 8, 15, 23, 26, 21, 13, 7, 3, 1, 0]
    assert sum(values(path, cumulative=False)) == 879
    assert values(file(daily(range(1, 9), "new_cases")), "new_cases") == [*range(1, 9)]


def test_a_total_after_a_gap_covers_the_gap_and_a_large_first_one_is_no_days(file):
    path = file(daily([500, 510, "", 530]))
    assert periods(path, cumulative=True) == [
        ("2020-03-02", "2020-03-02", 10),
        ("2020-03-03", "2020-03-04", 20),
    ]
    assert read_series(path, "n", cumulative=True)["2020-03-03":].tolist() == [10, 10]


def test_a_first_total_covers_the_withheld_ones_before_it(file):
    first, _ = periods(file(daily(["*", "*", 6, 9])), cumulative=True, missing="*")
    assert first == ("2020-03-01", "2020-03-03", 6)
    with pytest.raises(InputError, match="'n' has no values"):
        periods(file(daily(["*", "*"])), cumulative=True, missing="*")


def test_totals_of_the_year_to_date_start_again(file):
    path = file("epiweek,n|202151,8|202152,15|202201,2|202202,6")
    assert values(path, cumulative=True) == [8, 7, 2, 4]


def test_each_series_starts_again_as_the_file_does(file):
    path = file(
        "epiweek,town,n|202151,A,9|202152,A,110|202201,A,7|202202,A,9|202151,B,1|202152,B,2|202202,B,6"
    )
    assert values(path, cumulative=True, where={"town": "B"}) == [1, 1, 6]
    with pytest.warns(ModelWarning, match="lack a total"):
        assert values(path, cumulative=True, summed=True) == [10, 102, 7, 8]
    with pytest.warns(ModelWarning, match="start again, as with a new season"):
        assert values(file(daily([9, 100, 120, 5, 12])), cumulative=True) == [9, 91, 20, 5, 7]


def test_the_total_with_which_a_place_joins_is_no_days_count(file):
    path = file("day,town,n|1,A,3|2,A,4|3,A,6|2,B,500|3,B,501")
    with pytest.warns(ModelWarning, match="joins the sum on day 2"):
        assert values(path, cumulative=True, summed=True) == [3, 1, 3]
    assert np.isnan(read_series(path, "n", cumulative=True, place="town")["B"][1])


def test_counts_of_numbered_days_hold_from_the_moment_before(file):
    series = read_series(file("day,n|1,3|2,4|4,20"), "n", cumulative=True)
    assert series.to_dict() == {0: 3, 1: 1, 2: 8, 3: 8}


def test_weeks_with_one_year_given_run_on_into_the_next(file):
    path = file("epiweek,n|51,1|52,2|1,10|2,20")
    assert periods(path, year=2021)[2:] == WEEKS


def test_a_run_in_a_long_hole_of_a_series_is_told(file):
    series = read_series(file(daily([1, 2, 3]) + "|2021-06-03,4|2021-06-04,5"), "n")
    setup = Setup(catalogue.sir, {"beta": series}, {"S": 9}, days=3, start="2021-01-01")
    with pytest.warns(ModelWarning, match="empty rows from 2021-01-01"):
        assert setup.system


def test_a_sum_of_running_totals_does_not_dip_where_one_is_absent(file):
    path = file("day,town,n|1,A,4|1,B,1|2,A,8|3,A,9|3,B,5|3,C,1")
    with pytest.warns(ModelWarning, match="lack a total"):
        assert values(path, cumulative=True, summed=True) == [5, 4, 6]


@pytest.mark.parametrize(
    "rows",
    [
        "1,SP,TOTAL,3|1,RJ,TOTAL,1|1,TOTAL,TOTAL,4|2,SP,TOTAL,5|2,RJ,TOTAL,2|2,TOTAL,TOTAL,7",
        "1,SP,a,2|1,SP,b,1|1,SP,All,3|1,RJ,All,1|1,All,All,4|2,SP,a,5|2,RJ,All,2|2,All,All,7",
        "1,SP,T,5|1,SP,F,3|1,SP,M,1|2,SP,T,9|2,SP,F,5|2,SP,M,2",
        "1,SP,Todos Santos,3|1,SP,b,1|2,SP,Todos Santos,5|2,SP,b,2",
    ],
)
def test_totals_are_not_added_to_their_parts(file, rows):
    assert values(file("day,state,city,n|" + rows), summed=True, omitted="zero") == [4, 7]


def test_a_row_that_is_the_sum_of_the_others_is_named(file):
    path = file("day,place,n|1,SP,3|1,RJ,1|1,Brasil,4|2,SP,5|2,RJ,2|2,Brasil,7")
    with pytest.warns(ModelWarning, match="'Brasil' are the sum of the others"):
        assert values(path, summed=True) == [4, 7]
    assert values(path, summed=True, where={"place": ["SP", "RJ", "Brasil"]}) == [8, 14]
    assert values(file("day,place,n|1,A,40|1,B,40|2,A,9|2,B,9"), summed=True) == [80, 18]


LINES = (
    "NU_NOTIFIC;DT_SIN_PRI;SEM_PRI;ID_MN_RESI;NU_IDADE_N|101;2022-01-03;202201;261160;4017|"
    "102;2022-01-03;202201;261160;3005|103;2022-01-05;202201;260790;4018|"
    "104;2022-01-11;202202;261160;4070"
)


def test_a_line_list(file):
    path, keys = file(LINES), {"line_list": True, "column": None}
    assert periods(path, **keys) == [(*WEEKS[0][:2], 3), (*WEEKS[1][:2], 1)]
    keys["time"] = "DT_SIN_PRI"
    assert periods(path, **keys, period=7) == periods(path, **keys | {"time": None})
    assert periods(path, **keys, period="week", weeks="iso")[0] == ("2022-01-03", "2022-01-09", 3)
    assert periods(path, **keys, period="month") == [("2022-01-01", "2022-01-31", 4)]
    assert values(path, **keys) == [2, 0, 1, 0, 0, 0, 0, 0, 1]
    assert values(path, **keys, period=7, where={"ID_MN_RESI": 260790}) == [1, 0]


def test_a_line_list_by_place_and_age_has_zeros_for_the_rest_of_the_run(file):
    towns = pd.DataFrame({"id": [2611606, 2607901, 2609600], "name": ["Recife", "Jab", "Olinda"]})
    region, ages = Region(read_places(towns)), Strata(["0-17", "18-64", "65+"])
    setup = Setup(
        catalogue.sir, {}, {"S": 9}, days=20, start="2022-01-01", region=region, strata=ages
    )
    keys = {"line_list": True, "by_place": "ID_MN_RESI", "by_stratum": "NU_IDADE_N"}
    rows = aligned(
        read_observation(file(LINES), of="infection", region=region, **keys), setup, True
    )
    found = rows.set_index(["place", "stratum", "end"])["value"]
    assert len(found) == 18
    assert found[found > 0].to_dict() == {(0, 0, 8): 2, (0, 2, 15): 1, (1, 1, 8): 1}


@pytest.mark.parametrize(
    ("choice", "right"),
    [
        ({"where": {"town": "A"}}, {0: 2}),
        ({"where": {"state": "x"}}, {0: 2, 2: 0}),
        ({"skip": {"town": "B"}}, {0: 2, 2: 0}),
        ({"where": {"sex": "F"}}, {0: 1, 1: 0, 2: 0}),
    ],
)
def test_places_that_are_chosen_away_are_unobserved_and_not_zero(file, choice, right):
    region = Region(read_places(pd.DataFrame({"name": ["A", "B", "C"]})))
    path = file("day,town,state,sex|1,A,x,F|1,A,x,M|1,B,y,M")
    data = read_observation(path, of="infection", line_list=True, by_place="town", **choice)
    rows = aligned(data, Setup(catalogue.sir, {}, {"S": 9}, days=2, region=region), True)
    assert dict(zip(rows["place"], rows["value"], strict=True)) == right


@pytest.mark.parametrize("shape", [{"omitted": "zero"}, {"line_list": True}])
@pytest.mark.parametrize(
    ("choice", "right"),
    [
        ({"where": {"year": 2022}}, [2, 0, 3]),
        ({"where": {"year": 2022, "town": "A"}}, [2, 0, 0]),
        ({"skip": {"year": 2022, "epiweek": 1}}, [1, 3]),
        ({"where": {"town": "A"}}, [1, 2, 0, 0]),
    ],
)
def test_times_that_are_chosen_away_are_unobserved_and_not_zero(file, shape, choice, right):
    path = file("year,epiweek,town,n|2021,52,A,1|2022,1,A,2|2022,3,B,3")
    assert values(path, **shape, **choice) == right
    assert values(read_table(path, **choice), **shape, where={"town": ["A"]})[0] == right[0]
    assert values(read_table(path).where({"year": 2022}), **shape) == [2, 0, 3]


def test_cases_with_no_date_or_a_stray_one_are_named(file):
    lines = "id,onset|" + "1,2022-01-03|" * 200
    with pytest.warns(ModelWarning, match="1 of 201 cases have no onset.*row 202"):
        assert values(file(lines + "2,"), None, line_list=True) == [200]
    with pytest.warns(ModelWarning, match="except for 1 over a year away, as on 2002-01-03"):
        assert values(file(lines + "2,2002-01-03"), None, line_list=True) == [1, 200]


@pytest.mark.parametrize(
    ("labels", "right"),
    [
        (["0-4", "5 a 17 anos", "18-64", "65 and over"], [3, 3, 4]),
        (["<5", "5-18", "18-65", ">=65"], [3, 3, 4]),
        (["0-17", "0-4", "18-64", "65+"], "overlap"),
        (["0-17", "18-64", "60-69", "65+"], "holds ages '60-69'"),
    ],
)
def test_age_groups_are_added_into_the_strata_that_hold_them(file, labels, right):
    setup = Setup(catalogue.sir, {}, {"S": 9}, days=2, strata=Strata(["0-17", "18-64", "65+"]))
    path = file("day," + ",".join(labels) + "|1,1,2,3,4")
    data = read_observation(path, of="infection", across="strata")
    if isinstance(right, list):
        assert aligned(data, setup, True)["value"].tolist() == right
    else:
        with pytest.raises(InputError, match=right):
            aligned(data, setup, True)


def test_dates_across_the_columns(file):
    path = file(
        "Province/State,Country/Region,Lat,Long,3/12/20,3/13/20,3/14/20|"
        ",Alfa,1.5,2.5,2,6,14|North,Beta,3.5,4.5,0,1,3|South,Beta,3.5,4.5,1,1,2"
    )
    assert values(path, None, where={"Country/Region": "Alfa"}) == [2, 6, 14]
    keys = {"by_place": "Country/Region", "summed": True, "cumulative": True}
    assert read_series(path, "any", **keys).to_dict("list") == {
        "Alfa": [2, 4, 8],
        "Beta": [1, 1, 3],
    }


def test_columns_named_as_the_runs_places_need_no_key(file):
    region = Region(read_places(pd.DataFrame({"name": ["BA", "SE"]})))
    data = read_observation(file("day,SE,BA,Total|1,1,2,3|2,3,4,7"), of="infection", region=region)
    assert sorted(zip(data.by_place, data.values, strict=True)) == [
        ("BA", 2),
        ("BA", 4),
        ("SE", 1),
        ("SE", 3),
    ]


HOURLY = (
    "Data;Hora UTC;T (°C);Chuva;|2024/01/01;0000 UTC;20,5;1;|2024/01/01;1200 UTC;27,5;2;|"
    "2024/01/02;0000 UTC;21,5;0;|2024/01/02;1200 UTC;28,5;4;"
)


def test_hourly_weather(file):
    path = file(HOURLY)
    assert read_series(path, "T (°C)").tolist() == [24, 25]
    assert read_series(path, "T (°C)", daily="max").tolist() == [27.5, 28.5]
    assert read_series(path, "chuva", daily="sum").tolist() == [3, 4]
    stamped = "time,station,t2m|2024-01-01T00:00,A,1|2024-01-01T06:00,A,3|2024-01-01T06:00,B,7"
    with pytest.warns(ModelWarning, match="fewer than its usual"):
        assert read_series(file(stamped), "t2m", place="station").iloc[0].tolist() == [2, 7]


def test_bulletins_at_different_hours_are_not_hourly(file):
    path = file("date,town,n|2020-03-01 17:00,A,1|2020-03-01 18:00,B,2|2020-03-02 17:00,A,4")
    assert values(path, summed=True, omitted="zero") == [3, 4]


@pytest.mark.parametrize(
    ("how", "right"), [("earlier", [4, 0, 0, 9]), ("zero", [5, 2, 0, 9]), ("missing", [5, 2, 9])]
)
def test_negative_corrections(file, how, right):
    assert values(file(daily([5, 2, -3, 9])), negative=how) == right
    assert values(file(daily([5, 7, 4, 13])), negative=how, cumulative=True) == right


def test_suppressed_cells(file):
    path = file(daily(["X", 12, "< 5", "-"]))
    assert values(path, missing="x", replace={"<5": 2, "-": 0}) == [12, 2, 0]


def test_a_column_that_is_all_withheld_is_still_a_place(file):
    path = file("day,BA,SE,population|1,11,X,900|2,13,X,900")
    assert values(path, None, across="places", summed=True, replace={"X": 2}) == [13, 15]


@pytest.mark.parametrize("text", ["town,43902,43903,43904|A,1,2,3", "time,n|43902,1|43903,2"])
def test_a_spreadsheets_serial_dates_are_named(file, text):
    with pytest.warns(ModelWarning, match="a spreadsheet's dates"):
        read_table(file(text)).to_pandas()


def test_the_notes_say_what_was_understood(file):
    frame = read_table(file(LINES), line_list=True, by_place="ID_MN_RESI").to_pandas()
    assert frame.attrs["notes"][-1] == (
        "'cases' adds up to 4 in 2 weeks (Sunday to Saturday), from 2022-01-02 to 2022-01-15, "
        "for 2 places (261160, 260790)."
    )


@pytest.mark.parametrize(
    "text",
    [
        "2.5,1.1,0.4|1.2,5.9,0.8|0.3,0.9,1.7",
        "2,5;1,1;0,4|1,2;5,9;0,8|0,3;0,9;1,7",
        "Contacts a day||2.5,1.1,0.4|1.2,5.9,0.8|0.3,0.9,1.7|Source: invented",
        " 2.5e+00 1.1 0.4| 1.2  5.9 0.8|0.3 0.9 1.7",
        '"","V1","V2","V3"|"1",2.5,1.1,0.4|"2",1.2,5.9,0.8|"3",0.3,0.9,1.7',
        "0,1,2|2.5,1.1,0.4|1.2,5.9,0.8|0.3,0.9,1.7",
    ],
)
def test_a_matrix_with_no_names_is_in_the_order_of_the_strata(file, text):
    strata = Strata(["young", "adult", "old"], contacts=read_contacts(file(text)))
    assert strata.contacts.tolist() == [[2.5, 1.1, 0.4], [1.2, 5.9, 0.8], [0.3, 0.9, 1.7]]
    assert read_contacts(file("1,2|3,4")).to_numpy().tolist() == [[1, 2], [3, 4]]


def test_a_matrix_of_links_with_no_names_is_in_the_order_of_the_places(file):
    links = read_links(file("0,4,0|2,0,7|0,7,0"), read_places(pd.DataFrame({"name": list("ABC")})))
    assert list(zip(links.a, links.b, links.departures, strict=True)) == [(0, 1, 3), (1, 2, 7)]


def test_ids_that_passed_through_floats_and_degrees_with_three_decimals(file):
    places = read_places(file("id,name|2913606.0,Ilhéus|2932507.0,Una"))
    assert (places.ids, places.index("293250"), places.index(2913606.0)) == (
        ("2913606", "2932507"),
        1,
        0,
    )
    text = "name;population;y;longitude|Ilhéus;178649;-14,793;-39,046|Una;18131;-15,279;-39,077"
    places = read_places(file(text), {"latitude": "y"})
    assert places.columns["latitude"].tolist() == [-14.793, -15.279]
    assert places.columns["longitude"].tolist() == [-39.046, -39.077]


CASES = st.lists(
    st.tuples(st.integers(0, 5), st.sampled_from("AB"), st.sampled_from("yz")), min_size=1
)


@given(
    CASES,
    st.sampled_from(["lines", "long", "running", "dates across", "places across"]),
    st.randoms(),
)
def test_every_shape_gives_the_counts_of_a_plain_tally(cases, shape, random):
    cases += [(0, "A", "y"), (5, "B", "z"), (1, "A", "z"), (1, "B", "y")] + [
        (1, *c[1:]) for c in cases
    ]
    right, keys = Counter(cases), {"by_place": "town", "by_stratum": "group", "cumulative": False}
    grid = list(itertools.product(range(6), "AB", "yz"))
    frame = pd.DataFrame(
        [(*cell, right[cell]) for cell in grid], columns=["date", "town", "group", "n"]
    )
    if shape == "lines":
        frame, keys["line_list"] = pd.DataFrame(cases, columns=frame.columns[:3]), True
    frame["date"] = [f"2024-01-{20 + day}" for day in frame["date"]]
    if shape == "running":
        frame["n"], keys["cumulative"] = frame.groupby(["town", "group"])["n"].cumsum(), True
    elif shape == "dates across":
        frame = frame.pivot(index=["town", "group"], columns="date", values="n").reset_index()
    elif shape == "places across":
        frame = frame.pivot(index=["date", "group"], columns="town", values="n").reset_index()
        keys |= {"across": "places", "by_place": None}
    frame = frame.iloc[random.sample(range(len(frame)), len(frame))].reset_index(drop=True)
    column = "n" if "n" in frame else None
    data = read_observation(frame, of="infection", column=column, **keys)
    days = (data.times - np.datetime64("2024-01-20")).astype(int)
    assert dict(
        zip(zip(days, data.by_place, data.by_stratum, strict=True), data.values, strict=True)
    ) == {c: right[c] for c in grid}
    series = read_series(frame, "n", **keys)
    assert [series[town, group].iloc[day] for day, town, group in grid] == [right[c] for c in grid]
    assert read_table(frame, column=column, **keys).to_pandas().iloc[:, -1].sum() == len(cases)


@given(st.lists(st.integers(-20, 40), min_size=1, max_size=20).filter(lambda n: sum(n) >= 0))
def test_corrections_taken_from_earlier_periods_keep_the_total(numbers):
    frame = pd.DataFrame({"day": range(1, len(numbers) + 1), "n": numbers})
    found = read_observation(frame, of="infection", column="n", negative="earlier").values
    assert found.sum() == sum(numbers)
    assert ((found >= 0) & (found <= np.maximum(numbers, 0))).all()
