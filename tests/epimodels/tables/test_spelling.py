"""Each form of a small table gives the clean table's values, or a message naming the cause."""

import csv
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epimodels import InputError, ModelWarning, read_table
from epimodels.tables import read_bytes
from epimodels.tables.formats import archives, layout
from epimodels.tables.time.periods import week_start, weeks_in
from epimodels.tables.writing import write_csv

TOWNS = ["Ilhéus", "Dias d'Ávila", "São João, o Novo"]
DATES = [datetime.date(2024, 1, 31), datetime.date(2024, 2, 1), datetime.date(2024, 12, 3)]
CASES, RAIN = [7, 1234, 987], [0.5, 1250.25, 3]


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", **options)

    return from_content


def assert_clean(table):
    assert table.text("municipio") == TOWNS
    assert table.dates("first_case").tolist() == DATES
    assert table.numbers("cases", counts=True).tolist() == CASES
    assert table.numbers("rain").tolist() == RAIN


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from(["|.", ",.", "|,", ".,", "\xa0,"]),
    date=st.sampled_from(["%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%F 00:00:00"]),
    above=st.sampled_from([[], [["Dengue, por município"], []], [["De:", "SES"], ["Ano", "2024"]]]),
    below=st.sampled_from(
        [[], [["Fonte: SES, 2024"], ["Revisto"]], [[], ["Dados ainda parciais"]]]
    ),
    case=st.sampled_from([str, str.upper, " {} ".format]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    flags=st.sets(st.sampled_from(["total", "gap", "padded"])),
)
def test_any_mix_of_forms_gives_the_clean_table(
    tmp_path_factory, encoding, delimiter, marks, date, above, below, case, newline, flags
):
    def number(value):
        return f"{value:,}".translate(str.maketrans(",.", marks)).replace("|", "")

    columns = TOWNS, [day.strftime(date) for day in DATES], map(number, CASES), map(number, RAIN)
    body = list(map(list, zip(*columns, strict=True)))
    body[1:1] = [[]] * ("gap" in flags)
    body += [["TOTAL", "", number(sum(CASES)), ""]] * ("total" in flags)
    rows = [*above, list(map(case, ["Município", "First case", "cases", "rain"])), *body, *below]
    rows = [row + [""] * (5 - len(row)) for row in rows] if "padded" in flags else rows
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=newline).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "forms.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert_clean(read_table(path))


def test_a_workbook_and_a_dataframe(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Dados")
    rows = list(zip(TOWNS, DATES, CASES, RAIN, strict=True))
    for row in (
        ["Dengue"],
        [],
        ["Município", "First case", "Cases", "Rain"],
        *rows,
        ["Total", None, 9],
    ):
        sheet.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    assert_clean(read_table(tmp_path / "t.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match='sheet = "Dados"'):
        read_table(tmp_path / "t.xlsx")
    assert_clean(read_table(tmp_path / "t.xlsx", sheet="dados"))
    frame = pd.DataFrame(rows, columns=["municipio", "first_case", "cases", "rain"])
    assert_clean(read_table(frame.set_index("municipio")))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234), min_size=1))
def test_a_dataframes_numbers_pass_unchanged(values):
    assert read_table(pd.DataFrame({"x": values})).numbers("x", counts=True).tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("day,cases\n1,2\n2,many\n", "row 3: cases is 'many'"),
        ("day,cases\n1,-2\n", "row 2: cases is -2"),
        ("day,cases\n1,12²\n", "row 2: cases is '12²'"),
        ("day,cases\n1,inf\n", "row 2: cases is 'inf'"),
        ("day,casos\n1,2\n", "Did you mean 'casos'"),
        ("day,cases,cases\n1,2,3\n", "2 columns 'cases'"),
        ("day;cases\n1;2,5\n2;3.5\n", "row 3: cases is '3.5'"),
        ("day,cases\n1,987\n2,1.234\n", 'could be 1234 or a fraction. Set decimal = ","'),
        ("day\tcases\n1\t1,234\n", 'could be 1234 or a fraction. Set decimal = "."'),
        ("day,cases\n1,2\n2,1,234\n3,4\n", "row 3: 3 cells under 2 headers"),
        ("day,cases\n1,2\n2,3\n3", "row 4: 1 cells .* cut short"),
        ('day,cases,note\n1,2,"a\n2,3,b\n3,4,c\n', "row 2: .* quotation mark"),
        ("1,2\n2,3\n", "row 1: it holds data where headers should be"),
        ("day,cases\n", "has no data"),
        ("<html><table>", "web page"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected Excel"),
        (b"PK\x03\x04oops", "damaged"),
        ("cidade,cases\nIlhéus,1\n".encode() + b"Jequi\xe9,2\n", "line 3: .* not valid utf-8"),
        ("город,cases\nМосква,1\n".encode("cp1251"), "encoding ="),
        ("cidade,cases\nIlhéus,1\n".encode("cp850"), "encoding ="),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("cases", minimum=0)


def test_options_settle_doubts(read):
    text = "dia;cases\n01/02/2024;1.234\n02/03/2024;987\n"
    with pytest.raises(InputError, match=r'2024-02-01 or 2024-01-02.*date_order = "day-first"'):
        read(text).dates("dia")
    for order, decimal, day, cases in (
        ("day-first", ",", "2024-02-01", 1234),
        ("month-first", ".", "2024-01-02", 1.234),
    ):
        table = read(text, date_order=order, decimal=decimal)
        assert (str(table.dates("dia")[0]), table.numbers("cases")[0]) == (day, cases)
    assert read("a,b\nМосква,1\n".encode("cp1251"), encoding="cp1251").text("a") == ["Москва"]
    assert read("x,y\na,b\n1,2\n", header_row=2).headers == ["a", "b"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2024", "01/14/2024", "15/01/2024"], "row 3: .* not a day-first date"),
        (["2024-02-30"], "row 2: date is '2024-02-30'"),
        (["45322"], "Format the spreadsheet's column as dates"),
        (["22-01-05", "22-01-06"], "year-first"),
    ],
)
def test_doubtful_dates_are_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read("\n".join(["date", *cells])).periods()


def test_chosen_rows_are_read_as_the_whole_file_is(read):
    text = "town;date;cases\nA;01/02/2024;1.234\nB;13/02/2024;2,5\nC;13/02/2024;1\n"
    table = read(text, where={"town": ["a", "c"]}, skip={"town": "C"})
    assert (str(*table.dates("date")), *table.numbers("cases")) == ("2024-02-01", 1234)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("name,n\nA,1\nSanta Rita de Cássia,\n", ["A", "Santa Rita de Cássia"]),
        ("name,n\nA,1\nFonte Boa,2\nNota,3\n", ["A", "Fonte Boa", "Nota"]),
        ("name,n\nTotal,3\nA,1\nB,2\n", ["A", "B"]),
        ("name,n\nTotal,3\nA,1\nTotal,2\n", ["Total", "A", "Total"]),
        ("name,n\nA,1\nname,n\nB,2\n", ["A", "B"]),
        ("name,to\nA,B\n\nB,C\nC,\n", ["A", "B", "C"]),
        (",name\n0,A\n1,B\n", ["A", "B"]),
        ("By:,Ana\nOn:,2024-01-01\n\nname,n\nA,1\n", ["A"]),
        ("day,name,rain\n-,,(mm)\n1,A,2\n", ["A"]),
        ("name,n\nIlhe\u0301us\xa0Sul,1\n", ["Ilhéus Sul"]),
        ("sep=;\nname;n\nA,B;1\n", ["A,B"]),
        ("name,stops\nA,x;y;z\nB,x;y;z\n", ["A", "B"]),
    ],
)
def test_data_is_told_from_what_surrounds_it(read, text, kept):
    assert read(text).text("name") == kept


# From the Ministry of Health's epidemiological calendars, and ISO 8601.
@pytest.mark.parametrize(
    ("text", "options", "first", "last"),
    [
        ("year,epiweek\n2020,53", {}, "2020-12-27", "2021-01-02"),
        ("SE,n\n202553,1", {}, "2025-12-28", "2026-01-03"),
        ("semana,n\n01/2021,1", {}, "2021-01-03", "2021-01-09"),
        ("week,n\n1,1", {"year": 2025}, "2024-12-29", "2025-01-04"),
        ("week,n\n2020-W53,1", {"weeks": "iso"}, "2020-12-28", "2021-01-03"),
        ("week_start,n\n2024-01-07,1", {}, "2024-01-07", "2024-01-13"),
        ("week,n\n2024-01-13,1", {}, "2024-01-07", "2024-01-13"),
        ("mes,n\nfev/2024,1", {}, "2024-02-01", "2024-02-29"),
        ("ano,n\n2024,1", {}, "2024-01-01", "2024-12-31"),
    ],
)
def test_periods(read, text, options, first, last):
    assert [str(*ends) for ends in read(text, **options).periods()] == [first, last]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,week\n2021,53", {}, "2021 has 52 epidemiological weeks.*last of 2020"),
        ("year,week\n2025,53", {"weeks": "iso"}, '2025 has 52 ISO weeks.*weeks = "sunday"'),
        ("week,n\n5,1", {}, "has no year"),
    ],
)
def test_a_week_that_cannot_be_dated(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options).periods()


@given(st.integers(1950, 2100), st.integers(1, 52))
def test_weeks_follow_their_definitions(year, week):
    assert week_start(year, week, "iso") == datetime.date.fromisocalendar(year, week, 1)
    wednesday = week_start(year, week) + datetime.timedelta(3)
    assert (wednesday.isoweekday(), wednesday.year) == (3, year)
    assert (wednesday.timetuple().tm_yday - 1) // 7 + 1 == week
    assert (week_start(year + 1, 1) - week_start(year, 1)).days == 7 * weeks_in(year)


def test_the_tidy_table_names_duplicates_and_stray_text(read):
    with pytest.warns(ModelWarning, match="row 4: it is a duplicate of row 2"):
        frame = read("day,cases,code\n2,5,007\n1,,008\n2,6,007\n").to_pandas()
    np.testing.assert_array_equal(frame["cases"], [np.nan, 5, 6])
    assert frame["code"].tolist() == ["008", "007", "007"]
    with pytest.warns(ModelWarning, match="row 3: rain is 'trace'"):
        read("day,rain\n1,2\n2,trace\n3,4\n").to_pandas()


def test_limits(tmp_path, read, monkeypatch):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 10**6)
    with pytest.raises(InputError, match="over the limit of 100 bytes"):
        read_bytes(tmp_path / "t.xlsx", limit=100)
    monkeypatch.setattr(archives, "MAX_EXPANDED_BYTES", 10**5)
    with pytest.raises(InputError, match="expands to 1 MB; the limit is 100 kB"):
        read_table(tmp_path / "t.xlsx")
    monkeypatch.setattr(layout, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="over 5 cells"):
        read("a,b\n1,2\n3,4\n")


@given(st.text('=+-@ \t\r\n,;"a1', min_size=1))
def test_written_text_is_one_cell_and_never_a_formula(text):
    write_csv(pd.DataFrame({text: [text], "n": [-1.5]}), file := io.StringIO())
    (header, _), (cell, number) = csv.reader(io.StringIO(file.getvalue(), newline=""))
    assert (header, cell.removeprefix("'"), number) == (cell, text, "-1.5")
    assert not cell.lstrip().startswith(tuple("=+-@"))
