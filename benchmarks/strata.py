"""Strata: 16 ages in Bahia's 417 places beside SciPy, and the time that compiling takes.

A row on compiling times the first call of a new process in each turn.
"""

import functools
import sys
import time
from collections.abc import Iterator

import numpy as np
from measure import (
    Row,
    Timed,
    fresh,
    in_turns,
    measure,
    own,
    show,
)
from places import bahia
from scipy import sparse
from scipy.integrate import solve_ivp

import agents
import epimodels
from epimodels import Setup, Strata, catalogue

AGES, YEAR, ACCURACY = 16, 365, 1e-5
BETA, SIGMA, GAMMA = 0.04, 0.25, 0.2
ENGINES = {"ode": epimodels.Ode, "counts": epimodels.Counts, "agents": agents.Agents}


def contacts(size: int) -> np.ndarray:
    """Ten a day, mostly with people of about one's own age."""
    near = 0.1 + np.exp(-abs(np.subtract.outer(range(size), range(size))) * 8 / size)
    return 10 * near / near.sum(1).mean()


def start() -> np.ndarray:
    people = bahia().columns["population"]
    counts = np.zeros((4, len(people), AGES))
    counts[0], counts[2, people.argmax()] = people[:, None] / AGES, 10
    return counts


@functools.cache
def seir() -> Setup:
    ages = Strata(range(AGES), contacts=contacts(AGES))
    rates = {"beta": BETA, "sigma": SIGMA, "gamma": GAMMA}
    initial = dict(zip("SEIR", start(), strict=True))
    return Setup(catalogue.seir, rates, initial, days=YEAR, region=bahia(), strata=ages)


def with_ode(rtol: float) -> list[np.ndarray]:
    with epimodels.quiet():
        result = epimodels.run(seir(), epimodels.Ode(rtol=rtol), keep=[*"SEIR"])
    return [result[name].values[0] for name in "SEIR"]


def with_scipy(method: str, rtol: float) -> Timed:
    """`[compartment, day, place, age]`, with sparse travel."""
    links, first, matrix = bahia().links, start(), BETA * contacts(AGES).T
    size = first.shape[1]
    daily = sparse.coo_array((links.departures * 20 / 7, (links.a, links.b)), (size, size))
    daily = daily + daily.T
    per_head = sparse.diags_array(1 / first.sum((0, 2)))
    travel = ((daily - sparse.diags_array(daily.sum(1))) @ per_head).tocsr()
    travel = sparse.kron(sparse.eye(4), travel, "csr")

    def slopes(_: float, flat: np.ndarray) -> np.ndarray:
        s, e, i, _ = y = flat.reshape(first.shape)
        new, onset, recovery = s * ((i / y.sum(0)) @ matrix), SIGMA * e, GAMMA * i
        change = (travel @ flat.reshape(-1, AGES)).reshape(first.shape)
        change += [-new, new - onset, onset - recovery, recovery]
        return change.ravel()

    began = time.perf_counter()
    found = solve_ivp(
        slopes, (0, YEAR), first.ravel(), method, range(YEAR + 1), rtol=rtol, atol=rtol / 100
    )
    seconds = time.perf_counter() - began
    return Timed(seconds, np.moveaxis(found.y.reshape(*first.shape, -1), -1, 1))


def _gap(found: object, exact: np.ndarray) -> float:
    """The largest error of any curve, as a share of its peak."""
    return (np.abs(found - exact) / np.maximum(exact.max(1, keepdims=True), 1)).max()


def speed_rows() -> Iterator[Row]:
    """Each side runs at the loosest tolerance that is accurate enough."""
    exact, times, tolerances = with_scipy("DOP853", 1e-11).answer, {}, 10.0 ** -np.arange(4, 10)
    for method in "RK23", "RK45", "DOP853":
        rtol = next(r for r in tolerances if _gap(with_scipy(method, r).answer, exact) <= ACCURACY)
        times[method, rtol] = with_scipy(method, rtol).seconds
    best = min(times, key=times.get)
    rtol = next(r for r in tolerances if _gap(with_ode(r), exact) <= ACCURACY)
    ours, theirs = in_turns(own(with_ode, rtol), own(with_scipy, *best))
    notes = {"step": f"rtol {rtol:.0e}", "error": f"{_gap(ours.answer, exact):.0e} of exact"}
    work = "SEIR ODE: 16 ages in 417 places, a year"
    yield Row(work, ours, f"SciPy {best[0]}", theirs, times=5, **notes)


def first_days(model: str, engine: str, size: int) -> None:
    """So short a run that compiling is all of its time."""
    ages = Strata(range(size), contacts=contacts(size) / 10, ageing=80 / size)
    initial = {"S": 1e4, "I_1" if "dengue" in model else "I": 100}
    with epimodels.quiet():
        epimodels.run(
            Setup(catalogue.get(model), {}, initial, days=2, strata=ages), ENGINES[engine]()
        )


def serotype_rows() -> Iterator[Row]:
    for engine in ENGINES:
        work = f"Compile {engine}: four serotypes, 16 ages with ageing"
        yield Row(
            work, measure(first_days, "dengue_serotypes", engine, AGES, turns=0), most_seconds=30
        )


def growth_rows() -> Iterator[Row]:
    for engine in ENGINES:
        few, many = in_turns(*(fresh(first_days, "seir_births", engine, n) for n in (4, 256)))
        yield Row(f"Compile {engine}: SEIR, 256 ages", many, "4 ages", few, 1 / 1.5, is_cold=True)


PARTS = {"speed": speed_rows, "serotypes": serotype_rows, "growth": growth_rows}


def rows(*parts: str) -> Iterator[Row]:
    for part in parts or PARTS:
        yield from PARTS[part]()


if __name__ == "__main__":
    show(rows(*sys.argv[1:]))
