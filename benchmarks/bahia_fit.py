"""Pinho's model on Bahia's 417 municipalities and real links, fitted to a year of dengue: the cost
of a gradient with pooled values, and the whole fit with each town's own biting rate and reporting.

It takes minutes and needs the real data, so it runs only if $SURTO_DATA names their folder.
"""

import functools
import os
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from measure import (
    Row,
    measure,
    require_agreement,
    show,
)

import calibration
import epimodels
from calibration.problem.problem import Problem

PAIRS, NUDGE, PEAK_ALLOWED = 9, 1e-4, 0.15


@functools.cache
def example() -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "bahia_2022.py"))


def _seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work(*arguments))
    return time.perf_counter() - began


def gradient_and_solve(data: Path) -> tuple[list[float], list[float], float]:
    """Seconds of gradients and of the likelihood alone, taken in turns; and how far the gradient
    is from a central difference."""
    region = example()["regions"](data)["real"]
    pooled = {"bites": calibration.Pooled(example()["UNKNOWNS"]["bites"])}
    observed = example()["cases"](data, region.names, 0.1)
    problem = Problem(example()["dengue"](region), [observed], pooled, example()["ENGINE"])
    points = np.random.default_rng(0).normal(0, 0.2, (1 + PAIRS, problem.unknowns.size))
    points[:, : len(problem.unknowns.names)] = 0.5

    def loss(point: np.ndarray) -> float:
        return float(problem.at(point[None]).losses[0])

    times = [(_seconds(problem.near, point), _seconds(loss, point)) for point in points]
    gradient = problem.near(points[0]).gradient
    step = NUDGE * gradient / np.linalg.norm(gradient)
    gap = (loss(points[0] + step) - loss(points[0] - step)) / (2 * step @ gradient) - 1
    gradients, solves = map(list, zip(*times, strict=True))
    return gradients, solves, abs(gap)


def fitted(data: Path) -> tuple[bool, float]:
    with epimodels.quiet():
        fit = example()["fit_towns"](data)
    return fit.converged, example()["peak_error"](fit.rows)


def gradient_rows(data: Path) -> Iterator[Row]:
    found = measure(gradient_and_solve, data, turns=0)
    gradients, solves, gap = found.answer
    require_agreement("the gradient", gap, 1e-3)
    ours, solve = found._replace(seconds=gradients), found._replace(seconds=solves)
    error = f"{gap:.0e} from a difference"
    yield Row("Bahia: a gradient, 417 pooled values", ours, "one solve", solve, 1 / 8, error=error)


def fit_rows(data: Path) -> Iterator[Row]:
    ours = measure(fitted, data, turns=0)
    converged, error = ours.answer
    if not converged:
        sys.exit("the Bahia fit did not converge.")
    peak = f"the observed peak, {error:+.1%}; within {PEAK_ALLOWED:.0%}"
    peak += ": **missed**" * bool(abs(error) > PEAK_ALLOWED)
    yield Row("Bahia fit: 417 places, 834 pooled values", ours, peak, most_seconds=900)


PARTS = {"gradient": gradient_rows, "fit": fit_rows}


def rows(*parts: str) -> Iterator[Row]:
    if data := os.environ.get("SURTO_DATA"):
        for part in parts or PARTS:
            yield from PARTS[part](Path(data))


if __name__ == "__main__":
    show(rows(*sys.argv[1:]))
