import numpy as np
import pytest
from scipy import integrate, ndimage

import epimodels
from agents import Automaton, Lots, Plane
from epimodels import InputError, Setup, Vaccination, catalogue
from tests.support import assert_flows_add_up, worst_gap

# Three lots of 4 by 5 make an L. Lot 0 starts with every case.
LOTS = Lots(3, 4, 5, seeds={"I": 0})
INSIDE = np.ones((8, 10))
INSIDE[4:, 5:] = 0


def seirs(beta):
    rates = {"beta": beta, "sigma": 0.3, "gamma": 0.2, "omega": 0.05}
    return Setup(catalogue.seirs, rates, {"S": 600, "I": 20}, days=20)


def test_the_automaton_follows_the_lattice_equations():
    def mixed(grid):
        around = ndimage.convolve(grid, np.ones((3, 3)), mode="constant") - grid
        missing = 9 - ndimage.convolve(INSIDE, np.ones((3, 3)), mode="constant")
        return 0.7 * grid + 0.3 * (around + missing * grid) / 8

    def change(_, flat):
        s, e, i, r = grids = flat.reshape(4, 8, 10)
        new = 0.8 * s * mixed(i) / np.where(INSIDE, mixed(grids.sum(0)), 1)
        return np.ravel([0.05 * r - new, new - 0.3 * e, 0.3 * e - 0.2 * i, 0.2 * i - 0.05 * r])

    start = np.zeros((4, 8, 10))
    start[0], start[2, :4, :5] = 10 * INSIDE, 1
    expected = integrate.solve_ivp(change, (0, 20), start.ravel(), rtol=1e-9).y[:, -1]
    cells = Automaton(LOTS, neighbours=0.3, dt=1 / 16).cells(seirs(0.8)).to_dataarray().values
    np.testing.assert_array_equal(np.isnan(cells[0]), INSIDE == 0)
    np.testing.assert_allclose(np.nan_to_num(cells).ravel(), expected, atol=0.005)


@pytest.mark.parametrize("day", [1, 2, 20])
def test_cells_stay_non_negative_and_keep_their_totals_at_any_rate(day):
    automaton = Automaton(LOTS, dt=1)
    first, later = (automaton.cells(seirs(50), when).to_dataarray() for when in (0, day))
    assert later.min() >= 0
    np.testing.assert_allclose(later.sum("variable"), first.sum("variable"), rtol=1e-12)


@pytest.mark.slow
def test_alike_cells_give_the_ode_with_births_mass_action_and_a_stock_of_doses():
    campaign = Vaccination(doses=20, stock=150, start=5)
    setup = Setup(
        catalogue.seir_births, {"B": 3}, {"S": 990, "I": 10}, days=40, interventions=[campaign]
    )
    result = epimodels.run(setup, Automaton(Lots(2, 2, 3), dt=1 / 8))
    assert worst_gap(result, epimodels.run(setup, epimodels.Ode())) < 0.02
    assert result.doses.sum() == pytest.approx(150)
    assert_flows_add_up(result, atol=1e-9)


def test_the_automaton_needs_lots_and_a_share():
    with pytest.raises(InputError, match="must be Lots"):
        Automaton(Plane(1, 1, 1))
    with pytest.raises(InputError, match="from 0 to 1"):
        Automaton(LOTS, neighbours=2)
