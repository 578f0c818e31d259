import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

from agents import Agents
from epimodels import Change, Counts, ModelWarning, Ode, Setup, catalogue, run
from epimodels.support.random_keys import replicate_keys
from metapop import Hybrid, Links, Region, read_places
from metapop.couplings.agent_swaps import shuffled
from metapop.couplings.boarding import Boarding, hypergeometric
from tests.support import assert_flows_add_up

SIZES = np.array([30_000.0, 4000, 10_000])
PLACES = read_places(pd.DataFrame({"name": ["Ilhéus", "Una", "Jequié"], "population": SIZES}))
LINE = Links.summing([(0, 1, 70), (1, 2, 35)])
WEEKLY = 20.0 * np.array([[0, 70, 0], [70, 0, 35], [0, 35, 0]])
BETA, DAYS, RUNS = np.array([0.3, 0.4, 0.2]), 42, 24
SEEDS = np.array([600.0, 0, 0])


def sir(kind, links=LINE, **changes):
    region = Region(PLACES, links, kind=kind, random=changes.pop("random", True))
    initial = {"S": SIZES - SEEDS, "I": SEEDS}
    return Setup(catalogue.sir, {"beta": BETA}, initial, days=DAYS, region=region, **changes)


def by_scipy(kind, weekly=WEEKLY):
    """`[compartment, day, place]`, written with dense matrices."""
    moves = (weekly - np.diag(weekly.sum(1))) / SIZES[:, None]
    time_share = np.eye(3) + (moves / 21 if kind == "commuting" else 0)

    def slopes(_, flat):
        s, i, _ = counts = flat.reshape(3, 3)
        new = s * (time_share @ (BETA * (i @ time_share) / (SIZES @ time_share)))
        local = np.array([-new, new - 0.1 * i, 0.1 * i])
        return (local + (counts @ moves / 7 if kind == "continuous" else 0)).ravel()

    days = [np.array([SIZES - SEEDS, SEEDS, 0 * SIZES])]
    for day in range(1, DAYS + 1):
        now = solve_ivp(slopes, (0, 1), days[-1].ravel(), rtol=1e-11, atol=1e-11).y[:, -1]
        now = now.reshape(3, 3)
        days.append(now + now @ moves if kind == "weekly" and day % 7 == 0 else now)
    return np.stack(days, 1)


def people(result):
    return np.stack([result[name].values for name in "SIR"], 1)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["continuous", "weekly", "commuting"])
def test_the_ode_against_scipy(kind):
    result = run(sir(kind, random=False), Ode(), replicates=3)
    np.testing.assert_allclose(people(result), by_scipy(kind)[None], rtol=1e-6, atol=1e-6)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


COUNTS, AGENTS, HYBRID = Counts(dt=1 / 8), Agents(dt=1 / 8), Hybrid(["Una"], dt=1 / 8)
SWITCHING = Hybrid(["Jequié"], threshold=300, dt=1 / 8)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "engine"),
    [
        ("weekly", Ode()),
        slow("continuous", COUNTS),
        slow("weekly", COUNTS),
        slow("commuting", COUNTS),
        slow("weekly", AGENTS),
        slow("continuous", AGENTS),
        slow("commuting", AGENTS),
        ("continuous", SWITCHING),
        slow("weekly", SWITCHING),
        slow("continuous", HYBRID),
        slow("weekly", HYBRID),
        slow("commuting", HYBRID),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_random_runs_follow_the_equations_and_keep_sizes(kind, engine):
    result = run(sir(kind), engine, replicates=RUNS, seed=1)
    found, exact = people(result), by_scipy(kind)
    np.testing.assert_allclose(found.sum(1), np.broadcast_to(SIZES, found[:, 0].shape), rtol=1e-12)
    assert found.min() >= 0 and found[:, 1, -1].std(0).min() > 0
    assert_flows_add_up(result, atol=1e-7)
    # Sampling error, and the step's own: a hundredth of the peak.
    allowed = 4.5 * found.std(0) / np.sqrt(RUNS) + 0.01 * exact.max(1, keepdims=True)
    assert (np.abs(found.mean(0) - exact) <= allowed).all()
    if isinstance(engine, Hybrid):
        agents = people(result.sel(place=list(engine.agents)))
        assert (agents == np.round(agents)).all() and (found != np.round(found)).any()


@pytest.mark.thorough
def test_the_words_of_travelling_agents_match_the_counts():
    kernel = AGENTS.prepare(sir("continuous"))
    key = replicate_keys(1, np.arange(1))[0]
    state = jax.jit(lambda k: k.advance(k.init(key), 0, 10, key)[0])(kernel)
    fields = kernel.layout.unpack(state.inner.words)
    census = np.bincount(fields["state"] * 3 + fields["group"])[:9].reshape(3, 3)  # then padding
    assert census.tolist() == state.counts[..., 0].tolist() and census.min() > 0


def test_links_that_would_empty_a_town_are_capped_alike_both_ways():
    with pytest.warns(
        ModelWarning, match=r"1 of the places would lose more .*Una.* 2 of the links"
    ):
        result = run(sir("weekly", Links.summing([(0, 1, 300), (1, 2, 100)]), random=False), Ode())
    capped = np.array([[0, 3000, 0], [3000, 0, 1000], [0, 1000, 0]])
    np.testing.assert_allclose(people(result)[0], by_scipy("weekly", capped), rtol=1e-6, atol=1e-6)


@pytest.mark.thorough
def test_interventions_close_a_place_and_thin_a_link():
    closed = Change("passengers", to=0, places="Jequié")
    setup = sir("continuous", interventions=[closed, Change("coast", factor=0.25)])
    region = dataclasses.replace(setup.region, corridors={"coast": [("Una", "Ilhéus")]})
    result = run(dataclasses.replace(setup, region=region), Ode())
    left = by_scipy("continuous", np.array([[0, 350, 0], [350, 0, 0], [0, 0, 0]]))
    np.testing.assert_allclose(people(result)[0], left, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("marked", "total", "drawn"),
    [
        (1, 2, 1),
        (3, 7, 6),
        (1, 3e6, 40),
        (40, 5000, 900),
        (990, 1000, 500),
        (17, 34, 17),
        (300, 9000, 400),
        (5e5, 3e6, 7e4),
    ],
)
def test_the_hypergeometric_against_scipy(marked, total, drawn):
    grid = (np.arange(400_000) + 0.5) / 400_000
    found = np.asarray(jax.jit(hypergeometric)(grid, *np.array([marked, total, drawn], float)))
    law = stats.hypergeom(int(total), int(marked), int(drawn))
    values, counts = np.unique(found, return_counts=True)
    gap = np.abs(np.cumsum(counts) / len(grid) - law.cdf(values)).max()
    assert gap < (1e-5 if min(marked, total - marked) * drawn / total < 8 else 2e-3)
    assert found.mean() == pytest.approx(marked * drawn / total, rel=1e-4, abs=1e-5)


STAR = Links.summing([(0, other, 1) for other in range(1, 6)] + [(1, 2, 1)])
DEAL = functools.partial(jax.jit(Boarding.deal), Boarding.over(STAR, 6))


@given(st.integers(0, 2**31), st.sampled_from([1, 4, 1000]))
def test_a_deal_fills_every_seat_from_the_people_there(seed, most):
    rng = np.random.default_rng(seed)
    seats = rng.integers(0, most + 1, len(STAR)).astype(float)
    staying = rng.integers(0, most, 6).astype(float)
    there = rng.multinomial((STAR.by_place(seats, 6) + staying).astype(int), [0.1, 0.8, 0.1])
    aboard = np.asarray(DEAL(there.astype(float), seats, staying, jax.random.key(seed)))
    assert (aboard.sum(2) == seats).all() and aboard.min() >= 0
    np.subtract.at(there, np.r_[STAR.a, STAR.b], aboard.reshape(-1, 3).astype(int))
    assert there.min() >= 0


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_the_shuffle_is_a_permutation_that_parts_neighbours(size):
    keys = jax.random.bits(jax.random.key(0), (11, 4000, 1), jnp.uint32)
    found = np.asarray(jax.jit(shuffled)(jnp.arange(size, dtype="u4"), jnp.uint32(size), keys))
    assert (np.sort(found) == np.arange(size)).all()
    # The first tenth of the seats hold a hypergeometric number of the first half of the words.
    hits, law = (found[:, : size // 10 + 1] < size // 2).sum(1), stats.hypergeom
    if size > 1:
        mean, variance = law.stats(size, size // 2, size // 10 + 1)
        assert abs(hits.mean() - mean) < 4.5 * np.sqrt(variance / 4000)
        assert hits.var() == pytest.approx(variance, rel=0.2)
