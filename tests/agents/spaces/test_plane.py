import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import agents
import epimodels
from agents import Agents, Plane
from agents.bit_packing.random_bits import RandomBits
from agents.spaces.cell_list import TURN
from epimodels import InputError, Quarantine, Setup, catalogue
from tests.support import assert_flows_add_up, assert_share, worst_gap

SIZE = 60_000


@eqx.filter_jit
def one_move(kernel):
    before = kernel.init(jax.random.key(0)).inner
    return before, kernel.arena.move(
        before, kernel.layout, RandomBits(jax.random.key(1), SIZE), 1.0
    )


def walk(plane):
    """Each agent's displacement as a complex number, its heading, and its turn in degrees."""
    kernel = Agents(plane, dt=1).prepare(Setup(catalogue.sir, {}, {"S": SIZE}, days=1))
    before, after = (agents.beside for agents in jax.device_get(one_move(kernel)))
    dx, dy, turn = ((b - a).astype(np.int32) / TURN for a, b in zip(before, after, strict=True))
    return dx * plane.width + 1j * dy * plane.height, before.heading / TURN, 360 * turn


def test_agents_stride_ahead_within_their_own_reach_and_then_turn():
    step, heading, turn = walk(Plane(71, 51, 0.1, reach=[0.5, 3.5], moves=0.5, turn=90))
    moved, reach = step != 0, np.resize([0.5, 3.5], SIZE)
    assert_share(moved.sum(), SIZE, 0.5)
    assert (turn[~moved] == 0).all()
    np.testing.assert_allclose(step, abs(step) * np.exp(2j * np.pi * heading), atol=1e-5)
    assert stats.kstest((abs(step) / reach)[moved], "uniform").pvalue > 1e-3
    assert stats.kstest(turn[moved], stats.triang(0.5, -90, 180).cdf).pvalue > 1e-3


def test_a_stride_longer_than_the_torus_wraps_round_it():
    step, _, _ = walk(Plane(1, 1, 0.1, reach=1000))
    assert stats.kstest(step.real + 0.5, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("radius", [0.3, 1.2, 1.7, 5])
def test_the_mean_number_of_contacts_holds_where_the_disc_meets_itself(radius):
    arena = Plane(3, 2, radius).build(Setup(catalogue.sir, {}, {"S": 2}, days=1), 2, 1)
    x, y = (np.random.default_rng(0).random((2, SIZE)) - 0.5) * [[3], [2]]
    assert_share((np.hypot(x, y) <= radius).sum(), SIZE, float(arena.mean_contacts()))


def test_first_day_infections_follow_the_closed_form_and_no_radius_recompiles():
    setup = Setup(catalogue.sir, {"beta": 0.7, "gamma": 0}, {"S": 40_000, "I": 20_000}, days=1)
    compiled = []
    for radius in 0.3, 0.6:
        plane = Plane(200, 100, radius, per_contact=True)
        engine = Agents(plane, dt=1)
        result = epimodels.run(setup, engine)
        # The ill within reach are Poisson. Neighbours share a fate, which widens the spread.
        chance = -np.expm1(np.pi * radius**2 * np.expm1(-0.7))
        assert_share(result.infection[0, 1], 40_000, chance, sigmas=6)
        leaves, structure = jax.tree.flatten(engine.prepare(setup))
        assert all(map(eqx.is_array, leaves))
        compiled.append((structure, [(leaf.shape, leaf.dtype) for leaf in leaves]))
    assert compiled[0] == compiled[1]


@pytest.mark.slow
def test_fast_walkers_with_many_contacts_have_the_odes_mean_field():
    arguments = catalogue.seir, {"beta": 0.4}, {"S": 9000, "I": 1000}
    plane = Plane(60, 50, 1, reach=100, moves=4)
    runs = agents.simulate(*arguments, days=40, space=plane, replicates=6)
    assert worst_gap(runs, epimodels.solve(*arguments, days=40)) < 0.04
    assert_flows_add_up(runs)


@pytest.mark.thorough
@pytest.mark.parametrize("space", [Plane(5, 5, 1), agents.Lots(2, 5, 5)])
def test_quarantine_stops_movement_and_transmission(space):
    values = {"beta": 5, "gamma": 0}, {"S": 30, "I": 10}
    setup = Setup(catalogue.sir, *values, days=5, interventions=[Quarantine("I", share=1)])
    film = agents.snapshots(setup, Agents(space, dt=1), days=[0, 5])
    first, last = film.table(0), film.table(5)
    still = (first[["x", "y"]] == last[["x", "y"]]).all(axis=1)
    assert last.quarantined.sum() == (last.state == "I").sum() == 10
    assert still[last.quarantined].all()
    assert still[~last.quarantined].mean() < 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": 0}, "radius must be a number above 0"),
        ({"width": "wide"}, "width must be a number"),
        ({"height": np.inf}, "height must be a number"),
        ({"reach": [1, -1]}, "reach must be a number of 0 or more"),
        ({"reach": []}, "reach is empty"),
        ({"reach": [1] * 11}, "11 lengths for 10 agents"),
        ({"turn": 400}, "from 0 to 360"),
        ({"moves": 2}, "need a dt of 1/2"),
    ],
)
def test_a_bad_plane_is_refused(changes, message):
    setup = Setup(catalogue.sir, {}, {"S": 10}, days=1)
    with pytest.raises(InputError, match=message):
        Plane(**{"width": 5, "height": 5, "radius": 1} | changes).build(setup, 10, 1)
