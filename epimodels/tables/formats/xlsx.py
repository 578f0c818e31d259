"""A sheet of an xlsx workbook, as rows of text."""

import io
import re
import warnings
from typing import Any

from epimodels.support.errors import InputError, listed, unknown, warn
from epimodels.tables.formats.archives import open_archive
from epimodels.tables.formats.dataframes import as_texts
from epimodels.tables.formats.layout import Grid, Rows, check_size
from epimodels.tables.parsing.words import fold
from epimodels.translation import tr

# A formula that is followed by no value, or by an empty one that is not a string's.
_UNSTORED = re.compile(rb"(?:</f>|<f[^>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")


def workbook_grid(path: str, content: bytes, wanted: str | None) -> Grid:
    import openpyxl

    archive = open_archive(path, content)
    if not any(member.startswith("xl/") for member in archive.namelist()):
        raise InputError(f"{path} is not an xlsx workbook. Save the table as CSV or plain xlsx.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            title, rows = _chosen_sheet(path, book, wanted)
            parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            unstored = []
            if title and any(_UNSTORED.search(archive.read(name)) for name in parts):
                written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
                unstored = _unstored_formulas(written[title], book[title])
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zlib, XML or openpyxl, in many ways
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None
    if unstored:
        warn(
            tr(
                "{path}: formulas with no stored value count as empty ({names}). Open the "
                "workbook in a spreadsheet program, and save it.",
                path=path,
                names=listed(unstored, 5),
            )
        )
    return Grid(rows, None, [tr("Sheet '{title}' of a workbook.", title=title)])


def _chosen_sheet(path: str, book: Any, wanted: str | None) -> tuple[str, Rows]:
    if wanted is None:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    elif not (sheets := [s for s in book.worksheets if fold(s.title) == fold(wanted)]):
        raise unknown(f"sheet of {path}:", wanted, book.sheetnames)
    grids = {sheet.title: _sheet_rows(path, sheet) for sheet in sheets}
    tables = [title for title, rows in grids.items() if _has_columns(rows)]
    if len(tables) > 1:
        raise InputError(
            f'{path} has tables on sheets {listed(tables)}. Choose, as in sheet = "{tables[0]}".'
        )
    title = tables[0] if tables else max(grids, key=lambda title: len(grids[title]), default="")
    return title, grids.get(title, {})


def _has_columns(rows: Rows) -> bool:
    return sum(sum(map(bool, row)) > 1 for row in rows.values()) > 1


def _sheet_rows(path: str, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs declare too small a sheet, which would lose rows
    rows, size = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        check_size(path, size := size + len(row) + 1)
        if any(cells := as_texts(row)):
            rows[number] = cells
    width = max(map(len, rows.values()), default=0)
    check_size(path, width * len(rows))
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _unstored_formulas(written: Any, stored: Any) -> list[str]:
    written.reset_dimensions()
    return [
        formula.coordinate
        for rows in zip(written.iter_rows(), stored.iter_rows(), strict=True)
        for formula, cell in zip(*rows, strict=True)
        if formula.data_type == "f" and cell.value is None and cell.data_type != "str"
    ]
