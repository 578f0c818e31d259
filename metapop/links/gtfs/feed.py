"""The files of a GTFS feed, and the types of their fields."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, listed, warn
from epimodels.tables import Options, Table, open_archive
from epimodels.translation import tr


class Feed:
    """A zip file or a folder. The reference puts the files at its top; many feeds do not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        files: dict[str, Path | zipfile.Path]
        if path.is_dir():
            found = [*path.glob("*.txt"), *path.glob("*/*.txt")]
            files = {file.relative_to(path).as_posix(): file for file in found}
        else:
            archive = open_archive(path)
            files = {name: zipfile.Path(archive, name) for name in archive.namelist()}
        paths = {PurePosixPath(name): file for name, file in files.items()}
        top = PurePosixPath()
        folders = sorted(name.parent for name in paths if name.name == "stop_times.txt")
        if len(folders) > 1 and top not in folders:
            raise InputError(f"{path} holds several feeds: {listed(folders)}. Give one of them.")
        folder = folders[0] if len(folders) == 1 else top
        self.files = {name.name: file for name, file in paths.items() if name.parent == folder}

    def optional(self, name: str) -> Table | None:
        # The standard fixes the format, and a feed may have millions of rows: nothing is sniffed.
        if (file := self.files.get(f"{name}.txt")) is None:
            return None
        try:
            cells = pd.read_csv(
                io.BytesIO(file.read_bytes()),
                dtype=object,
                na_filter=False,
                index_col=False,
                skipinitialspace=True,
                encoding_errors="replace",
            )
        except pd.errors.EmptyDataError:
            return None
        except (pd.errors.ParserError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{self.path}, {name}.txt: {error}. Get the feed again.") from None
        cells = cells.rename(columns=str.strip).set_axis(cells.index + 2)
        return (
            Table(f"{self.path}, {name}.txt", cells, Options(decimal=".")) if len(cells) else None
        )

    def table(self, name: str) -> Table:
        if (table := self.optional(name)) is None:
            raise InputError(f"{self.path} has no {name}.txt. Give a whole GTFS feed.")
        return table


def field(table: Table, name: str, *, optional: bool = False) -> np.ndarray:
    """A field's text, without stray spaces. An optional one that is absent is empty."""
    if optional and not table.has(name):
        return np.full(len(table), "", object)
    codes, cells = table.distinct(name)
    return np.array([cell.strip() for cell in cells], object)[codes]


def rows_of(table: Table, other: Table, key: str) -> np.ndarray:
    """For each row of `table`, the row of `other` with its `key`."""
    found = lookup(field(table, key), other, key)
    for row in np.flatnonzero(found < 0):
        value = table.text(key)[row]
        raise table.error(row, f"{key} '{value}' is not in {other.name}. Add it there.")
    return found


def lookup(values: np.ndarray, table: Table, key: str) -> np.ndarray:
    """The row that has each value as its `key`, or -1."""
    rows = {value: row for row, value in enumerate(field(table, key))}
    return np.array([rows.get(value, -1) for value in values], int)


def warn_of_repeats(table: Table, key: str) -> None:
    """Rows that share an id and differ otherwise."""
    ids = pd.Index(field(table, key))[~table.cells.duplicated().to_numpy()]
    if repeated := ids[ids.duplicated()].unique().tolist():
        warn(
            tr(
                "{file} repeats {key} {names}. The last row of each was used.",
                file=table.name,
                key=key,
                names=listed(repeated, 5),
            )
        )


def dates(table: Table, name: str) -> np.ndarray:
    cells = field(table, name)
    found = pd.to_datetime(pd.Series(cells), format="%Y%m%d", errors="coerce")
    for row in np.flatnonzero(found.isna()):
        raise table.error(row, f"{name} is '{cells[row]}'. Write a date like 20240131.")
    return found.to_numpy().astype("datetime64[D]")


def seconds(table: Table, name: str) -> np.ndarray:
    """Times of the service day, which pass 24:00:00 after midnight."""
    cells = field(table, name)
    parts = pd.Series(cells).str.extract(r"^([0-9]{1,3}):([0-5]?[0-9]):([0-5]?[0-9])$")
    for row in np.flatnonzero(parts[0].isna()):
        raise table.error(row, f"{name} is '{cells[row]}'. Write a time like 06:20:00.")
    return parts.to_numpy(int) @ [3600, 60, 1]
