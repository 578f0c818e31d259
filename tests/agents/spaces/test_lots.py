import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import agents
from agents import Agents, Lots
from agents.bit_packing.random_bits import RandomBits
from epimodels import Flow, Infection, Model, Setup, catalogue, solve
from tests.support import assert_flows_add_up, assert_share, worst_gap


def started(space, size):
    kernel = Agents(space, dt=1).prepare(Setup(catalogue.seirs, {}, {"S": size}, days=1))
    return kernel, eqx.filter_jit(kernel.init)(jax.random.key(0)).inner


def block_positions(kernel, agents, rows, columns, across):
    fields = kernel.layout.unpack(agents.words)
    down, right = np.divmod(fields["lot"], across)
    return np.stack([down * rows + fields["x"], right * columns + fields["y"]], axis=1)


def test_agents_step_to_a_moore_neighbour_and_cross_between_lots():
    kernel, agents = started(Lots(7, 3, 4), 100_000)
    moved = kernel.arena.move(agents, kernel.layout, RandomBits(jax.random.key(1), 100_000), 1.0)
    before, after = (block_positions(kernel, c, 3, 4, across=3) for c in (agents, moved))
    assert abs(after - before).max() == 1
    corner = (before == [2, 3]).all(1)  # where four lots meet
    headings = np.unique(after[corner], axis=0, return_counts=True)[1]
    assert len(headings) == 8
    assert stats.chisquare(headings).pvalue > 1e-4
    occupancy = np.unique(after, axis=0, return_counts=True)[1]
    assert len(occupancy) == 7 * 3 * 4
    assert stats.chisquare(occupancy).pvalue > 1e-4


@pytest.mark.parametrize("space", [Lots(3, 10, 20), Lots(1, 1, 2)])
def test_contacts_are_the_others_in_the_cell_however_crowded(space):
    kernel, agents = started(space, 2000)
    ill = np.arange(2000) % 2 == 0
    together = np.equal.outer(agents.words, agents.words) & ~np.eye(2000, dtype=bool)
    found = kernel.arena.gather(agents, kernel.layout, jax.numpy.asarray(ill))
    np.testing.assert_array_equal(found, together.astype(int) @ ill)


@pytest.mark.parametrize("per_contact", [False, True])
def test_first_day_infections_follow_the_closed_form(per_contact):
    model = Model(Infection("S", "E", 0.6, by="I"), Flow("I", "R", 0), compartments=list("SEIR"))
    space = Lots(4, 250, 250, per_contact=per_contact)
    result = agents.simulate(model, {}, {"S": 400_000, "I": 100_000}, days=1, dt=1, space=space)
    hazard = 0.6 if per_contact else 0.6 / 2
    # The ill in a cell are Poisson with mean 0.4. Cell mates share a fate, which widens the spread.
    assert_share(result.E[0, 1], 400_000, -np.expm1(0.4 * np.expm1(-hazard)), sigmas=7)


@pytest.mark.thorough
def test_one_crowded_cell_has_the_odes_mean_field():
    model = Model(
        Infection("S", "E", 0.4, by={"I": 1, "E": 0.3}),
        Flow("S", "R", 0.01),
        Flow("E", "I", 0.25),
        Flow("I", "D", 0.05),
        Flow("I", "R", 0.15),
        dead="D",
    )
    arguments = model, {}, {"S": 95_000, "I": 5000}
    runs = agents.simulate(*arguments, days=40, space=Lots(1, 1, 1), replicates=4)
    assert worst_gap(runs, solve(*arguments, days=40)) < 0.03
    assert_flows_add_up(runs)


def test_a_wide_block_takes_a_64_bit_word():
    arguments = catalogue.seirs, {"beta": 0, "omega": 0}, {"I": 50_000}
    space = Lots(1025, 1025, 257)
    kernel = Agents(space, dt=1).prepare(Setup(*arguments, days=1))
    fields = kernel.layout.unpack(eqx.filter_jit(kernel.init)(jax.random.key(0)).inner.words)
    assert kernel.layout.dtype == np.uint64
    assert [fields[name].max() for name in ("lot", "x", "y", "state")] == [1024, 1024, 256, 2]
