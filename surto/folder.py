"""The output folder: replaced only by a finished result, and never at the cost of other files.

Files are written in a hidden draft. One rename marks the draft as ready, and then its files move
into place, so a move that was cut short can be finished later. `summary.json` lists the checksum
of each file, which is how surto knows its own.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from epimodels import ComputeError, InputError
from epimodels.io.storage import DRAFT_PREFIX, check_format, scratch_folder, sync, write_failure

SUMMARY = "summary.json"
USUAL_FILES = ("series.csv", "result.nc", "report.html")
_READY = ".surto-ready"

Writer = Callable[[Path], object]


def check_folder(folder: Path, names: Iterable[str] = USUAL_FILES) -> None:
    """Refuse a folder that cannot be written, or in which `names` would replace others' files."""
    try:
        nearest = next(
            path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)
        )
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder. Choose another output folder.")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} cannot be written to. Choose another output folder.")
        finish_moving(folder)
        own = _own_files(folder, names)
    except OSError as error:
        raise InputError(f"cannot use {folder}: {error.strerror}. Choose another.") from None
    for name in SUMMARY, *names:
        if os.path.lexists(folder / name) and name not in own:
            raise InputError(
                f"{folder / name} was not written by surto, or was changed since, so it will not "
                "be replaced. Move it, or choose another output folder."
            )


def check_not_open(folder: Path) -> None:
    """Refuse, before any work, a folder whose result could not be replaced just now."""
    for path in _held_open(folder):
        raise InputError(
            f"{path} is open in another program. Close it, or choose another output folder."
        )


def _held_open(folder: Path) -> Iterator[Path]:
    """The result's files that Windows will not replace, as when a spreadsheet has one open."""
    listed = {SUMMARY, *(read_summary(folder) or {}).get("files", ())}
    for path in sorted(folder.glob("*")):
        try:
            if path.name in listed:
                path.replace(path)  # changes nothing, but needs the same access
        except PermissionError:
            yield path


def write_folder(folder: Path, writers: Mapping[str, Writer], summary: Mapping[str, Any]) -> None:
    check_folder(folder, writers)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(f"{DRAFT_PREFIX}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with scratch_folder(folder) as scratch:
            draft = scratch / "files"
            draft.mkdir()
            for name, write in writers.items():
                write(draft / name)
            files = {name: _checksum(draft / name) for name in writers}
            text = json.dumps({**summary, "files": files}, indent=2, ensure_ascii=False)
            (draft / SUMMARY).write_text(text + "\n", "utf-8", errors="replace")
            for path in draft.iterdir():
                sync(path)
            try:
                draft.rename(folder / _READY)
                finish_moving(folder)
            except KeyboardInterrupt:
                finish_moving(folder)
                raise
    except OSError as error:
        raise write_failure(folder, error) from None


def finish_moving(folder: Path) -> None:
    """Put a ready result in place of the earlier one. Repeating any part of this is harmless."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    for path in _held_open(folder):
        raise _waiting(ready, path)
    try:
        _move_in(ready, folder)
    except PermissionError as error:  # opened since the check
        raise _waiting(ready, error.filename2 or error.filename or folder) from None


def _waiting(ready: Path, path: object) -> ComputeError:
    return ComputeError(
        f"{path} is open in another program, or is read-only. Close it. The new result waits in "
        f"{ready}: `surto.load_output` or the next save puts it in place."
    )


def _move_in(ready: Path, folder: Path) -> None:
    if summary := read_summary(ready):
        earlier = (read_summary(folder) or {}).get("files", {})
        for name in _own_files(folder, earlier.keys() - summary["files"].keys()) - {SUMMARY}:
            (folder / name).unlink()
    for path in sorted(ready.iterdir(), key=lambda path: path.name == SUMMARY):
        path.replace(folder / path.name)
    ready.rmdir()


def read_summary(folder: Path) -> dict[str, Any] | None:
    """None unless the folder has a summary that surto wrote."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        found, _ = summary["format"], summary["versions"]["surto"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None
    check_format(found, folder / SUMMARY)
    return summary if isinstance(summary.get("files"), dict) else None


def _own_files(folder: Path, names: Iterable[str]) -> set[str]:
    """The summary, and those of `names` that are still as it lists them."""
    if (summary := read_summary(folder)) is None:
        return set()
    own = {SUMMARY}
    for name in names:
        with contextlib.suppress(FileNotFoundError, IsADirectoryError):
            if Path(name).name == name and _checksum(folder / name) == summary["files"].get(name):
                own.add(name)
    return own


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
