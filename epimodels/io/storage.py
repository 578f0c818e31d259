"""Files that are written whole or not at all, and results that load again."""

import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from epimodels.support.errors import ComputeError, InputError

FORMAT = 1
DRAFT_PREFIX = ".surto-draft-"
# Beyond this, a result is not worth a second copy in memory.
LARGE_BYTES = 2**28
# Every reader of NetCDF knows this filter. Higher levels take longer, and save little more.
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_FEW_BYTES = 2**13


def write_failure(target: object, error: OSError) -> ComputeError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    cause = "the disk is full" if full else os.strerror(error.errno) if error.errno else error
    mend = "Free some space" if full else "Check the path"
    if isinstance(error, PermissionError):
        mend = "Close it if another program has it open, check its permissions"
    return ComputeError(
        f"could not write {target}: {cause}. Earlier results are intact. {mend}, or save elsewhere."
    )


def sync(path: Path) -> None:
    """Put a file on the disk, so that a power cut after renaming cannot leave it empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder for drafts. On Windows, files from one of `tempfile`'s would stay private."""
    folder = parent / f"{DRAFT_PREFIX}{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` if the block finishes."""
    path = Path(path)
    try:
        with scratch_folder(path.parent) as folder:
            draft = folder / path.name
            yield draft
            sync(draft)
            draft.replace(path)
    except OSError as error:
        raise write_failure(path, error) from None


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset in place, stamped with its format."""
    stamped = dataset.assign_attrs(format=FORMAT)
    packing = {name: _COMPRESSED for name, values in stamped.items() if _is_worth_packing(values)}
    # HDF5 cannot recover from a failed write, and may crash on closing. So Python does the writing.
    if dataset.nbytes <= LARGE_BYTES:
        path.write_bytes(stamped.to_netcdf(engine="h5netcdf", encoding=packing))
        return
    with _Forbearing(path, "w+") as file:
        try:
            # xarray would load all variables before it wrote any.
            stamped.drop_vars(stamped.data_vars).to_netcdf(file, engine="h5netcdf")
            for name in stamped.data_vars:
                own = {name: packing[name]} if name in packing else {}
                stamped[[name]].to_netcdf(file, "a", engine="h5netcdf", encoding=own)
        finally:
            if file.failure:
                raise file.failure


def _is_worth_packing(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf" and values.nbytes > _FEW_BYTES


class _Forbearing(io.FileIO):
    """A file that keeps a failure to write from its writer, for the caller to raise."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        with self._forborne():
            while left and not self.failure:
                left = left[super().write(left) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._forborne():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _forborne(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


def save_dataset(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save a result as a NetCDF file, whole or not at all.

    Args:
        dataset: The result of a run, of variants or of a sweep.
        path: The file to write, such as `"result.nc"`. An existing one is replaced.

    Raises:
        ComputeError: If the file cannot be written. Any earlier one is then intact.
    """
    with replacing(path) as draft:
        write_netcdf(dataset, draft)


def load_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a result that `save_dataset` wrote.

    The file holds only arrays and text, and nothing is unpickled. A newer format is refused.

    Args:
        path: The NetCDF file.

    Returns:
        The `xarray.Dataset` as it was saved, held in memory.
    """
    if not Path(path).is_file():
        raise InputError(f"file not found: {path}. Check the path.")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is damaged, or is not a saved result. Run it again.") from None
    check_format(dataset.attrs.pop("format", FORMAT), path)
    return dataset


def check_format(found: object, path: object) -> None:
    if str(found) != str(FORMAT):
        raise InputError(
            f"{path} has format {found}, and this surto reads format {FORMAT}. "
            "Upgrade surto to load it."
        )
