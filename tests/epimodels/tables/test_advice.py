"""Each key that a message suggests is followed, and must then give the right values quietly."""

import io
import re
import tomllib
import warnings
import zipfile

import pandas as pd
import pytest

from calibration import read_observation
from calibration.observations.alignment import aligned
from epimodels import InputError, Setup, Strata, catalogue, read_series, read_table
from metapop import Region, read_places

RUN = Setup(catalogue.sir, {}, {"S": 9}, days=3000, start="2019-01-01")
TOWNS = Setup(
    catalogue.sir,
    {},
    {"S": 9},
    days=9,
    region=Region(read_places(pd.DataFrame({"name": ["A", "B"]}))),
    strata=Strata(["y", "z"]),
)


def fitted(path, setup=RUN, **keys):
    keys = {"column": "n"} | keys
    data = read_observation(path, of="infection", region=setup.region, **keys)
    return aligned(data, setup, True)["value"].tolist()


def by_town(path, **keys):
    return fitted(path, TOWNS, **keys)


def series(path, **keys):
    return read_series(path, keys.pop("column", "n"), **keys).dropna().unique().tolist()


def shown(path, **keys):
    return read_table(path, **keys).to_pandas().iloc[:, -1].dropna().tolist()


def advice(message):
    """Each `key = value` in it, as TOML reads it."""
    for found in re.finditer(r"(?<![{,] )\b([a-z_]+) = |(?<=, )(daily|header_row) = ", message):
        rest = message[found.start() :]
        for end in range(len(rest), 0, -1):
            try:
                yield tomllib.loads(rest[:end])
                break
            except tomllib.TOMLDecodeError:
                continue


def complaint(read, path, keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read(path, **keys)
        except InputError as error:
            return str(error)
    (only,) = caught
    return str(only.message)


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"data/{name}.csv", text)
    return content.getvalue()


RISING = "day,n|1,1|2,3|3,6|4,10|5,15|6,21"
NATION = "day,place,n|1,A,30|1,B,10|1,US,{}|2,A,50|2,B,20|2,US,70"
LINES = {"line_list": True, "column": None}
HOURS = "date,hour,{}|2024-01-01,0,1|2024-01-01,12,3"


@pytest.mark.parametrize(
    ("read", "text", "keys", "rights"),
    [
        (fitted, RISING, {}, [[1, 2, 3, 4, 5, 6], [1, 3, 6, 10, 15, 21]]),
        (shown, RISING, {}, [[1, 2, 3, 4, 5, 6], [1, 3, 6, 10, 15, 21]]),
        (fitted, "date,n|2022-01-02,1|2022-01-09,2", {}, [[1, 2]] * 2),
        (series, "date,n|2022-01-02,1|2022-01-09,2", {}, [[1, 2]] * 2),
        (fitted, "week,n|2022-01-06,1|2022-01-13,2", {}, [[1, 2]] * 2),
        (fitted, "year,week,n|2022,1,1|2022,2,2", {}, [[1, 2]] * 2),
        (fitted, "epiweek,n|1,1|2,2", {}, [[1, 2]]),
        (fitted, "year,epiweek,n|2020,53,1|2021,1,2|2021,53,3", {}, [[1, 2]]),
        (fitted, "year,epiweek,n|2026,52,1|2026,53,2", {}, [[1, 2], [1]]),
        (fitted, "SE,k,n|202101,a,2|202153,a,3|202102,b,1", {"skip": {"k": "b"}}, [[2]]),
        (fitted, "date,n|01/02/2024,1|02/02/2024,2", {"period": 1}, [[1, 2]]),
        (fitted, "date,n|2024-01-01,1|soon,2|2024-01-02,3", {}, [[1, 3]]),
        (fitted, "onset,notified,n|2024-01-01,2024-01-05,1|2024-01-02,2024-01-06,2", {}, [[1, 2]]),
        (fitted, "day,n|1,5|2,-3|3,9", {}, [[2, 0, 9], [5, 0, 9], [5, 9]]),
        (shown, "day,cases|1,5|2,-3|3,9", {}, [[2, 0, 9], [5, 0, 9], [5, 9]]),
        (series, "day,n|1,5|2,3|3,9", {"cumulative": True}, None),
        (fitted, "from,to,n|2024-01-01,2024-01-06,4|2024-01-01,2024-01-13,9", {}, [[4, 5]]),
        (fitted, "day,n|1,X|2,<5|3,9", {}, [[9], [0, 0, 9]]),
        (fitted, "day,n|1,X|2,<5|3,9", {"missing": "X"}, [[9], [0, 9]]),
        (shown, "day,ili|1,X|2,7|3,9", {}, [[7, 9], [0, 7, 9]]),
        (series, "day,n|0,21.5|1,-9999|2,22", {}, [[21.5, 22], [21.5, -9999, 22]]),
        (fitted, "day\tn|1\t1,234", {}, None),
        (fitted, "day,town,n|1,A,1|1,B,2", {}, [[1], [3]]),
        (fitted, "day,n|1,1|1,2", {}, [[3]]),
        (fitted, "day,town,n|1,A,1|1,B,|2,A,1|2,B,2", {"summed": True}, [[1, 3]]),
        (fitted, "day,target,n|1,cases,9|1,deaths,2", {"summed": True}, [[2]]),
        (fitted, "year,part,n|2020,1,9|2020,2,2|2021,1,5|2021,2,0", {"summed": True}, [[11, 5]]),
        (fitted, NATION.format(40), {"summed": True}, [[40, 70]] * 2),
        (fitted, NATION.format(41), {"summed": True}, [[41, 70], [40, 70]]),
        (fitted, "day,id|1,a|1,b|2,", {"column": None}, None),
        (shown, "id,onset|a,2024-01-01|a,2024-01-01|a,2024-01-02", {}, [[2, 1]]),
        (fitted, "id,onset|1,2024-01-01|2,", LINES, [[1]]),
        (fitted, "cases,onset|4,2024-01-01|2,2024-01-01", LINES, [[6]]),
        (series, HOURS.format("rain"), {"column": "rain"}, [[4], [2]]),
        (fitted, HOURS.format("n"), {"period": 1}, [[4], [3]]),
        (fitted, "date,n|2022-01-05,7", {}, [[7]]),
        (fitted, "day,town,n|1,A,1|1,B,9|2,A,2", {"summed": True}, [[10, 2], [10]]),
        (fitted, "day,town,n|1,A,1|1,B,X|2,A,1|2,B,2", {"summed": True, "missing": "X"}, [[1, 3]]),
        (fitted, "day,age,n|1,0-4,1|1,0-17,9|1,18+,2", {"summed": True}, [[11]]),
        (
            fitted,
            "day,A,B,US|1,30,10,40|2,50,20,70",
            {"summed": True, "across": "places"},
            [[40, 70]] * 2,
        ),
        (by_town, "day,town,n|1,A,1|1,C,2", {"by_place": "town"}, None),
        (by_town, "day,age,n|1,y,1|1,x,2", {"by_stratum": "age"}, None),
        (shown, "1,2|3,4|5,6", {}, [[2, 4, 6], [4, 6]]),
        (fitted, zipped(a="day,n\n1,1", b="day,n\n1,2"), {}, [[1]]),
    ],
)
def test_advice_works(file, read, text, keys, rights):
    path = file(text)
    offered = list(advice(complaint(read, path, keys)))
    if rights is not None:
        assert [read(path, **keys | key) for key in offered] == rights
        return
    # Some of what is offered is for other tables, or says what it leaves out: one must give values.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert read(path, **keys | offered[0])
