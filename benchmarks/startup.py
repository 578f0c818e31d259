"""The command line's own time: its help, and a small run for the first and the second time."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import Measurement, Row, show

SCENARIO = 'days = 160\n[model]\nname = "seir"\n[initial]\nS = 9990\nI = 10\n'


def command(folder: str, *arguments: str) -> Measurement:
    """Each call is a new process, and the first starts with an empty cache."""
    seconds, line = [], [sys.executable, "-m", "surto", *arguments]
    for _ in range(3):
        began, settings = time.perf_counter(), os.environ | {"SURTO_CACHE": f"{folder}/cache"}
        settings.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        process = subprocess.Popen(line, cwd=folder, env=settings, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds.append(time.perf_counter() - began)
        if status:
            sys.exit(f"{' '.join(arguments)} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Measurement(seconds[0], min(seconds[1:]), usage.ru_maxrss * unit / 1e9, None)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(SCENARIO)
        yield Row("`surto --help`", command(folder, "--help"), most_seconds=0.5)
        yield Row("`surto run`, a small ODE", command(folder, "run", "small.toml"), most_seconds=4)


if __name__ == "__main__":
    show(rows())
