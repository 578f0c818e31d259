"""The command line keeps compiled programs on disk, so that a second run starts sooner."""

import contextlib
import os
from pathlib import Path

_MOST_BYTES = 10**9


def keep_compiled_programs() -> None:
    """Call before JAX is imported. `SURTO_CACHE` names the folder; if empty, nothing is kept."""
    with contextlib.suppress(OSError, RuntimeError):  # no home, or a read-only one
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        if not (given := os.environ.get("SURTO_CACHE", str(Path(home, "surto")))):
            return
        folder = Path(given, "programs")
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            return
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        _forget_oldest(folder)


def _forget_oldest(folder: Path) -> None:
    programs = [(path.stat(), path) for path in folder.glob("*-cache")]
    size = 0
    for facts, path in sorted(programs, key=lambda pair: -pair[0].st_mtime):
        if (size := size + facts.st_size) > _MOST_BYTES:
            path.unlink()
