"""The keys shared by every table that names a data file."""

from typing import Any

from epimodels import InputError
from epimodels.tables import Table
from epimodels.tables.options import FILE_KEYS, KEYS, Options
from epimodels.tables.reading import read_over_time
from surto.scenario.section import FilePath, Section, keys_of


class _File(Section):
    """A table that names a data file.

    Attributes:
        file: A data file. Its path is relative to the scenario.
    """

    file: FilePath | None = None


class FileSection(keys_of(_File, Options, only=FILE_KEYS)):  # type: ignore[misc]
    """`file`, and the options of `read_table` that say how it is written."""

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.model_fields_set & {*KEYS}}

    def table(self, **changes: Any) -> Table:
        if self.file is None:
            raise InputError("the key `file` is missing. Add it.")
        return read_over_time(self.file, **self.options | changes)


class OverTimeSection(keys_of(FileSection, Options, only={*KEYS} - {*FILE_KEYS})):  # type: ignore[misc]
    """With the options that say what a table over time means."""

    summed: bool = False
