"""What a command produces: saving it, and loading it again."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epimodels import InputError
from epimodels.display.notebook import card
from epimodels.execution import results
from epimodels.io.storage import FORMAT, load_dataset, write_netcdf
from epimodels.tables.writing import write_csv
from epimodels.translation import in_language
from surto.folder import SUMMARY, Writer, check_folder, finish_moving, read_summary, write_folder
from surto.report.page import Figure, Page, Section

__all__ = ["FORMAT", "Output", "Saved", "load_output", "write_csv"]

_ROWS_AT_ONCE = 200_000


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

    def _repr_html_(self) -> str:
        """The report's answer, and its first picture."""
        page = self.page
        blocks = (b for part in (page, *page.chapters) for s in part.sections for b in s.blocks)
        figure = next((block for block in blocks if isinstance(block, Figure)), None)
        with in_language(page.language):
            return card(page.headline, " ".join(page.lead), figure.draw if figure else None)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the output folder, whole or not at all. Only surto's own files are replaced.

        Args:
            folder: Where the report, the tables and the result go. It is made if need be.
        """
        folder, writers = Path(folder), self._writers()
        check_folder(folder, writers)
        for name, part in self.parts.items():
            part.save(folder / name)
        write_folder(folder, writers, _as_json(self.summary))

    def _writers(self) -> dict[str, Writer]:
        result = self.result
        writers: dict[str, Writer] = {}
        if "day" in result.dims:
            writers["series.csv"] = lambda path: write_csv(_series(result), path)
            if results.FLOW_DATE in result.coords and _flow_names(result):
                writers["flows.csv"] = lambda path: write_csv(_flows(result), path)
            if "place" in result.dims:
                writers["places.csv"] = lambda path: write_csv(_places(result), path, 10)
        if result.data_vars:
            writers["result.nc"] = lambda path: write_netcdf(result, path)
        writers["report.html"] = lambda path: path.write_text(
            self.page.html(self.summary), "utf-8", errors="replace"
        )
        return writers | dict(self.extra_files)


class Saved(NamedTuple):
    """An output folder's `result.nc` and `summary.json`."""

    result: xr.Dataset
    summary: dict[str, Any]


def load_output(folder: str | os.PathLike[str]) -> Saved:
    """Load what a command, or `Output.save`, wrote. Nothing is unpickled.

    Args:
        folder: An output folder.

    Returns:
        Its `result`, an xarray dataset, and its `summary`, a dict.
    """
    folder = Path(folder)
    finish_moving(folder)
    if (summary := read_summary(folder)) is None:
        raise InputError(f"{folder} has no {SUMMARY} from surto. Give an output folder.")
    has_result = "result.nc" in summary["files"]
    return Saved(load_dataset(folder / "result.nc") if has_result else xr.Dataset(), summary)


def _as_json(summary: dict[str, Any]) -> dict[str, Any]:
    """With null for NaN and infinity, which JSON lacks."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(summary, default=plain), parse_constant=lambda _: None)


def _blocks(result: xr.Dataset, dims: list[str], labels: list[str]) -> Iterator[pd.DataFrame]:
    """The result as a table, a little at a time, so that writing needs little memory."""
    step = max(1, _ROWS_AT_ONCE // result.sizes[dims[1]])
    for first in range(0, result.sizes[dims[0]], step):
        block = result.isel({dims[0]: slice(first, first + step)})
        table = block.to_dataframe(dims).reset_index()
        yield table[[label for label in labels if label in table] + list(result.data_vars)]


def _series(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    return _blocks(results.total(result), ["replicate", "day"], ["replicate", "day", "date"])


def _flows(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Under the dates during which they happened, as surveillance data are."""
    flows = result[_flow_names(result)].isel(day=slice(1, None))
    flows = flows.assign_coords(date=flows[results.FLOW_DATE])
    return _blocks(results.total(flows), ["replicate", "day"], ["replicate", "date"])


def _flow_names(result: xr.Dataset) -> list[str]:
    return results.select(result, kind="flow") + results.select(result, kind="tally")


def _places(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    means = results.total(result, keep=("place",)).mean("replicate")
    return _blocks(means, ["day", "place"], ["day", "place"])


def extended(
    output: Output, *sections: Section, at: int = 1, files: Mapping[str, Writer] = {}, **keys: Any
) -> Output:
    """With more sections, which by default follow the page's first; files; and summary keys."""
    own, files = output.page.sections, {**output.extra_files, **files}
    page = replace(output.page, sections=[*own[:at], *sections, *own[at:]])
    return replace(output, summary=output.summary | keys, page=page, extra_files=files)
