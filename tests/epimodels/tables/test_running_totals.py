"""Running totals, and rows that are the total of others."""

import numpy as np
import pytest

from epimodels import (
    InputError,
    ModelWarning,
    read_series,
)
from tests.epimodels.tables.as_fitted import daily, periods, values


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
