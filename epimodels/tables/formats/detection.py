"""Tells a file's format from its content, and reads it as rows of text."""

from epimodels.support.errors import InputError
from epimodels.tables.formats.archives import ZIP, read_expanded
from epimodels.tables.formats.dbase import dbase_grid, is_dbase
from epimodels.tables.formats.delimited import delimited_grid
from epimodels.tables.formats.layout import Grid
from epimodels.tables.formats.parquet import parquet_grid
from epimodels.tables.formats.xlsx import workbook_grid
from epimodels.tables.options import Options

_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
}


def read_grid(path: str, options: Options, row_by_row: bool = False) -> Grid:
    content, _ = read_expanded(path, options.member)
    for mark, what in _NOT_TABLES.items():
        if content.startswith(mark):
            raise InputError(f"{path} is {what}. Save the table as CSV or plain xlsx.")
    if content.startswith(ZIP):
        return workbook_grid(path, content, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook. Remove `sheet`.")
    if content.startswith(b"PAR1\x15") or content[:4] == b"PAR1" == content[-4:]:
        return parquet_grid(path, content)
    if is_dbase(content):
        return dbase_grid(path, content, options.encoding)
    return delimited_grid(path, content, options.encoding, row_by_row)
