"""The `[series.NAME]` tables: a parameter from a column of a file."""

import pandas as pd

from epimodels import read_series
from surto.scenario.files import FileSection


class SeriesSection(FileSection):
    column: str | None = None
    time: str | None = None
    place: str | None = None
    interpolate: bool = False
    repeat: bool = False

    def build(self, name: str) -> pd.Series | pd.DataFrame:
        options = self.model_dump(include={"time", "place", "interpolate", "repeat"})
        return read_series(self.table(), self.column or name, **options)
