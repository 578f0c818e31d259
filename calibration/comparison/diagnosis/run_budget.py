"""How many runs a comparison can afford, and running more until it is settled."""

from collections.abc import Callable

import numpy as np

from calibration.comparison.equivalence.verdict import Comparison
from epimodels import Setup
from epimodels.engines.base import Engine
from epimodels.support import progress

# In the bytes that `Kernel.daily_work` counts: some ten seconds on a laptop.
_WORK = 10**10
_RESULT_BYTES, _RESULT_BYTES_ON_DISK = 8 * 10**8, 3 * 10**9
_FEWEST, _ENOUGH, _MOST = 8, 20, 400
_LONGER_WAIT = 35
_MOST_GROWTH = 8


def affordable(setup: Setup, engine: Engine, waits: int = 1) -> int:
    """The runs that fit in so many short waits. Large populations cost more, and need fewer."""
    kernel = engine.prepare(setup)
    values = len(kernel.system.model.variables) * np.prod(kernel.system.shape)
    room = _RESULT_BYTES if waits == 1 else _RESULT_BYTES_ON_DISK
    return int(min(waits * _WORK / kernel.daily_work(), room / (8 * values)) / setup.days)


def usual_replicates(setup: Setup, engine: Engine) -> int:
    """Under 20 runs, not knowing their spread widens the band steeply: worth a longer wait."""
    if (runs := affordable(setup, engine)) >= _ENOUGH:
        return min(runs, _MOST) // 10 * 10
    return min(max(affordable(setup, engine, _LONGER_WAIT), _FEWEST), _ENOUGH)


def settled(attempt: Callable[[int, float], Comparison], first: int, most: int) -> Comparison:
    """Call `attempt(replicates, confidence)` with ever more runs, up to `most`, for a verdict.

    Each look is another chance to be wrong, so the looks share the 5%: half, a quarter, and so on.
    """
    replicates, risk = first, 0.05 / 2
    while True:
        found = attempt(replicates, 1 - risk)
        if found.replicates_needed is None or replicates >= most:
            return found
        wanted = min(max(found.replicates_needed, 2 * replicates), _MOST_GROWTH * replicates, most)
        progress.announce(f"Undecided after {replicates:,} runs; trying {wanted:,}")
        replicates, risk = wanted, risk / 2
