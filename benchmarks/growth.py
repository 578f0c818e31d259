"""How the time of an SIR grows from ten thousand agents to ten million, in each space."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import Measurement, Row, measure, show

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


def seconds(space: str) -> list[tuple[float, float]]:
    """Cold and warm, for each size. Making the network is not timed."""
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
        found.append((times[0], min(times[1:])))
    return found


@functools.cache
def measured(space: str) -> Measurement:
    return measure(seconds, space, repeats=0)


def rows() -> Iterator[Row]:
    for space in SPACES:
        (cold, warm), peak = measured(space).answer[-1], measured(space).peak_gb
        yield Row(
            f"SIR, {space}: 10,000,000 agents, {DAYS} days", Measurement(cold, warm, peak, None)
        )


def draw(path: Path) -> None:
    ax = plots.styled_axes()
    for space, colour in zip(SPACES, plots.PALETTE, strict=False):
        warm = [pair[1] for pair in measured(space).answer]
        ax.loglog(SIZES, warm, "o-", color=colour, label=space)
    ax.set(xlabel="Agents", ylabel=f"Seconds for {DAYS} days, warm")
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=100)


if __name__ == "__main__":
    show(rows())
