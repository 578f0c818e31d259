"""`surto read`. From Python, it is `epimodels.read_table(file).to_pandas()`."""

from pathlib import Path

import pandas as pd

from epimodels.support.errors import listed
from surto.commands.common import collected_warnings
from surto.scenario.files import OverTimeSection
from surto.scenario.loading import Changes, checked


def read(file: Path, changes: Changes = ()) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The tidy table, notes on how it was read, and warnings."""
    with collected_warnings() as warnings:
        frame = checked(OverTimeSection, {"file": file}, changes).table().to_pandas()
    kinds = {"f": "numbers", "M": "dates"}
    columns = (f"{name} ({kinds.get(frame[name].dtype.kind, 'text')})" for name in frame)
    return (
        frame,
        [*frame.attrs["notes"], f"{len(frame):,} rows of {listed(columns, 40)}."],
        warnings,
    )
