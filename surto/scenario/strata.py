"""The `[strata]` table."""

import pandas as pd
from pydantic import Field

from epimodels import InputError, Strata, read_contacts
from surto.scenario.files import FileSection


class StrataSection(FileSection):
    """`file` holds a contact matrix."""

    names: list[str | int] | None = None
    sizes: list[float | str] | dict[str, float | str] | None = None
    contacts: list[list[float]] | None = None
    columns: dict[str, list[float]] = Field(default_factory=dict)

    def build(self) -> Strata:
        if self.file and self.contacts:
            raise InputError("give the contact matrix once: as `contacts`, or as a `file`.")
        matrix = read_contacts(self.file, **self.options) if self.file else None
        names = self.names
        if names is None and matrix is not None and not isinstance(matrix.index, pd.RangeIndex):
            names = matrix.index
        if names is None:
            raise InputError("the key `names` is missing. Add it.")
        contacts = self.contacts if matrix is None else matrix
        return Strata(names, sizes=self.sizes, contacts=contacts, columns=self.columns)
