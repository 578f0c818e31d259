"""Look-ups, tallies and searches take a form that suits their size. Each form equals NumPy's."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.bit_packing import vector_ops


@given(st.lists(st.sampled_from([0, 1, 255, 256, 3000]), min_size=40, max_size=40))
def test_values_are_repeated_as_numpy_would(lengths):
    values, size = np.arange(40) * 7, 120_001
    found = jax.jit(vector_ops.repeated, static_argnums=2)(
        values, np.cumsum(lengths, dtype=np.int32), size
    )
    lengths[-1] += size - sum(lengths)
    np.testing.assert_array_equal(found, np.repeat(values, lengths))


@pytest.mark.parametrize(("agents", "size"), [(100, 12), (45_000, 5), (45_007, 16), (45_000, 40)])
def test_tallies(agents, size):
    labels = np.random.default_rng(0).integers(size, size=agents).astype(np.uint8)
    labels[: agents // 2 : 3] = labels[-agents // 9 :] = size - 1
    wanted = [*range(size)][::-1]
    found = jax.jit(lambda own: vector_ops.tally(own, wanted, size))(labels)
    np.testing.assert_array_equal(found, np.bincount(labels)[wanted])


@pytest.mark.parametrize(
    "table",
    [[True, False, True], [3] * 15 + [2], [-1, 5, 5, 2], [7] * 90 + [1000], [*range(100)], [2**33]],
)
def test_look_ups(table):
    table = np.array(table)
    index = np.arange(len(table), dtype=np.uint8)[::-1]
    found = jax.jit(lambda own: vector_ops.lookup(table, own))(index)
    assert found.dtype == table.dtype and found.tolist() == table[index].tolist()
