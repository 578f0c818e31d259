"""Compressed files and archives, opened within the size limits."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from epimodels.support.errors import InputError, listed, suggestion, unknown
from epimodels.support.limits import MAX_EXPANDED_BYTES, MAX_FILE_BYTES, in_bytes

ZIP = b"PK\x03\x04"
_STREAMS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}
_PAPERS = (".pdf", ".doc", ".docx", ".md", ".html", ".htm", ".png", ".jpg")
_MOST_WRAPPINGS = 3
_PIECE = 2**22


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, or an error that offers the nearest file name."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = None if path.stat().st_size > limit else _at_most(file, limit)
    except FileNotFoundError:
        hint = suggestion(path.name, [other.name for other in path.parent.glob("*.*")])
        hint = hint if hint.endswith("?") else "Check the path."
        raise InputError(f"file not found: {path}. {hint}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {cause}. Check the path.") from None
    if content is None:
        raise InputError(f"{path} is over the limit of {in_bytes(limit)}. Keep the part you need.")
    return content


def _at_most(file: Any, limit: int) -> bytes | None:
    """Read in pieces, because neither a pipe nor a compressed stream tells its size."""
    content = io.BytesIO()
    while piece := file.read(_PIECE):
        content.write(piece)
        if content.tell() > limit:
            return None
    return content.getvalue()


def read_expanded(
    path: str | os.PathLike[str], member: str | None = None, limit: int | None = None
) -> tuple[bytes, str]:
    """The content and the name of the file within any gzip, bzip2, xz or zip. A workbook, which
    is a zip too, stays whole."""
    content, name = read_bytes(path, limit or MAX_FILE_BYTES), Path(path).name
    limit = limit or MAX_EXPANDED_BYTES
    for _ in range(_MOST_WRAPPINGS):
        opener = next((f for marks, f in _STREAMS.items() if content.startswith(marks)), None)
        if opener:
            content, name = _expanded(path, opener, io.BytesIO(content), limit), Path(name).stem
        elif content.startswith(ZIP) and not _is_document(archive := open_archive(path, content)):
            chosen, member = _member(path, archive, member), None
            content, name = _expanded(path, archive.open, chosen, limit), PurePosixPath(chosen).name
    if member is not None:
        raise InputError(f"{path} is not an archive of several files. Remove `member`.")
    return content, name


def _expanded(path: object, opener: Callable[[Any], Any], source: object, limit: int) -> bytes:
    try:
        with opener(source) as file:
            content = _at_most(file, limit)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or cut short. Get it again.") from None
    except RuntimeError:  # zipfile's word for a password, and for a method that it lacks
        raise InputError(f"{path} is locked, or packed in a rare way. Unpack it first.") from None
    if content is None:
        raise InputError(
            f"{path} expands to over the limit of {in_bytes(limit)}. Keep the part you need."
        )
    return content


def _is_document(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/") or name == "mimetype" for name in archive.namelist())


def _member(path: object, archive: zipfile.ZipFile, wanted: str | None) -> str:
    files = {
        name: PurePosixPath(name).name.casefold()
        for name in archive.namelist()
        if not (name.endswith("/") or "__MACOSX" in name or PurePosixPath(name).name[:1] == ".")
    }
    if wanted is None:
        papers = ("readme", "leia", "licen")
        found = [f for f, n in files.items() if not (n.endswith(_PAPERS) or n.startswith(papers))]
    elif wanted in files:
        return wanted
    elif not (found := [file for file, name in files.items() if name == wanted.casefold()]):
        raise unknown(f"member of {path}:", wanted, files)
    if not found:
        raise InputError(f"{path} holds no data file. Get it again.")
    if len(found) > 1:
        raise InputError(
            f'{path} holds {listed(found, 6)}. Choose a table, as in member = "{found[0]}"; '
            "unpack anything else."
        )
    return found[0]


def open_archive(path: str | os.PathLike[str], content: bytes | None = None) -> zipfile.ZipFile:
    """A zip file, refused if it would expand beyond the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(read_bytes(path) if content is None else content))
    except InputError:
        raise
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError(f"{path} is damaged, or not an archive. Save or get it again.") from None
    # zipfile never reads a member past its declared size, so that size can be trusted.
    if (size := sum(member.file_size for member in archive.infolist())) > MAX_EXPANDED_BYTES:
        raise InputError(
            f"{path} expands to {in_bytes(size)}; the limit is {in_bytes(MAX_EXPANDED_BYTES)}. "
            "Keep the part you need."
        )
    return archive
