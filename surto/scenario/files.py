"""The keys shared by every table that names a data file."""

from epimodels import InputError
from epimodels.tables import Table, read_table
from surto.scenario.section import FilePath, Section


class FileSection(Section):
    file: FilePath | None = None

    def table(self) -> Table:
        if self.file is None:
            raise InputError("the key `file` is missing. Add it.")
        return read_table(self.file)
