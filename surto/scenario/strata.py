"""The `[strata]` and `[vector_strata]` tables."""

from typing import Any

import pandas as pd
from pydantic import Field, field_validator

from epimodels import InputError, Strata, read_contacts
from epimodels.support.errors import listed, within
from surto.scenario.files import FileSection

Matrix = list[list[float]]


class LayerSection(FileSection):
    """A contact matrix: written out, or in a `file`.

    Attributes:
        contacts: The contact matrix, as a list of rows: row i holds the daily contacts of one
            person of stratum i with each stratum. A `file` whose headers name the strata may stand
            for it.
    """

    contacts: Matrix | None = None

    def matrix(self) -> Matrix | pd.DataFrame | None:
        if self.file and self.contacts:
            raise InputError("give the contact matrix once: as `contacts`, or as a `file`.")
        return read_contacts(self.file, **self.options) if self.file else self.contacts


class AxisSection(LayerSection):
    """Strata along one axis, such as age.

    Attributes:
        layers: A contact matrix, or a file's name, for each setting such as `home` or `school`.
            Each name becomes a parameter that scales its layer.
        reciprocal: Adjust the contacts so that any two strata agree on how often they meet.
        merge: Wider age groups to merge the strata into, or a table from each new name to its old
            ones.
    """

    names: list[str | int] | None = None
    sizes: list[Any] | dict[str, Any] | None = None
    columns: dict[str, list[float] | dict[str, float]] = Field(default_factory=dict)
    layers: dict[str, LayerSection] = Field(default_factory=dict)
    ageing: float | list[float] | dict[str, float] | None = None
    ageing_on: str | int | None = None
    moves: dict[str, dict[str, Any]] | None = None
    reciprocal: bool = False
    merge: list[str] | dict[str, str | list[str]] | None = None

    @field_validator("layers", mode="before")
    @classmethod
    def _as_tables(cls, layers: Any) -> Any:
        """A layer may be its matrix alone, or its file's name."""
        keys: dict[type, str] = {list: "contacts", str: "file"}
        if not isinstance(layers, dict):
            return layers
        return {n: {keys[type(x)]: x} if type(x) in keys else x for n, x in layers.items()}

    def build(self) -> Strata:
        contacts, layers = self.matrix(), {}
        for name, layer in self.layers.items():
            with within(f"layers.{name}"):
                layers[name] = layer.matrix()
        tables = [each for each in (contacts, *layers.values()) if isinstance(each, pd.DataFrame)]
        named = (table.index for table in tables if not isinstance(table.index, pd.RangeIndex))
        names = next(named, None) if self.names is None else self.names
        if names is None:
            raise InputError("the key `names` is missing. Add it.")
        shared = {
            key: getattr(self, key) for key in ("sizes", "columns", "ageing", "ageing_on", "moves")
        }
        strata = Strata(names, contacts=contacts, layers=layers, **shared)
        strata = strata.reciprocal() if self.reciprocal else strata
        return strata if self.merge is None else strata.merged(self.merge)


class StrataSection(AxisSection):
    """One axis of strata, or several that are crossed.

    Attributes:
        cross: In place of the other keys, a table like this one for each axis, as
            `[strata.cross.age]`.
    """

    cross: dict[str, AxisSection] = Field(default_factory=dict)

    def build(self) -> Strata:
        if not self.cross:
            return super().build()
        if astray := sorted(self.model_fields_set - {"cross", "sizes"}):
            raise InputError(
                f"beside `cross`, only `sizes` may stand. Move {listed(astray)} to an axis."
            )
        axes = {}
        for name, section in self.cross.items():
            with within(f"cross.{name}"):
                axes[name] = section.build()
        return Strata.cross(sizes=self.sizes, **axes)
