"""The keys shared by every table that names a data file."""

from typing import Any

from epimodels import InputError
from epimodels.tables import Table
from epimodels.tables.options import KEYS
from epimodels.tables.reading import read_over_time
from surto.scenario.section import FilePath, Section


class FileSection(Section):
    """`file`, and the options of `read_table` that say how it is written."""

    file: FilePath | None = None
    encoding: str | None = None
    sheet: str | None = None
    member: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    weeks: str | None = None
    year: int | None = None
    where: dict[str, Any] | None = None
    skip: dict[str, Any] | list[dict[str, Any]] | None = None
    missing: list[str | float] | str | float | None = None
    replace: dict[str, float] | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.model_fields_set & {*KEYS}}

    def table(self, **changes: Any) -> Table:
        if self.file is None:
            raise InputError("the key `file` is missing. Add it.")
        return read_over_time(self.file, **self.options | changes)


class OverTimeSection(FileSection):
    """With the options that say what a table over time means."""

    time: str | None = None
    column: str | None = None
    by_place: str | None = None
    by_stratum: str | None = None
    across: str | None = None
    summed: bool = False
    dated: str | None = None
    period: int | str | None = None
    omitted: str | None = None
    cumulative: bool | None = None
    line_list: bool | None = None
    negative: str | None = None
    daily: str | None = None
