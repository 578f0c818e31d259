"""A declared reservoir where it meets other features, against cholera's closed forms."""

import jax
import numpy as np
import pandas as pd
import pytest

import epimodels
import metapop
from epimodels import (
    Birth,
    Death,
    Flow,
    Infection,
    InputError,
    Model,
    ModelWarning,
    Quarantine,
    Setup,
    Strata,
    VectorControl,
    catalogue,
)

TOWN = {"S": 900, "I": 100, "W": 7000}
FLOWS = Infection("S", "I", 0.5, by="W"), Birth("W", "2 * I + 0.01 * N"), Death("W", 0.1)


def change(setup):
    found = jax.jit(lambda system: system.derivative(0.0, system.initial())[0])(setup.system)
    return dict(zip(setup.system.model.compartments, np.asarray(found), strict=True))


def test_it_is_not_counted_in_n_and_its_own_flows_see_the_hosts():
    found = change(Setup(Model(*FLOWS, reservoirs="W"), {}, TOWN, days=1))
    assert found["I"].item() == pytest.approx(0.5 * 900 * 7000 / 1000)
    assert found["W"].item() == pytest.approx(2 * 100 + 0.01 * 1000 - 0.1 * 7000)


def test_strata_share_it_whatever_their_contacts():
    ages = Strata(["young", "old"], sizes=[0.3, 0.7], contacts=[[9, 3.5], [1.5, 4]])
    found = change(Setup(catalogue.cholera, {}, TOWN, days=1, strata=ages))
    hazard = 0.1 * 7000 / (7000 + 28 * 1000)
    np.testing.assert_allclose(found["S"][0], -hazard * np.array([270, 630]))
    assert found["W"].sum() == pytest.approx(10 * 100 - 7000 / 14)


@pytest.mark.parametrize("kind", ["continuous", "commuting"])
def test_it_stays_in_its_place(kind):
    places = metapop.read_places(pd.DataFrame({"name": ["A", "B"], "population": [1000, 1000]}))
    links = metapop.read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [7]}), places)
    region = metapop.Region(places, links, passengers=100, kind=kind)
    initial = {"S": "population", "W": {"A": 7000}}
    found = change(Setup(catalogue.cholera, {}, initial, days=1, region=region))
    np.testing.assert_allclose(found["W"].ravel(), [-7000 / 14, 0])
    assert found["I"].sum() == pytest.approx(1000 * 0.1 * 7000 / (7000 + 28 * 1000))
    assert (found["I"][1].item() > 0) == (kind == "commuting")


def test_choleras_r0_and_equilibrium():
    setup = Setup(catalogue.cholera, {}, TOWN, days=1)
    number, gamma, omega = 0.1 * 10 * 14 / (28 * 0.2), 0.2, 1e-3
    assert epimodels.r0(setup) == pytest.approx(number)
    ill = 1000 * (number - 1) / (10 * 14 / 28 + number * (1 + gamma / omega))
    state = epimodels.endemic(setup).state
    assert (state.I.item(), state.W.item()) == pytest.approx((ill, 10 * 14 * ill))


def test_interventions_that_do_not_reach_it_say_so():
    def bound(*plan):
        return Setup(catalogue.cholera, {}, TOWN, days=1, interventions=plan).system

    with pytest.raises(InputError, match="no vectors to control"):
        bound(VectorControl(adults=0.1))
    with pytest.warns(ModelWarning, match="nothing to what I shed"):
        bound(Quarantine("I", share=1))


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        (FLOWS, {"reservoirs": "Water"}, "unknown compartment in reservoirs"),
        (FLOWS, {"reservoirs": "W", "populations": {"H": ["S", "I", "W"]}}, "List it once"),
        ((*FLOWS, Flow("I", "W", 1)), {"reservoirs": "W"}, "Use a death and a birth"),
    ],
)
def test_a_misplaced_reservoir_is_refused(flows, options, message):
    with pytest.raises(InputError, match=message):
        Model(*flows, **options)


def test_each_stratum_sheds_at_its_own_rate():
    ages, values = Strata(["young", "old"], sizes=[0.3, 0.7]), {"xi": {"young": 20, "old": 5}}
    found = change(Setup(catalogue.cholera, values, TOWN, days=1, strata=ages))
    assert found["W"].sum() == pytest.approx(20 * 30 + 5 * 70 - 7000 / 14)


def test_closing_a_layer_is_refused_where_only_water_infects():
    ages, closing = Strata(["all"], layers={"school": [[9]]}), epimodels.Change("school", to=0)
    with pytest.raises(InputError, match="no rate uses 'school'"):
        change(Setup(catalogue.cholera, {}, TOWN, days=1, strata=ages, interventions=closing))
