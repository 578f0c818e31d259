"""Timing and memory, measured the same way for every benchmark."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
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


def require_agreement(what: str, gap: float, allowed: float) -> None:
    """Times are compared only for the same answer."""
    if not gap <= allowed:
        sys.exit(f"{what}: the answers differ by {gap:.3g}, and only {allowed:.3g} is allowed.")
