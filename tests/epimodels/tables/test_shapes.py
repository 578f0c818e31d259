"""Wide tables, hourly readings, marks and matrices; and all shapes against a plain tally."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration import read_observation
from calibration.observations.alignment import aligned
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
from tests.epimodels.tables.as_fitted import daily, values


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
