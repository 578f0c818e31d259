"""Timing and memory, measured the same way for every benchmark."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Measurement(NamedTuple):
    cold: float  # seconds of the first call, compiling included
    warm: float  # the best of the later calls
    peak_gb: float  # of the whole process
    answer: Any


def measure(work: Callable[..., Any], *arguments: Any, repeats: int = 3) -> Measurement:
    """Time `work(*arguments)` in a new process, so that nothing is compiled or allocated yet."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, arguments, repeats).result()


def _measure(work: Callable[..., Any], arguments: tuple[Any, ...], repeats: int) -> Measurement:
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        answer = work(*arguments)
        seconds.append(time.perf_counter() - began)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return Measurement(seconds[0], min(seconds[1:]), peak, answer)


def peer(script: str, patience: float | None = None, **settings: Any) -> Any:
    """What a script in `peers/` prints last, run in the peers' environment; None if too slow."""
    python = os.environ.get("SURTO_PEERS_PYTHON", ".venv-peers/bin/python")
    command = [python, Path(__file__).parent / "peers" / f"{script}.py", json.dumps(settings)]
    try:
        return json.loads(subprocess.check_output(command, timeout=patience).splitlines()[-1])
    except subprocess.TimeoutExpired:
        return None


def require_agreement(what: str, gap: float, allowed: float) -> None:
    """Times are compared only for the same answer."""
    if not gap <= allowed:
        sys.exit(f"{what}: the answers differ by {gap:.3g}, and only {allowed:.3g} is allowed.")
