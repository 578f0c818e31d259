"""How the time of an SIR grows from ten thousand agents to ten million, in each space."""

import functools
import math
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import (
    Measurement,
    Row,
    measure,
    show,
)

import agents
import epimodels
from agents.spaces.base import Space
from epimodels.display import plots

SIZES, DAYS = (10**4, 10**5, 10**6, 10**7), 10
SPACES: dict[str, Callable[[int], Space]] = {
    "mixed": lambda size: agents.Mixed(),
    "lots": lambda size: agents.Lots(16, *[math.isqrt(size // 32)] * 2),
    "plane": lambda size: agents.Plane(size**0.5, size**0.5, 0.8, reach=3),
    "network": lambda size: agents.Network(agents.graphs.erdos_renyi(size, 10)),
}


def seconds(space: str) -> list[list[float]]:
    """Of a cold turn and some warm ones, for each size. Making the network is not timed."""
    found = []
    for size in SIZES:
        initial = {"S": size - size // 20, "I": size // 20}
        setup = epimodels.Setup(epimodels.catalogue.sir, {}, initial, days=DAYS)
        engine, times = agents.Agents(SPACES[space](size), dt=1), []
        for _ in range(2 if size == SIZES[-1] else 4):
            began = time.perf_counter()
            with epimodels.quiet():
                epimodels.run(setup, engine)
            times.append(time.perf_counter() - began)
        found.append(times)
    return found


@functools.cache
def measured(space: str) -> Measurement:
    return measure(seconds, space, turns=0)


def rows() -> Iterator[Row]:
    for space in SPACES:
        largest = measured(space)._replace(seconds=measured(space).answer[-1])
        yield Row(f"SIR, {space}: 10,000,000 agents, {DAYS} days", largest, step="1")


def draw(path: Path) -> None:
    ax = plots.styled_axes()
    for space, colour in zip(SPACES, plots.PALETTE, strict=False):
        warm = [statistics.median(times[1:]) for times in measured(space).answer]
        ax.loglog(SIZES, warm, "o-", color=colour, label=space)
    ax.set(xlabel="Agents", ylabel=f"Seconds for {DAYS} days, warm")
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=100)


if __name__ == "__main__":
    show(rows())
