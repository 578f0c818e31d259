"""Timing and memory, measured the same way for every benchmark.

Each side of a comparison has a process of its own, and they take turns, so that a change in the
machine's pace touches both. The first turn is cold: nothing is compiled, and no cache is read.
"""

import contextlib
import json
import multiprocessing
import os
import re
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

TURNS = 5
os.environ["SURTO_CACHE"] = ""
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
_BEFORE_SURTO = dict(os.environ)
_ANSWER = "answer: "


class Timed(NamedTuple):
    """What a piece of work returns if only part of it counts."""

    seconds: float
    answer: Any = None
    peak_gb: float | None = None


Side = contextlib.AbstractContextManager[Callable[[], Timed]]


class Measurement(NamedTuple):
    seconds: list[float]  # of each turn, from the cold one
    answers: list[Any]
    peak_gb: float  # of the whole process

    @property
    def later(self) -> list[float]:
        return self.seconds[1:] or self.seconds

    @property
    def median(self) -> float:
        return statistics.median(self.later)

    @property
    def answer(self) -> Any:
        return self.answers[-1]

    def scaled(self, factor: float) -> "Measurement":
        return self._replace(seconds=[factor * each for each in self.seconds])


class Row(NamedTuple):
    """A line of the table: surto's measurement, any peer's, and the targets."""

    work: str
    ours: Measurement
    beside: str = ""
    theirs: Measurement | None = None
    times: float | None = None  # as fast as the peer, at least; 1/6 allows six times the cost
    most_seconds: float | None = None
    most_gb: float | None = None
    step: str = ""
    error: str = ""
    is_cold: bool = False  # in every turn

    def __str__(self) -> str:
        ours, theirs, targets, speeds = self.ours, self.theirs, {}, ["", ""]
        times = [f"{ours.seconds[0]:.3g} s", f"{ours.median:.3g} s"]
        if theirs:
            ratios = [b / a for a, b in zip(ours.later, theirs.later, strict=True)]
            ratio, spread = statistics.median(ratios), map(_speed, (min(ratios), max(ratios)))
            cold = _speed(theirs.seconds[0] / ours.seconds[0])
            speeds = [cold, f"**{_speed(ratio)}** ({' to '.join(spread)})"]
            targets |= {_speed(self.times): ratio >= self.times} if self.times else {}
        if self.is_cold or len(ours.seconds) == 1:
            times, speeds = [times[1], ""], [speeds[1], ""]
        if self.most_seconds:
            targets[f"{self.most_seconds:g} s"] = ours.median <= self.most_seconds
        if self.most_gb:
            targets[f"{self.most_gb:g} GB"] = ours.peak_gb <= self.most_gb
        cells = [
            *(self.work, self.step, self.error, *times, f"{ours.peak_gb:.2f} GB"),
            f"{self.beside}, {theirs.median:.3g} s" if theirs else self.beside,
            *speeds,
            "; ".join(goal + ("" if met else ": **missed**") for goal, met in targets.items()),
        ]
        return f"| {' | '.join(cells)} |"


HEADER = (
    "| Work | Step | Error | Cold | Warm | Memory | Beside | Cold speed | Warm speed | Target |\n"
    + "|---" * 10
    + "|"
)


def _speed(ratio: float) -> str:
    return (
        f"{ratio:,.0f}×"
        if ratio >= 100
        else f"{ratio:.3g}×"
        if ratio >= 1
        else f"1/{1 / ratio:.3g}"
    )


def step_of(settings: dict[str, Any], is_default: bool = True) -> str:
    """From a result's `attrs`."""
    steps = round(1 / settings["dt"])
    return (f"1/{steps}" if steps > 1 else "1") + ", default" * is_default


def show(rows: Iterable[Row]) -> None:
    print(HEADER)
    for row in rows:
        print(row, flush=True)


def in_turns(*sides: Side, turns: int = TURNS) -> list[Measurement]:
    """A cold turn and so many more of each side, with the order reversed each time."""
    with contextlib.ExitStack() as stack:
        takers, taken = [stack.enter_context(side) for side in sides], []
        for turn in range(1 + turns):
            order = -1 if turn % 2 else 1
            taken.append([take() for take in takers[::order]][::order])
    return [
        Measurement([x.seconds for x in own], [x.answer for x in own], own[-1].peak_gb or 0)
        for own in zip(*taken, strict=True)
    ]


def measure(work: Callable[..., Any], *arguments: Any, turns: int = TURNS) -> Measurement:
    """Of work that has no peer."""
    return in_turns(own(work, *arguments), turns=turns)[0]


@contextlib.contextmanager
def own(work: Callable[..., Any], *arguments: Any) -> Iterator[Callable[[], Timed]]:
    """A side that calls `work(*arguments)`, in surto's environment."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda: pool.submit(_timed, work, arguments).result()


@contextlib.contextmanager
def fresh(work: Callable[..., Any], *arguments: Any) -> Iterator[Callable[[], Timed]]:
    """`own`, with a new process for each turn."""

    def take() -> Timed:
        with own(work, *arguments) as once:
            return once()

    yield take


def _timed(work: Callable[..., Any], arguments: tuple[Any, ...]) -> Timed:
    began = time.perf_counter()
    answer = work(*arguments)
    found = answer if isinstance(answer, Timed) else Timed(time.perf_counter() - began, answer)
    return found._replace(peak_gb=found.peak_gb or _peak_gb())


def _peak_gb() -> float:
    if sys.platform == "linux":  # where `getrusage` starts from the parent's peak
        return (
            int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 976_562
        )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def python(*words: str, folder: str | None = None, cache: str = "") -> Timed:
    """A new Python, from its start to its end, and what it prints."""
    began, settings = time.perf_counter(), _BEFORE_SURTO | {"SURTO_CACHE": cache}
    line = [sys.executable, *words]
    process = subprocess.Popen(line, cwd=folder, env=settings, stdout=subprocess.PIPE, text=True)
    printed, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(words)} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Timed(time.perf_counter() - began, printed, usage.ru_maxrss * unit / 1e9)


@contextlib.contextmanager
def peer(script: str, **settings: Any) -> Iterator[Callable[[], Timed]]:
    """A side that is a script in `peers/`, in the peers' environment."""
    program = os.environ.get("SURTO_PEERS_PYTHON", ".venv-peers/bin/python")
    line = [program, Path(__file__).parent / "peers" / f"{script}.py", json.dumps(settings)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(line, env=_BEFORE_SURTO, text=True, **pipes) as process:

        def answer() -> Any:
            found = next((x for x in process.stdout if x.startswith(_ANSWER)), None)
            return (
                json.loads(found.removeprefix(_ANSWER)) if found else sys.exit(f"{script} failed.")
            )

        def take() -> Timed:
            print(file=process.stdin, flush=True)
            return Timed(*answer())

        answer()  # once its imports no longer take a core
        yield take


def require_agreement(what: str, gap: float, allowed: float) -> None:
    """Times are compared only for the same answer."""
    if not gap <= allowed:
        sys.exit(f"{what}: the answers differ by {gap:.3g}, and only {allowed:.3g} is allowed.")
