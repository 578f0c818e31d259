"""The keys shared by every table that names a data file."""

from typing import Any

from epimodels import InputError
from epimodels.tables import Table, read_table
from surto.scenario.section import FilePath, Section


class FileSection(Section):
    """`file`, and the options of `read_table`."""

    file: FilePath | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    weeks: str | None = None
    year: int | None = None
    where: dict[str, Any] | None = None
    skip: dict[str, Any] | None = None

    def table(self) -> Table:
        if self.file is None:
            raise InputError("the key `file` is missing. Add it.")
        keys = FileSection.model_fields.keys() - {"file"}
        return read_table(self.file, **{key: getattr(self, key) for key in keys})
