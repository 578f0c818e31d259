"""`surto read`. From Python, it is `epimodels.read_table(file).to_pandas()`."""

from pathlib import Path

import pandas as pd

from surto.jobs.common import collected_warnings
from surto.scenario.files import FileSection
from surto.scenario.loading import Changes, checked


def read(file: Path, changes: Changes = ()) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The tidy table, notes on how it was read, and warnings."""
    with collected_warnings() as warnings:
        table = checked(FileSection, {"file": file}, changes).table()
        frame = table.to_pandas()
    kinds = {"f": "numbers", "M": "dates"}
    columns = (f"{name} ({kinds.get(frame[name].dtype.kind, 'text')})" for name in frame)
    return frame, [*table.notes, f"{len(frame):,} rows of {', '.join(columns)}."], warnings
