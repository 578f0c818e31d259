import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.spaces.cell_list import TURN, Cells, pull, push, push_in_bands, sum_within

SIZE = 120


def pairs_by_brute_force(x, y, width, height, radius):
    def gaps(position, side):
        apart = np.abs(np.subtract.outer(position / TURN, position / TURN))
        return np.minimum(apart, 1 - apart) * side

    near = gaps(x, width) ** 2 + gaps(y, height) ** 2 <= radius**2
    return near & ~np.eye(len(x), dtype=bool)


@jax.jit(static_argnums=0)
def heard(method, x, y, emitted, width, height, radius):
    cells = Cells.cut(width, height, radius, len(x))
    return jax.lax.map(lambda one: method(cells, x, y, one), emitted)


@pytest.mark.parametrize("method", [push, push_in_bands, pull])
@given(
    seed=st.integers(0, 2**32 - 1),
    width=st.floats(0.01, 1000),
    height=st.floats(0.01, 1000),
    share=st.sampled_from([0, 1e-7, 0.003, 0.03, 0.1, 0.249, 0.3, 0.5, 0.6, 3]),
    spread=st.sampled_from([0, 1e-7, 0.01, 1, 1]),
)
def test_the_cell_list_finds_exactly_the_pairs_of_brute_force(
    method, seed, width, height, share, spread
):
    rng = np.random.default_rng(seed)
    # A small spread packs everyone round the corner where the torus wraps.
    x, y = ((rng.random((2, SIZE)) - 0.5) * spread * TURN).astype(np.int64).astype(np.uint32)
    radius = share * float(rng.choice([width, height]))
    weights = rng.integers(0, 4, SIZE)
    emitted = np.vstack([np.eye(SIZE), weights]).astype(np.float32)
    found = heard(method, x, y, emitted, width, height, radius)
    expected = pairs_by_brute_force(x, y, width, height, radius)
    np.testing.assert_array_equal(found[:-1], expected)
    np.testing.assert_array_equal(found[-1], expected @ weights)


def test_replicates_of_a_large_crowd_agree_with_a_periodic_tree():
    from scipy.spatial import KDTree

    rng, sides, radius = np.random.default_rng(1), np.array([71.0, 51.0]), 0.3
    x, y = rng.integers(0, 2**32, (2, 3, 40_000), np.uint32)
    ill = rng.random(x.shape) < 0.3
    cells = Cells.cut(*sides, np.float64(radius), x.shape[1])
    found = jax.jit(jax.vmap(sum_within, (None, 0, 0, 0)))(cells, x, y, ill)
    for run, points in enumerate(np.stack([x, y], -1) / TURN * sides):
        tree = KDTree(points[ill[run]], boxsize=sides)
        expected = tree.query_ball_point(points, radius, return_length=True) - ill[run]
        np.testing.assert_array_equal(found[run], expected)
