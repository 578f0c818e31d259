"""Today's code beside an earlier commit's: python benchmarks/against.py COMMIT [word ...]

Each piece of work runs in two processes, which take turns, so that a change in the machine's pace
touches both. The figure is the median ratio of their warm times. Words choose rows by name.
"""

import contextlib
import importlib
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
ALLOWED = 1.1
FEWEST_TURNS, MOST_TURNS, SECONDS = 4, 40, 15

# By name: this process must not import surto, or it would pass one side's settings to both.
WORK: dict[str, tuple[Any, ...]] = {
    "Agents: lots, 1,000,000": ("lots.with_surto", 10**6, 176),
    "Agents: lots, 10,000,000": ("lots.with_surto", 10**7, 512),
    "Agents: mixed, 1,000,000": ("mixed.with_surto", 10**6),
    "Agents: mixed, 100,000,000": ("mixed.with_surto", 10**8),
    "Agents: network, 100,000": ("network.with_surto", 10**5, 0.06),
    "Agents: network, 1,000,000": ("network.with_surto", 10**6, 0.06),
    "Agents: network, a small outbreak": ("network.with_surto", 10**6, 0.0215),
    "Agents: H1N1 on the plane": ("spaces.h1n1",),
    "Agents: contacts on the plane": ("spaces.contacts", False),
    "Agents: SEIRS, mixed": ("spaces.seirs", "mixed", 10**6),
    "Agents: SEIRS, equal lots": ("spaces.seirs", "equal lots", 10**6),
    "Agents: SEIRS, uneven lots": ("spaces.seirs", "uneven lots", 10**6),
    "Agents: SEIRS, plane": ("spaces.seirs", "plane", 10**6),
    "Agents: town, a year": ("town.with_surto", 4000, 0.2, 365),
    "Agents: town of one building": ("town.with_surto", 1, 1, 120),
    "Agents: Bahia, a year": ("places.with_agents",),
    "Agents: ABC": ("fitting.with_abc",),
    "Counts: an ensemble": ("counts.with_surto",),
    "ODE: 417 places": ("places.with_ode", 1500, 1e-7),
    "ODE: 5,570 places": ("places.with_ode", 365, 1e-7, 5570),
    "ODE: 417 places, inside the caller's jit": ("places.cases", 0.09),
    "ODE: 417 places, the gradient": ("places.cases", 0.09, True),
    "ODE: 16 ages in 417 places": ("strata.with_ode", 1e-6),
    "ODE: a sweep": ("sweep.with_surto",),
    "ODE: maximum likelihood": ("fitting.with_mle", "mle"),
    "ODE: NUTS": ("fitting.with_nuts",),
}


def _use(code: str) -> None:
    sys.path.insert(0, code)
    if not Path(importlib.import_module("epimodels").__path__[0]).is_relative_to(code):
        sys.exit(f"epimodels was not imported from {code}.")


def _seconds(name: str, *arguments: Any) -> float:
    module, function = name.split(".")
    work = getattr(importlib.import_module(module), function)
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def paired_times(earlier: str, work: tuple[Any, ...]) -> list[tuple[float, float]]:
    """Seconds then and now, for each turn. The first turn compiles."""
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        sides = [
            stack.enter_context(ProcessPoolExecutor(1, spawn, _use, (code,)))
            for code in (earlier, str(ROOT))
        ]
        turns: list[Any] = []
        while len(turns) <= MOST_TURNS and (
            len(turns) <= FEWEST_TURNS or sum(map(sum, turns[1:])) < SECONDS
        ):
            order = -1 if len(turns) % 2 else 1
            turns.append(
                [side.submit(_seconds, *work).result() for side in sides[::order]][::order]
            )
    return turns


def main(commit: str, *words: str) -> None:
    slower = []
    print(f"| Work | Cold: {commit}, now | Warm: {commit}, now | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for name, work in WORK.items():
            if words and not any(word in name for word in words):
                continue
            cold, *warm = paired_times(earlier, work)
            ratio = statistics.median(now / then for then, now in warm)
            medians = [statistics.median(side) for side in zip(*warm, strict=True)]
            times = [", ".join(f"{each:.3g} s" for each in pair) for pair in (cold, medians)]
            print(f"| {name} | {' | '.join(times)} | {ratio:.2f} |", flush=True)
            slower += [name] * (ratio > ALLOWED)
    if slower:
        sys.exit(f"Over {ALLOWED - 1:.0%} slower: {'; '.join(slower)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
