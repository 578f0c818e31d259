"""Dengue over Bahia: the ODE beside SciPy, its gradient, all the people as agents, and scaling.

The network is the bundled one, or that of the scenario file in `$SURTO_BAHIA_SCENARIO`.
"""

import functools
import os
import sys
import time
from collections.abc import Callable, Iterator

import jax
import numpy as np
import pandas as pd
from measure import (
    Row,
    Timed,
    in_turns,
    measure,
    own,
    require_agreement,
    show,
)
from scipy import sparse
from scipy.integrate import solve_ivp

import agents
import epimodels
import metapop
import surto

DAYS, YEAR, ACCURACY = 1500, 365, 1e-5
NAMES = ("A", "Ms", "Me", "Mi", "Hs", "He", "Hi", "Hr")
SCIPY_METHODS = ("RK23", "RK45", "BDF")
MEAN_DEGREE = 21.6


@functools.cache
def bahia() -> metapop.Region:
    bundled = f"{surto.__path__[0]}/data/bahia.toml"
    return surto.load(os.environ.get("SURTO_BAHIA_SCENARIO", bundled)).region


def random_region(size: int) -> metapop.Region:
    """Towns of Bahia's sizes, linked at random; a tenth of a town's people travel in a day."""
    rng = np.random.default_rng(1)
    people = np.resize(bahia().columns["population"], size)
    a, b = rng.integers(size, size=(2, round(size * MEAN_DEGREE / 2)))
    departures = 0.7 * np.minimum(people[a], people[b]) / (20 * MEAN_DEGREE)
    places = metapop.read_places(pd.DataFrame({"id": range(size), "population": people}))
    return metapop.Region(places, metapop.Links.summing(zip(a, b, departures, strict=True)))


def start(region: metapop.Region) -> np.ndarray:
    people = region.columns["population"]
    counts = np.outer([0.03, 0.3, 0, 0, 1, 0, 0, 0], people)
    counts[3, people.argmax()] = 2400
    return counts


@functools.cache
def dengue(days: int, size: int | None = None) -> epimodels.Setup:
    region = random_region(size) if size else bahia()
    initial = dict(zip(NAMES, start(region), strict=True))
    model = epimodels.catalogue.pinho_dengue
    return epimodels.Setup(model, {"C": "0.5 * population"}, initial, days=days, region=region)


def with_scipy(method: str, rtol: float) -> Timed:
    """`[compartment, day, place]`, with sparse travel and Jacobian."""
    region = bahia()
    links, people = region.links, region.columns["population"]
    size, sites, bites = len(people), 0.5 * people, 0.09 * 0.75 / people
    daily = sparse.coo_array((links.departures * 20 / 7, (links.a, links.b)), (size, size))
    daily = daily + daily.T
    travel = ((daily - sparse.diags_array(daily.sum(1))) @ sparse.diags_array(1 / people)).tocsr()
    local = np.diag(-np.array([0.168, 0.0302, 0.1259, 0.0302, 0, 0.17001, 0.12501, 1e-5]))
    local[[1, 3, 6, 7, 4, 4, 4], [0, 2, 5, 6, 5, 6, 7]] = 0.1, 0.0957, 0.17, 0.125, 1e-5, 1e-5, 1e-5
    linear = sparse.kron(local, sparse.eye(size)) + sparse.kron(np.diag([0] * 4 + [1] * 4), travel)

    def slopes(_: float, flat: np.ndarray) -> np.ndarray:
        larvae, ms, me, mi, hs, _, hi, _ = y = flat.reshape(8, size)
        change, of_vectors, of_people = local @ y, bites * ms * hi, bites * hs * mi
        change[0] += 6.282 * (1 - larvae / sites) * (ms + me + mi)
        change[1] -= of_vectors
        change[2] += of_vectors
        change[4] -= of_people
        change[5] += of_people
        change[4:] += (travel @ y[4:].T).T
        return change.ravel()

    def jacobian(_: float, flat: np.ndarray) -> sparse.sparray:
        larvae, ms, me, mi, hs, _, hi, _ = flat.reshape(8, size)
        cells = {(0, adult): 6.282 * (1 - larvae / sites) for adult in (1, 2, 3)}
        cells[0, 0] = -6.282 * (ms + me + mi) / sites
        for row, column, other in (1, 1, hi), (1, 6, ms), (4, 4, mi), (4, 3, hs):
            cells[row, column], cells[row + 1, column] = -bites * other, bites * other
        where = (size * np.array([*cells]).T[..., None] + np.arange(size)).reshape(2, -1)
        return (
            linear + sparse.coo_array((np.ravel([*cells.values()]), where), linear.shape)
        ).tocsc()

    options = {"rtol": rtol, "atol": rtol, **({"jac": jacobian} if method == "BDF" else {})}
    began = time.perf_counter()
    found = solve_ivp(slopes, (0, DAYS), start(region).ravel(), method, range(DAYS + 1), **options)
    return Timed(time.perf_counter() - began, found.y.reshape(8, size, -1).swapaxes(1, 2))


def with_ode(days: int, rtol: float, size: int | None = None) -> list[np.ndarray]:
    with epimodels.quiet():
        result = epimodels.run(dengue(days, size), epimodels.Ode(rtol=rtol), keep=NAMES)
    # Sending a large answer between processes would take longer than finding it.
    return [result[name].values[0, -1 if size else slice(None)] for name in NAMES]


@functools.cache
def _cases(gradient: bool) -> Callable[[float], jax.Array]:
    solution = epimodels.solve_function(dengue(DAYS), epimodels.Ode(rtol=1e-7))

    def cases(bites: float) -> jax.Array:
        return solution({"b": bites})["infection"].sum()

    return jax.jit(jax.grad(cases) if gradient else cases)


def cases(bites: float, gradient: bool = False) -> float:
    return float(_cases(gradient)(bites))


def with_agents() -> float:
    with epimodels.quiet():
        return float(epimodels.run(dengue(YEAR), agents.Agents(dt=1), seed=1)["Hr"][0, -1].sum())


def _gap(found: object, exact: np.ndarray) -> float:
    """The largest error of any curve, as a share of its peak."""
    return (np.abs(found - exact) / np.maximum(exact.max(1, keepdims=True), 1)).max()


def ode_rows() -> Iterator[Row]:
    """SciPy's fastest method, at the loosest tolerance that is accurate enough."""
    exact, times = with_scipy("RK45", 1e-10).answer, {}
    for method in SCIPY_METHODS:
        for rtol in 1e-6, 1e-7, 1e-8:
            if _gap((found := with_scipy(method, rtol)).answer, exact) <= ACCURACY:
                times[method, rtol] = found.seconds
                break
    best, usual = min(times, key=times.get), epimodels.Ode().rtol
    sides = own(with_ode, DAYS, usual), own(with_scipy, *best), own(with_ode, DAYS, 1e-7)
    default, theirs, matched = in_turns(*sides)
    for ours, step, goal in (default, "default", None), (matched, "rtol 1e-7", 12):
        require_agreement("Bahia", gap := _gap(ours.answer, exact), ACCURACY)
        beside, work = (
            f"SciPy {best[0]}, error {_gap(theirs.answer, exact):.0e}",
            "Dengue ODE: 417 places, 1,500 days",
        )
        yield Row(work, ours, beside, theirs, goal, step=step, error=f"{gap:.0e} of exact")


def gradient_rows() -> Iterator[Row]:
    gradient, forward = in_turns(own(cases, 0.09, True), own(cases, 0.09))
    slope = (cases(0.09001) - cases(0.08999)) / 2e-5
    require_agreement("the gradient", gap := abs(gradient.answer / slope - 1), 1e-4)
    notes = {"step": "rtol 1e-7", "error": f"{gap:.0e} from a difference"}
    yield Row("Its gradient", gradient, "its forward solve", forward, times=1 / 6, **notes)


def scaling_rows() -> Iterator[Row]:
    few, many = in_turns(*(own(with_ode, YEAR, 1e-7, size) for size in (417, 5570)))
    people = np.resize(bahia().columns["population"], 5570)
    require_agreement("town sizes", np.abs(sum(many.answer[4:]) / people - 1).max(), 1e-9)
    yield Row("Dengue ODE: 5,570 places, a year", many, "417 places", few, 1 / 20, step="rtol 1e-7")


def agent_rows() -> Iterator[Row]:
    ours = measure(with_agents, turns=1)
    recovered = with_ode(YEAR, 1e-7)[-1][-1].sum()
    # 2,400 infected mosquitoes leave the size of the outbreak uncertain by a few percent.
    require_agreement("Bahia's agents", abs(ours.answer / recovered - 1), 0.15)
    people = bahia().columns["population"].sum()
    yield Row(f"Bahia: {people:,.0f} agents, a year", ours, most_seconds=60, most_gb=2, step="1")


PARTS = {"ode": ode_rows, "gradient": gradient_rows, "scaling": scaling_rows, "agents": agent_rows}


def rows(*parts: str) -> Iterator[Row]:
    for part in parts or PARTS:
        yield from PARTS[part]()


if __name__ == "__main__":
    show(rows(*sys.argv[1:]))
