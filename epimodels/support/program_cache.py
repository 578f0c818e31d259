"""Keeps surto's own compiled programs on disk, so that the same model starts sooner another day.

A file's name is a digest of the lowered program and of all that its compiling depends on, so none
is ever stale. Files hold machine code: the folder is the user's alone, and others' are not read.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from epimodels.support.machines import cores

MOST_BYTES = 10**9
# With those of JAX's own format, which earlier versions kept here, and unfinished ones.
_KEPT = re.compile(r"[0-9a-f]{64}\.program|.*-cache|draft-.*")
_EFFORT = re.compile("optimization|memory_fitting")  # in the names of JAX's settings
_DIGEST_BYTES = 32


def compiled(lowered: jax.stages.Lowered, options: Mapping[str, Any]) -> jax.stages.Compiled:
    """`lowered.compile(options)`, from the cache if it is there. No fault of the disk stops it."""
    folder = _folder()
    # A callback is an address in this process.
    if folder is None or "callback" in (text := lowered.as_text()):
        return lowered.compile(dict(options))
    types = jax.tree.leaves((lowered.args_info, lowered.out_info))
    identity = text, [(each.shape, str(each.dtype)) for each in types], sorted(options.items())
    path = folder / f"{hashlib.sha256(repr((identity, _machine())).encode()).hexdigest()}.program"
    # A file that cannot be read or loaded, for whatever reason, is compiled again.
    with contextlib.suppress(Exception):
        code = _read(path)
        return serialize_executable.deserialize_and_load(code, lowered.in_tree, lowered.out_tree)
    program = lowered.compile(dict(options))
    with contextlib.suppress(Exception):
        _write(path, serialize_executable.serialize(program)[0])
    return program


def _folder() -> Path | None:
    """`SURTO_CACHE` names it; if that is empty, or JAX's own cache is on, there is none."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    with contextlib.suppress(OSError, RuntimeError):  # no home, or a read-only one
        if (given := os.environ.get("SURTO_CACHE")) is None:
            given = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "surto"))
        if not given:
            return None
        folder = Path(given, "programs").expanduser()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _is_own(facts := folder.stat()):
            if facts.st_mode & 0o077:
                folder.chmod(0o700)
            return folder
    return None


def _is_own(facts: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or facts.st_uid == os.getuid()


def _machine() -> tuple[Any, ...]:
    device = jax.local_devices()[0]
    versions = jax.__version__, jaxlib.__version__, sys.version, device.client.platform_version
    efforts = sorted(pair for pair in jax.config.values.items() if _EFFORT.search(pair[0]))
    # XLA cuts its loops by the number of cores.
    return versions, device.device_kind, _processor(), cores(), os.environ.get("XLA_FLAGS"), efforts


@functools.cache
def _processor() -> list[str]:
    """Machines that share a home folder may differ in their instructions."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as file:
        lines = file.read(2**14).partition("\n\n")[0].splitlines()
        if found := [x for x in lines if x.startswith(("model name", "flags", "Features"))]:
            return found
    return [platform.machine(), platform.node()]


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        facts, digest, code = os.fstat(file.fileno()), file.read(_DIGEST_BYTES), file.read()
    if not _is_own(facts) or hashlib.sha256(code).digest() != digest:
        raise OSError(f"{path} is damaged, or another user's.")
    with contextlib.suppress(OSError):
        path.touch()
    return code


def _write(path: Path, code: bytes) -> None:
    handle, draft = tempfile.mkstemp(prefix="draft-", dir=path.parent)
    with os.fdopen(handle, "wb") as file:
        file.write(hashlib.sha256(code).digest() + code)
    Path(draft).replace(path)
    _forget_oldest(path.parent)


def _forget_oldest(folder: Path) -> None:
    files = [(each.stat(), each.path) for each in os.scandir(folder) if _KEPT.fullmatch(each.name)]
    size = 0
    for facts, path in sorted(files, key=lambda pair: -pair[0].st_mtime):
        if (size := size + facts.st_size) > MOST_BYTES:
            Path(path).unlink(missing_ok=True)
