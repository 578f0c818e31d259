"""Timing and memory, measured the same way for every benchmark."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

Typical = Callable[[list[float]], float]


class Measurement(NamedTuple):
    cold: float  # seconds of the first call, compiling included
    warm: float  # the best of the later calls, unless a benchmark asks for their median
    peak_gb: float  # of the whole process
    answer: Any


class Row(NamedTuple):
    """A line of the table: surto's measurement, any peer's seconds, and the targets."""

    work: str
    ours: Measurement
    beside: str = ""
    seconds: float | None = None
    times: float | None = None  # as fast as the peer, at least; 1/6 allows six times the cost
    most_seconds: float | None = None  # warm
    most_gb: float | None = None

    @property
    def ratio(self) -> float | None:
        return self.seconds and self.seconds / self.ours.warm

    def __str__(self) -> str:
        ours, targets = self.ours, {}
        if self.times and self.ratio:
            targets[_speed(self.times)] = self.ratio >= self.times
        if self.most_seconds:
            targets[f"{self.most_seconds:g} s"] = ours.warm <= self.most_seconds
        if self.most_gb:
            targets[f"{self.most_gb:g} GB"] = ours.peak_gb <= self.most_gb
        cells = [
            self.work,
            f"{ours.cold:.3g} s",
            f"{ours.warm:.3g} s",
            f"{ours.peak_gb:.2f} GB",
            f"{self.beside}, {self.seconds:.3g} s" if self.seconds else self.beside,
            _speed(self.ratio) if self.ratio else "",
            "; ".join(goal + ("" if met else ": **missed**") for goal, met in targets.items()),
        ]
        return f"| {' | '.join(cells)} |"


HEADER = "| Work | Cold | Warm | Memory | Beside | Speed | Target |\n|---|---|---|---|---|---|---|"


def _speed(ratio: float) -> str:
    return f"{ratio:.3g}×" if ratio >= 1 else f"1/{1 / ratio:.3g}"


def show(rows: Iterable[Row]) -> None:
    print(HEADER)
    for row in rows:
        print(row, flush=True)


def measure(
    work: Callable[..., Any], *arguments: Any, repeats: int = 3, typical: Typical = min
) -> Measurement:
    """Time `work(*arguments)` in a new process, so that nothing is compiled or allocated yet."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, arguments, repeats, typical).result()


def _measure(
    work: Callable[..., Any], arguments: tuple[Any, ...], repeats: int, typical: Typical
) -> Measurement:
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        answer = work(*arguments)
        seconds.append(time.perf_counter() - began)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return Measurement(seconds[0], typical(seconds[1:] or seconds), peak, answer)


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
