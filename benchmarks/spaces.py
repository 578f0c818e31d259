"""Bitencourt's H1N1 in a batch, the cell list beside SciPy's tree, and how each space scales."""

import math
from collections.abc import Callable, Iterator

import jax
import numpy as np
import pandas as pd
from measure import (
    Row,
    in_turns,
    measure,
    own,
    require_agreement,
    show,
)
from scipy.spatial import KDTree

import agents
import epimodels
from agents.spaces.cell_list import TURN, Cells, sum_within
from surto.studies import bitencourt

BATCH, DAYS, SIZES = 10, 30, (100_000, 1_000_000)
RADIUS = 0.8  # two contacts, at one agent for each unit of area


def uneven_lots(size: int) -> agents.Mixed | agents.Lots | agents.Plane:
    side = math.isqrt(size // 2)
    widths = np.diff(np.round(side * np.linspace(0, 1, 18) ** 1.3))
    return agents.Lots(pd.DataFrame({"rows": side, "columns": widths}))


# Each keeps two contacts an agent at any size. Networks have a benchmark of their own.
SPACES: dict[str, Callable[[int], agents.Mixed | agents.Lots | agents.Plane]] = {
    "mixed": lambda size: agents.Mixed(),
    "equal lots": lambda size: agents.Lots(16, *[math.isqrt(size // 32)] * 2),
    "uneven lots": uneven_lots,
    "plane": lambda size: agents.Plane(size**0.5, size**0.5, RADIUS, reach=3),
}


def h1n1() -> None:
    """The dearest scenario, with vaccination and quarantine."""
    with epimodels.quiet():
        epimodels.run(bitencourt.scenario(6), bitencourt.engine(), replicates=BATCH)


def seirs(space: str, size: int) -> float:
    initial = {"S": size - size // 20, "I": size // 20}
    with epimodels.quiet():
        model, where = epimodels.catalogue.seirs, SPACES[space](size)
        result = agents.simulate(model, {"beta": 0.6}, initial, days=DAYS, dt=1, space=where)
    return float(result.S[0, -1] / size)


@jax.jit
def _with_cell_list(x: jax.Array, y: jax.Array, ill: jax.Array, side: jax.Array) -> jax.Array:
    return sum_within(Cells.cut(side, side, np.float64(RADIUS), len(x)), x, y, ill)


def contacts(use_tree: bool, size: int = SIZES[0]) -> np.ndarray:
    rng, side = np.random.default_rng(0), np.sqrt(size)
    (x, y), ill = rng.integers(0, 2**32, (2, size), np.uint32), rng.random(size) < 0.1
    if not use_tree:
        return np.asarray(_with_cell_list(x, y, ill, side))
    points = np.column_stack([x, y]) / TURN * side
    tree = KDTree(points[ill], boxsize=side)
    return tree.query_ball_point(points, RADIUS, return_length=True) - ill


def rows() -> Iterator[Row]:
    batch = measure(h1n1, turns=1)
    yield Row(
        f"Plane: {BATCH} H1N1 runs of 2,400 hours",
        batch,
        most_seconds=0.5 * BATCH,
        step="1/24, classic",
    )

    ours, tree = in_turns(own(contacts, False), own(contacts, True))
    require_agreement("contacts", np.abs(ours.answer - tree.answer).max(), 0)
    yield Row(
        f"Plane: the contacts of {SIZES[0]:,} agents", ours, "SciPy's KDTree", tree, error="none"
    )

    for space in SPACES:
        small, large = in_turns(*(own(seirs, space, size) for size in SIZES))
        require_agreement(space, abs(small.answer - large.answer), 0.02)
        yield Row(f"SEIRS, {space}: {SIZES[1]:,} agents", large, "a tenth", small, 1 / 20, step="1")


if __name__ == "__main__":
    show(rows())
