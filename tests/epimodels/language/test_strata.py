import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import metapop
from agents import Agents
from epimodels import Counts, InputError, Ode, Setup, Strata, Vaccination, catalogue, run
from epimodels.execution import results
from tests.support import assert_flows_add_up, worst_gap

CONTACTS = np.array([[9, 3.5], [1.5, 4]])
AGES = Strata(["young", "old"], sizes=[0.3, 0.7], contacts=CONTACTS)
SETUP = Setup(
    catalogue.sir,
    {"beta": 0.04, "gamma": {"young": 0.2, "*": 0.1}},
    {"S": 300_001, "I": {"old": 2000}},
    days=70,
    strata=AGES,
    interventions=[Vaccination(rate=0.01, strata="old")],
)


def test_a_contact_matrix_matches_scipy():
    sizes = np.array([0.3, 0.7]) * 300_001 + [0, 2000]

    def slope(t, y):
        new = 0.04 * y[:2] * (CONTACTS @ (y[2:] / sizes))
        return np.r_[-new - [0, 0.01] * y[:2], new - [0.2, 0.1] * y[2:]]

    start = np.r_[sizes - [0, 2000], 0, 2000]
    exact = solve_ivp(slope, (0, 70), start, t_eval=range(71), rtol=1e-10, atol=1e-9).y
    np.testing.assert_allclose(run(SETUP, Ode()).I[0].T, exact[2:], rtol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Counts(), Agents()])
def test_random_engines_follow_each_stratum(engine):
    runs = run(SETUP, engine, replicates=4, seed=1)
    assert worst_gap(runs, run(SETUP, Ode())) < 0.02
    assert runs.S[0, 0].sum() == 300_001
    assert runs.V.sel(stratum="young").sum() == 0
    assert_flows_add_up(runs)


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (catalogue.seir_births, {"S": 990, "I": 10}),
        (catalogue.zhao_yellow_fever, {"Sh": 990, "Ih": 10, "Sv": 5000}),
    ],
)
@pytest.mark.slow
def test_strata_that_mix_alike_change_no_total(model, initial):
    alike = Strata(["a", "b", "c"], sizes=[1, 2, 5], contacts=np.tile([1, 2, 5], (3, 1)) / 8)
    whole = run(Setup(model, {}, initial, days=60), Ode())
    cut = results.total(run(Setup(model, {}, initial, days=60, strata=alike), Ode()))
    for name in whole:
        np.testing.assert_allclose(cut[name], whole[name], rtol=1e-5, atol=1e-6)


def test_values_by_place_and_stratum_nest():
    table = pd.DataFrame({"name": ["A", "B"], "children": [10, 60], "adults": [90, 140]})
    setup = Setup(
        catalogue.sir,
        {},
        {"S": "children + adults", "I": {"A": {"old": 3}, "B": 10}},
        days=1,
        region=metapop.Region(metapop.read_places(table)),
        strata=Strata(["young", "old"], sizes=["children", "adults"]),
    )
    np.testing.assert_allclose(
        setup.system.initial()[:2], [[[10, 90], [60, 140]], [[0, 3], [3, 7]]]
    )


def test_a_labelled_matrix_is_put_in_order():
    frame = pd.DataFrame(CONTACTS, AGES.names, AGES.names).iloc[::-1, ::-1]
    np.testing.assert_array_equal(Strata(AGES.names, contacts=frame).contacts, CONTACTS)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="2 by 2 numbers"):
        Strata(AGES.names, contacts=[[1, 2, 3]])
    with pytest.raises(InputError, match="Did you mean 'young'"):
        run(SETUP.with_values({"beta": {"yung": 1}}), Ode())
    with pytest.raises(InputError, match="vectors have no strata"):
        run(Setup(catalogue.pinho_dengue, {"b": [1, 2]}, {"Hs": 9}, days=1, strata=AGES), Ode())
