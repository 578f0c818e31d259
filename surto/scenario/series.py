"""The `[series.NAME]` tables: a parameter from a column of a file."""

import pandas as pd

from epimodels import Strata
from epimodels.language.series import series_of
from epimodels.language.strata import every_name
from epimodels.tables.meaning import lengthened
from metapop import Region
from surto.scenario.files import OverTimeSection


class SeriesSection(OverTimeSection):
    """A parameter from a column of a file.

    Attributes:
        place: The same as `by_place`.
    """

    place: str | None = None  # the same as `by_place`
    interpolate: bool = False
    repeat: bool = False

    def build(
        self, name: str, region: Region | None = None, strata: Strata | None = None
    ) -> pd.Series | pd.DataFrame:
        table = self.table(by_place=self.by_place or self.place)
        if self.column or not table.has(name):
            table = lengthened(table, region.places if region else None, every_name(strata))
        return series_of(table, name, interpolate=self.interpolate, repeat=self.repeat)
