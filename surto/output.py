"""What a command produces, and the output folder that holds it."""

import functools
import json
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epimodels import ComputeError, InputError, results
from surto.report.page import Page

FORMAT = 1
_ROWS_AT_ONCE = 20_000

Writer = Callable[[Path], object]


@dataclass(frozen=True, eq=False, repr=False)
class Output:
    """A finished job.

    Attributes:
        result: The simulation, as in `result.nc`.
        summary: The contents of `summary.json`.
        failure: Why the job counts as failed although it has results, as when a fit does not
            converge.
        parts: The outputs of the jobs within this one, each saved in a folder of its name.
    """

    result: xr.Dataset
    summary: dict[str, Any]
    page: Page
    failure: str | None = None
    extra_files: Mapping[str, Writer] = field(default_factory=dict)
    parts: Mapping[str, "Output"] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join([self.page.headline, *self.page.lead])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the output folder. Files take their names only once all are written."""
        folder = Path(folder)
        check_folder(folder)
        for name, part in self.parts.items():
            part.save(folder / name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".surto-", dir=folder) as draft:
                writers = self._writers()
                for name, write in writers.items():
                    write(Path(draft, name))
                for name in writers:
                    Path(draft, name).replace(folder / name)
        except OSError as error:
            raise ComputeError(f"could not write to {folder}: {error.strerror or error}.") from None

    def _writers(self) -> dict[str, Writer]:
        summary = json.dumps(self.summary, indent=2, ensure_ascii=False, allow_nan=False)
        writers: dict[str, Writer] = {
            "series.csv": lambda path: write_csv(_series(self.result), path),
            "result.nc": lambda path: self.result.to_netcdf(path, engine="h5netcdf"),
            "report.html": lambda path: path.write_text(self.page.html(self.summary), "utf-8"),
            **self.extra_files,
            "summary.json": lambda path: path.write_text(summary + "\n", "utf-8"),
        }
        if not self.result.data_vars:
            del writers["result.nc"]
        if "day" not in self.result.dims:
            del writers["series.csv"]
        elif "place" in self.result.dims:
            return {"places.csv": lambda path: write_csv(_places(self.result), path, 10), **writers}
        return writers


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that cannot be made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose another output folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Choose another output folder.")


def write_csv(table: pd.DataFrame, path: Path, digits: int = 15) -> None:
    """Format whole rows at once, which is several times as fast as pandas on a large table."""
    numeric = [pd.api.types.is_numeric_dtype(table[name]) for name in table]
    line = ",".join(f"%.{digits}g" if is_number else "%s" for is_number in numeric) + "\n"
    columns = [
        table[name].to_numpy() if is_number else table[name].astype(str).map(_text_cell).to_numpy()
        for name, is_number in zip(table, numeric, strict=True)
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_text_cell, table)) + "\n")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            block = [column[first : first + _ROWS_AT_ONCE].tolist() for column in columns]
            file.writelines(line % row for row in zip(*block, strict=True))


@functools.lru_cache(maxsize=2**16)
def _text_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


def _flatten(result: xr.Dataset, dims: list[str], labels: list[str]) -> pd.DataFrame:
    table = result.to_dataframe(dims).reset_index()
    return table[[label for label in labels if label in table] + list(result.data_vars)]


def _series(result: xr.Dataset) -> pd.DataFrame:
    return _flatten(results.total(result), ["replicate", "day"], ["replicate", "day", "date"])


def _places(result: xr.Dataset) -> pd.DataFrame:
    means = results.total(result, keep=("place",)).mean("replicate")
    return _flatten(means, ["day", "place"], ["day", "place"])
