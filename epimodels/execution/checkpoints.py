"""Keeps an ensemble's finished batches on disk, so that an interrupted run can resume."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import math
import os
import re
import shutil
import time
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

from epimodels.io.storage import DRAFT_PREFIX, replacing
from epimodels.support import machines, progress
from epimodels.support.arguments import as_float
from epimodels.support.errors import ComputeError, InputError, warn
from epimodels.translation import tr

_PIECE = re.compile(r"(?P<run>[0-9a-f]{32})-(?P<first>\d+)-(?P<end>\d+)\.npz")
_BYTES_A_SECOND = 2 * 10**7  # a twentieth of what a disk writes
# The folder, the seconds between saves, and the pieces that an earlier run left there.
_settings: ContextVar[tuple[Path | None, float, Collection[Path]]] = ContextVar(
    "checkpoints", default=(None, 0, ())
)


@contextlib.contextmanager
def resumable(folder: str | os.PathLike[str], *, every: float = 2) -> Iterator[None]:
    """Let the runs inside a `with` block go on from where they were, after an interruption.

    Run the same block again to resume. What was saved serves only a run with the same setup, engine
    and seed, so the result is that of an unbroken run. An ODE that was under way, and a batch on a
    cluster, start again.

    Args:
        folder: Where finished replicates, and the state of long ones under way, are kept. They are
            removed when the block ends without an error.
        every: The fewest seconds between saves.

    Returns:
        A context manager, as in `with resumable("checkpoints")`.
    """
    if math.isnan(as_float(every)):
        raise InputError(f"every must be a number of seconds, not {every!r}.")
    folder = Path(folder)
    token = _settings.set((folder, every, pieces(folder)))
    try:
        yield
    finally:
        _settings.reset(token)
    with contextlib.suppress(OSError):
        for piece in pieces(folder):
            piece.unlink()
        for draft in folder.glob(f"{DRAFT_PREFIX}*"):
            shutil.rmtree(draft)
        folder.rmdir()


def pieces(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.npz") if _PIECE.fullmatch(path.name))


class Journal:
    """The leading replicates of `arrays` that are `done`. Outside `resumable` it only counts."""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], *identity: object, keeps: bool = True
    ) -> None:
        self._arrays, self._identity = list(arrays.values()), (list(arrays), *identity)
        folder, self._every, _ = _settings.get()
        self._folder = folder if keeps else None
        self._saved = self.done = 0
        self._saved_at = time.monotonic()

    @functools.cached_property
    def _run(self) -> str:
        return _fingerprint(self._identity, self._arrays[0].shape[1:])

    def __enter__(self) -> "Journal":
        found = (
            [(_PIECE.fullmatch(p.name), p) for p in pieces(self._folder)] if self._folder else []
        )
        own = [(int(m["first"]), path) for m, path in found if m and m["run"] == self._run]
        for first, path in sorted(own):
            if first <= self.done < len(self._arrays[0]):
                self._restore(first, path)
        if self.done:
            progress.announce(f"Resuming: {self.done:,} replicates were already finished.")
        self._saved = self.done
        return self

    def _restore(self, first: int, path: Path) -> None:
        if parts := list((_load(path) or {}).values()):
            for array, part in zip(self._arrays, parts, strict=True):
                array[first : first + len(part)] = part[: len(array) - first]
            self.done = max(self.done, min(first + len(parts[0]), len(self._arrays[0])))

    def under_way(self, *batch: object) -> "Snapshot | None":
        """Where to keep a batch that is not yet finished."""
        return Snapshot(self._run, batch) if self._folder else None

    def finished(self, replicates: int) -> None:
        """Record that this many, from the first, are now in the arrays."""
        self.done = min(replicates, len(self._arrays[0]))
        if time.monotonic() - self._saved_at >= self._every:
            self._save()

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # A long run is kept to its end, as writing the results may yet fail.
        if failure is KeyboardInterrupt or (failure is None and self._saved):
            self._save()

    def _save(self) -> None:
        if self._folder is None or self.done == self._saved:
            return
        parts = ((str(i), array[self._saved : self.done]) for i, array in enumerate(self._arrays))
        if not _keep(self._folder / f"{self._run}-{self._saved}-{self.done}.npz", parts):
            self._folder = None
        self._saved, self._saved_at = self.done, time.monotonic()


class Snapshot:
    """The latest state of a long search or batch. Outside `resumable` it keeps nothing."""

    def __init__(self, *identity: object) -> None:
        folder, self._every, self._earlier = _settings.get()
        self._path = folder and folder / f"{_fingerprint(identity)}-0-0.npz"
        self._saved_at = time.monotonic()

    def load(self) -> dict[str, np.ndarray] | None:
        return _load(self._path) if self._path else None

    def announce(self, finished: str) -> None:
        """Unless the work was done by the same search, earlier in this run."""
        if self._path in self._earlier:
            progress.announce(f"Resuming: {finished}")

    def save(self, arrays: Mapping[str, Any]) -> None:
        """Unless it is too soon. A large state waits longer, so that saving takes little time."""
        size = sum(getattr(array, "nbytes", 0) for array in arrays.values())
        wait = self._every and max(self._every, size / _BYTES_A_SECOND)
        if self._path and time.monotonic() - self._saved_at >= wait:
            self._path = self._path if _keep(self._path, arrays.items()) else None
            self._saved_at = time.monotonic()

    def discard(self) -> None:
        if self._path:
            with contextlib.suppress(OSError):
                self._path.unlink()


def _load(path: Path) -> dict[str, np.ndarray] | None:
    """None for a damaged piece: it fails its checksum, and its work is simply done again."""
    damaged = (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile)
    with contextlib.suppress(*damaged), path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))
    return None


def _keep(path: Path, arrays: Iterable[tuple[str, Any]]) -> bool:
    """As `np.savez`, which would need all the arrays in memory at once."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            for name, array in arrays:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    except (OSError, ComputeError):
        warn(
            tr("Finished work could not be kept in {parent}. Is the disk full?", parent=path.parent)
        )
        return False
    return True


def _fingerprint(*identity: object) -> str:
    versions = [metadata.version(name) for name in ("surto", "jax")]
    _absorb(digest := hashlib.sha256(), (identity, versions, machines.platform()))
    return digest.hexdigest()[:32]


def _absorb(digest: Any, value: Any) -> None:
    """Hash all that a value holds. Unlike `repr`, this skips nothing and holds no addresses."""
    digest.update(f"<{type(value).__qualname__}>".encode())
    if isinstance(value, str | bytes | int | float | type | enum.Enum | np.dtype | range | None):
        digest.update(repr(value).encode())
    elif hasattr(value, "__array__"):
        is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(
            value.dtype, jax.dtypes.prng_key
        )
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        _absorb(
            digest, (array.shape, array.dtype, array.tolist() if array.dtype == object else None)
        )
        digest.update(b"" if array.dtype == object else array.tobytes())
    else:
        for part in _parts(value):
            _absorb(digest, part)
    digest.update(b"</>")


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return list(value)
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if callable(value) or not hasattr(value, "__dict__"):
        # What a function does cannot be seen, so a run that holds one never resumes.
        return [os.urandom(16) if callable(value) else repr(value)]
    kind = type(value)
    cached = {n for n in vars(value) if isinstance(getattr(kind, n, 0), functools.cached_property)}
    return [{name: part for name, part in vars(value).items() if name not in cached}]
