"""Arrays in a temporary file, for a large result that is read a part at a time."""

import math
import tempfile
import weakref
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from epimodels.io.storage import write_failure


class DiskArray(BackendArray):
    """It is filled by stretches of its first axis. Its file has no name, and goes when it does."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self.shape[0]

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        try:
            self._file.seek(rows.start * math.prod(self.shape[1:]) * self.dtype.itemsize)
            self._file.write(np.ascontiguousarray(values, self.dtype).data)
            self._file.flush()
        except OSError as error:
            raise write_failure(f"the runs in {tempfile.gettempdir()}", error) from None

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, indexing.ExplicitIndexer):
            return self._read(key)
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if isinstance(rows := range(len(self))[first], int):
            return np.array(self._row(rows)[(*rest,)])
        found = np.empty(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        for position, row in enumerate(rows):
            found[position] = self._row(row)[(*rest,)]
        return found

    def _row(self, row: int) -> np.ndarray:
        """A map's pages count as memory in use until it is dropped, so each covers little."""
        offset = row * math.prod(self.shape[1:]) * self.dtype.itemsize
        return np.memmap(self._file, self.dtype, "r", offset, self.shape[1:])

    def __deepcopy__(self, _: object) -> "DiskArray":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._read(slice(None)),)

    def lazily(self, key: tuple[Any, ...]) -> Any:
        """`self[key]` as data for xarray, which reads what it needs each time."""
        part: Any = indexing.LazilyIndexedArray(self, indexing.BasicIndexer(key))
        return indexing.CopyOnWriteArray(part)
