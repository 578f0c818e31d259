import itertools

import jax
import numpy as np
import pytest
from scipy import stats

from agents import Agents, Lots
from agents.bit_packing.random_bits import RandomBits, threshold
from epimodels import Setup, catalogue, run
from epimodels.support.random_keys import replicate_keys

SIZE = 2**18


def rng(seed=1, replicate=0, day=1, step=0, size=SIZE):
    """Derived as a run derives them."""
    key = replicate_keys(seed, jax.numpy.array([replicate]))[0]
    return RandomBits(jax.random.fold_in(jax.random.fold_in(key, day), step), size)


def words(decision=0, **where):
    return np.asarray(rng(**where).words(decision))


def assert_independent(a, b):
    """Every six bits of one against every six of the other, and each bit of their difference."""
    for i, j in itertools.product((0, 13, 26), repeat=2):
        cells = np.bincount((a >> i & 63) * 64 + (b >> j & 63), minlength=4096)
        assert 1e-6 < stats.chisquare(cells).pvalue < 1 - 1e-6
    ones = np.unpackbits((a ^ b).view(np.uint8)).reshape(-1, 32).sum(0)
    assert abs(ones - len(a) / 2).max() < 5 * np.sqrt(len(a) / 4)


@pytest.mark.parametrize("lag", [1, 2, 32, 1024, 2**16])
def test_agents_are_independent_of_their_neighbours(lag):
    own = words().reshape(-1, 2, lag)
    assert_independent(own[:, 0].ravel(), own[:, 1].ravel())


@pytest.mark.parametrize(
    "other", [{"decision": 1}, {"step": 1}, {"day": 2}, {"replicate": 1}, {"seed": 2}, {"seed": 0}]
)
def test_a_crowd_is_independent_of_its_other_draws(other):
    assert_independent(words(), words(**other))


@pytest.mark.parametrize("along", ["step", "day", "replicate", "seed"])
def test_one_agent_is_independent_of_its_own_draws_and_its_neighbours(along):
    found = np.asarray(
        jax.jit(jax.vmap(lambda n: rng(size=2, **{along: n}).words(0)))(np.arange(SIZE))
    )
    assert_independent(found[::2, 0].copy(), found[1::2, 0].copy())
    assert_independent(found[:, 0].copy(), found[:, 1].copy())


def test_rare_events_fall_at_geometric_gaps():
    gaps = np.diff(np.flatnonzero(words(size=2**24) < 2**32 // 4096))
    assert stats.kstest(gaps, "expon", (0, 4096)).pvalue > 1e-3


@pytest.mark.thorough
def test_the_hash_and_threefry_give_the_same_epidemics():
    setup = Setup(catalogue.sir, {"beta": 0.6, "gamma": 0.2}, {"S": 297, "I": 3}, days=40)
    ours, theirs = (
        run(setup, Agents(Lots(1, 10, 10), dt=1, generator=name), replicates=800, seed=seed)
        for seed, name in enumerate(["hash", "threefry"])
    )
    for measure in lambda r: r.R[:, -1], lambda r: r.I.max("day"), lambda r: r.I.argmax("day"):
        assert stats.ks_2samp(measure(ours), measure(theirs), method="asymp").pvalue > 1e-3


def test_words_repeat_as_often_as_independent_draws_would():
    repeats, expected = 2**20 - len(np.unique(words(size=2**20))), 2**40 / 2**33
    assert abs(repeats - expected) < 4.5 * np.sqrt(expected)


def test_thresholds_keep_tiny_chances_and_certainty():
    dithered = threshold(jax.numpy.float64(1e-10), np.linspace(0, 1, 1000, endpoint=False))
    assert np.mean(dithered) / 2**32 == pytest.approx(1e-10, rel=0.01)
    assert threshold(jax.numpy.array([0.0, 1.0]), 0.9).tolist() == [0, 2**32 - 1]
