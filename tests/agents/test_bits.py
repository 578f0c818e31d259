import jax
import numpy as np
import pytest
from scipy import stats

from agents.bits import Dice, threshold

SIZE = 2**20


def words(seed, decision=0):
    return np.asarray(Dice(jax.random.key(seed), SIZE).words(decision))


@pytest.mark.parametrize("shift", [0, 13, 26])
def test_pairs_are_uniform_across_agents_decisions_and_seeds(shift):
    own = words(1)
    for other in own[1:], own[1024:], words(1, decision=1), words(2):
        a, b = (own[: len(other)] >> shift) & 63, (other >> shift) & 63
        assert 1e-4 < stats.chisquare(np.bincount(a * 64 + b, minlength=4096)).pvalue < 1 - 1e-4


def test_words_repeat_as_often_as_independent_draws_would():
    repeats, expected = SIZE - len(np.unique(words(3))), SIZE**2 / 2**33
    assert abs(repeats - expected) < 4.5 * np.sqrt(expected)


def test_thresholds_keep_tiny_chances_and_certainty():
    dithered = threshold(jax.numpy.float64(1e-10), np.linspace(0, 1, 1000, endpoint=False))
    assert np.mean(dithered) / 2**32 == pytest.approx(1e-10, rel=0.01)
    assert threshold(jax.numpy.array([0.0, 1.0]), 0.9).tolist() == [0, 2**32 - 1]
