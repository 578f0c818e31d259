"""A row for each case, and the zeros that it implies."""

import pandas as pd
import pytest

from calibration import read_observation
from calibration.observations.alignment import aligned
from epimodels import (
    ModelWarning,
    Setup,
    Strata,
    catalogue,
    read_table,
)
from metapop import Region, read_places
from tests.epimodels.tables.as_fitted import WEEKS, periods, values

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


def test_the_notes_say_what_was_understood(file):
    frame = read_table(file(LINES), line_list=True, by_place="ID_MN_RESI").to_pandas()
    assert frame.attrs["notes"][-1] == (
        "'cases' adds up to 4 in 2 weeks (Sunday to Saturday), from 2022-01-02 to 2022-01-15, "
        "for 2 places (261160, 260790)."
    )
