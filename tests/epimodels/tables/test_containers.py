"""Compressed, typed and long files give what the plain, short one gives."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epimodels import InputError, ModelWarning, read_table
from epimodels.tables.formats import archives, layout, long_csv, parquet
from epimodels.tables.reading import read_over_time

TEXT = "town,onset,n,rain\nIlhéus,2024-01-31,7,1.234\nUna,,1200,\n"
FRAME = pd.DataFrame(
    {
        "town": ["Ilhéus", "Una"],
        "onset": [datetime.date(2024, 1, 31), None],
        "n": [7, 1200],
        "rain": np.array([1.234, np.nan], "float32"),
    }
)


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def dbase(fields, records):
    """dBase III, from its published layout. A record begins with its mark of deletion."""
    width = 1 + sum(size for *_, size in fields)
    head = struct.pack("<4BIHH20x", 3, 124, 1, 31, len(records), 33 + 32 * len(fields), width)
    head += b"".join(
        struct.pack("<11sc4xB15x", n.encode(), k.encode(), size) for n, k, size in fields
    )
    sizes = [1, *(size for *_, size in fields)]
    body = "".join(
        cell.ljust(size) for row in records for cell, size in zip(row, sizes, strict=True)
    )
    return head + b"\r" + body.encode("latin-1") + b"\x1a"


FIELDS = [("town", "C", 9), ("onset", "D", 8), ("n", "N", 5), ("rain", "N", 6)]
RECORDS = [
    [" ", "Ilhéus", "20240131", "    7", " 1.234"],
    ["*", "Gone", "20240201", "1", "0"],
    [" ", "Una", "", " 1200", "******"],
]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT.encode()),
        bz2.compress(TEXT.encode()),
        lzma.compress(TEXT.encode("latin-1")),
        zipped({"a/t.csv": TEXT, "__MACOSX/._t.csv": "x", "Leia-me.txt": "x", "fields.pdf": "x"}),
        zipped({"t.csv.gz": gzip.compress(TEXT.encode())}),
        FRAME.to_parquet(),
        FRAME.set_index("town").to_parquet(row_group_size=1),
        dbase(FIELDS, RECORDS),
        zipped({"DENGBR24.dbf": dbase(FIELDS, RECORDS)}),
    ],
    ids=lambda content: content[:3].hex(),
)
def test_each_container_gives_the_plain_table(file, content):
    table = read_table(file(content))
    assert table.text("town") == ["Ilhéus", "Una"]
    assert table.dates("onset", missing=True).tolist() == FRAME["onset"].tolist()
    assert table.numbers("n", counts=True).tolist() == [7, 1200]
    np.testing.assert_array_equal(table.numbers("rain", missing=True), [1.234, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (FRAME.to_parquet()[:-9], "damaged Parquet"),
        (dbase(FIELDS, RECORDS)[:-9], r"too short for its 3 records.*\.dbc"),
        (zipped({"notes.pdf": "x"}), "holds no data file"),
    ],
    ids=["gzip", "parquet", "dbase", "zip"],
)
def test_a_broken_container_is_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content))


def test_what_a_file_expands_to_is_limited(file, monkeypatch):
    long = pd.DataFrame({"n": np.arange(10**4)})
    for module in archives, parquet:
        monkeypatch.setattr(module, "MAX_EXPANDED_BYTES", 10**4)
    for content in gzip.compress(bytes(10**5)), zipped({"t.csv": bytes(10**5)}), long.to_parquet():
        with pytest.raises(InputError, match=r"expands to .* 10 kB"):
            read_table(file(content))
    monkeypatch.setattr(layout, "MAX_CELLS", 5000)
    with pytest.raises(InputError, match="over 5,000 cells"):
        read_table(file((0 * long).to_parquet()))


def test_a_formula_with_no_stored_value_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in ["day", "n"], [1, 5], [2, "=B2*2"]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(ModelWarning, match=r"no stored value count as empty \(B3\)"):
        assert read_table(tmp_path / "t.xlsx").text("n") == ["5", ""]


ODD_ROWS = [
    "",
    ";;",
    "day;town;n",
    "7;Total;1",
    "Subtotal;;9",
    '7;"two\nlines";1',
    '7;"a;b";1',
    '7; "a";1',
    "7; Ilhéus ;1",
    "7;B;1;",
    "7;B",
    '7;"open;1',
]


@given(
    odd=st.dictionaries(st.integers(0, 39), st.sampled_from(ODD_ROWS), max_size=3),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "latin-1", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_a_long_file_is_read_as_a_short_one_is(tmp_path_factory, odd, encoding, newline):
    rows = [odd.get(n, f"{n};T{n % 3};{2 * n}") for n in range(40)]
    lines = ["A title", "day;town;n", "0;A;0", *rows, "Total;;1", "Fonte: none"]
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_bytes(newline.join(lines).encode(encoding))

    def outcome():
        try:
            return read_table(path).cells.astype(object).to_dict("split")
        except InputError as error:
            return str(error)

    short = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_csv, "LONG_FILE_BYTES", 200)
        patch.setattr(long_csv, "EDGE_ROWS", 10)
        assert outcome() == short


@pytest.mark.parametrize("kind", ["text", "parquet", "dbase", "frame"])
def test_a_long_line_list_is_read_in_the_columns_that_it_needs(file, monkeypatch, kind):
    rng, size = np.random.default_rng(0), 25_000
    onsets = pd.Timestamp("2024-01-07") + pd.to_timedelta(rng.integers(0, 86400 * 28, size), "s")
    cases = pd.DataFrame({"id": range(size), "onset": onsets, "town": rng.choice(["A", "É"], size)})
    right = cases.groupby([(onsets.day_of_year - 7) // 7, "town"]).size().tolist()
    fields = [("id", "C", 5), ("onset", "D", 8), ("town", "C", 1)]
    source = {
        "text": lambda: file(cases.to_csv(index=False)),
        "parquet": lambda: file(cases.to_parquet(row_group_size=300)),
        "dbase": lambda: file(
            dbase(fields, [[" ", str(i), f"{d:%Y%m%d}", t] for i, d, t in cases.to_numpy()])
        ),
        "frame": lambda: cases,
    }[kind]()
    monkeypatch.setattr(long_csv, "LONG_FILE_BYTES", 10**5)
    monkeypatch.setattr(layout, "MAX_CELLS", 2 * size)
    table = read_over_time(source, line_list=True, by_place="town", period="week")
    assert table.headers == ["onset", "town"]
    assert table.to_pandas().sort_values(["week_start", "town"])["cases"].tolist() == right
