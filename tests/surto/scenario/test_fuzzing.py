"""Whatever they are given, the parser, loader and reader answer or raise `InputError`.

For a long run, set `SURTO_FUZZ_EXAMPLES` to some thousands.
"""

import contextlib
import copy
import io
import os
import tomllib
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import surto
from epimodels import InputError, read_table
from epimodels.language.expressions import parse
from metapop import read_places
from surto.starters import STARTERS

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")
fuzz = settings(
    max_examples=int(os.environ.get("SURTO_FUZZ_EXAMPLES", "150")),
    suppress_health_check=list(HealthCheck),
)

TOKENS = [*"()[]+-*/^<>=,.:'\"#\\ x1é²", "**", "lambda", "exp(", "1e999", "9" * 5000, "(" * 300]
CELLS = [
    *["", "-", "0", "53", "2020", "202053", "999999", "1.234", "1,5", "1e999", "²", "٣", '"', "x"],
    *["date", "week", "year", "month", "cases", "name", "population", "data_iniSE", "casos"],
    *["Total", "Fonte: a", "Período:2020", "Município", "Semana 01", "Semana 99", "292740 A"],
    *["2024-01-31", "9999-12-31", "01/02/24", "jan/2020", "Em branco", "Ano", "9" * 5000],
]
VALUES = st.recursive(
    st.sampled_from([0, -1, 2, 0.5, 10**400, float("nan"), float("inf"), True, "", "S", "x y"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("Ix*"), inner),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    for kind in STARTERS:
        surto.new(folder / kind)
    pd.DataFrame({"date": ["2024-01-31"], "cases": [1]}).to_excel(folder / "book.xlsx")
    return folder


@contextlib.contextmanager
def only_clear_errors():
    try:
        yield
    except InputError as error:
        message = str(error)
    else:
        return
    assert message.rstrip().endswith((".", "?")), message


@st.composite
def damaged(draw, content):
    at = draw(st.integers(0, len(content)))
    scrap = draw(st.binary(max_size=3) | st.sampled_from(TOKENS).map(str.encode))
    return content[:at] + scrap + content[at + draw(st.integers(0, 9)) :]


def read_every_way(path):
    with only_clear_errors():
        table = read_table(path)
        for use in type(table).to_pandas, read_places:
            with only_clear_errors():
                use(table)
        for header in table.headers:
            for use in table.numbers, table.dates, table.periods:
                with only_clear_errors():
                    assert use(header) is not None


@fuzz
@given(st.lists(st.sampled_from(TOKENS), max_size=8).map("".join) | st.text(max_size=20))
def test_expressions(text):
    with only_clear_errors():
        assert parse(parse(text).text) == parse(text)


@fuzz
@given(st.data(), st.integers(1, 4), st.sampled_from(",;\t"), st.booleans())
def test_tables(folder, data, width, delimiter, titled):
    row = st.lists(st.sampled_from(CELLS), min_size=width, max_size=width).map(delimiter.join)
    lines = ["Período:2020"] * titled + data.draw(st.lists(row, min_size=2, max_size=5))
    content = "\n".join(lines).encode()
    (folder / "t.csv").write_bytes(data.draw(st.just(content) | damaged(content)))
    read_every_way(folder / "t.csv")


@settings(fuzz, max_examples=fuzz.max_examples // 5)
@given(st.data())
def test_workbooks(folder, data):
    with (
        zipfile.ZipFile(folder / "book.xlsx") as book,
        zipfile.ZipFile(new := io.BytesIO(), "w") as to,
    ):
        victim = data.draw(st.sampled_from(book.namelist()))
        for name in book.namelist():
            sample = book.read(name)
            to.writestr(name, data.draw(damaged(sample)) if name == victim else sample)
    (folder / "t.xlsx").write_bytes(data.draw(st.just(new.getvalue()) | damaged(new.getvalue())))
    read_every_way(folder / "t.xlsx")


@fuzz
@given(st.data(), st.sampled_from(list(STARTERS)))
def test_scenario_text(folder, data, kind):
    (folder / "t.toml").write_bytes(data.draw(damaged((folder / f"{kind}.toml").read_bytes())))
    with only_clear_errors():
        assert surto.load(folder / "t.toml").setup.days > 0


def dotted_keys(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield str(key)
        if isinstance(value, dict | list):
            yield from (f"{key}.{inner}" for inner in dotted_keys(value))


@fuzz
@given(st.data(), st.sampled_from(list(STARTERS)), VALUES)
def test_scenario_values(folder, data, kind, value):
    keys = dotted_keys(tomllib.loads((folder / f"{kind}.toml").read_text("utf-8")))
    key = data.draw(st.sampled_from([*keys, *surto.Scenario.model_fields]))
    with only_clear_errors():
        scenario = surto.load(folder / f"{kind}.toml", {key: copy.deepcopy(value)})
        assert scenario.setup.days > 0
        assert all(section.build() for section in scenario.observe)
