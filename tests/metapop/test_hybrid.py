import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from agents import Agents
from epimodels import InputError, Ode, Setup, Strata, Vaccination, catalogue, run
from epimodels.execution import results
from metapop import Hybrid, Links, Region, by_place, read_places
from tests.support import assert_flows_add_up

PLACES = read_places(pd.DataFrame({"name": ["City", "Village"], "population": [20_000, 5000]}))
ROAD = Region(PLACES, Links.summing([(0, 1, 35)]))


def sir(region, ill, days=150):
    return Setup(catalogue.sir, {}, {"S": "population", "I": ill}, days=days, region=region)


@pytest.mark.thorough
def test_with_agents_nowhere_it_is_the_ode():
    setup = sir(ROAD, {"City": 10})
    xr.testing.assert_equal(run(setup, Hybrid(), replicates=3), run(setup, Ode()))


@pytest.mark.thorough
def test_with_no_links_places_equal_isolated_runs():
    alone = run(Setup(catalogue.sir, {}, {"S": 5000, "I": 10}, days=150), Ode())
    together = run(sir(Region(PLACES), 10), Ode())
    np.testing.assert_allclose(together.I.sel(place="Village"), alone.I, rtol=1e-6)


@pytest.mark.slow
def test_an_ode_beside_unlinked_agents_is_untouched():
    alone = run(Setup(catalogue.sir, {}, {"S": 5000, "I": 10}, days=150), Ode())
    together = run(sir(Region(PLACES), 10), Hybrid("City", dt=1))
    np.testing.assert_allclose(together.I.sel(place="Village"), alone.I, rtol=1e-5)


@pytest.mark.slow
def test_a_threshold_lets_few_cases_die_out_and_no_fraction_start():
    engine, runs = Hybrid(threshold=30, dt=1 / 8), 200
    ode = by_place(run(sir(Region(PLACES), [2, 0.001], 250), Ode())).attack_rate[0]
    result = run(sir(Region(PLACES), [2, 0.001], 250), engine, replicates=runs)
    city, village = by_place(result).attack_rate.values.T
    assert ode.min() > 0.5 and (village == 0).all()
    rates = catalogue.sir.parameters
    fades = (rates["gamma"].default / rates["beta"].default) ** 2
    assert (city < 0.1).mean() == pytest.approx(fades, abs=4 * np.sqrt(fades * (1 - fades) / runs))
    assert np.median(city[city > 0.1]) == pytest.approx(ode[0].item(), abs=0.005)
    assert_flows_add_up(result, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [Agents(dt=0.5), Hybrid("City", dt=0.5)], ids=lambda e: e.name)
def test_strata_births_and_a_stock_of_doses_across_the_border(engine):
    table = {"name": ["City", "Town", "Village"], "population": 20_000, "children": [1, 4, 4]}
    third = read_places(pd.DataFrame(table))
    setup = Setup(
        catalogue.pinho_dengue,
        {"b": 0.5, "C": "population", "mu_h": 1e-3},
        {"Hs": "population", "Ms": "population", "Mi": {"City": 2000}},
        days=40,
        region=Region(third, Links.summing([(0, 1, 300), (0, 2, 100), (1, 2, 50)])),
        strata=Strata(["young", "old"], sizes=["children", 2]),
        interventions=[Vaccination("Hs", "Hr", doses=600, stock=9000)],
    )
    runs, curve = run(setup, engine, replicates=6), run(setup, Ode())
    assert_flows_add_up(runs, atol=1e-6)
    np.testing.assert_allclose(results.total(runs).doses.sum("day"), 9000, rtol=0.01)
    for name in "Hs", "Hi", "Hr":
        gap = abs(runs[name].mean("replicate") - curve[name][0]) / curve[name].max()
        assert gap.max() < 0.04


def test_bad_settings_are_named():
    with pytest.raises(InputError, match=r"agents: .*Did you mean 'City'"):
        Hybrid(["Citty"]).prepare(sir(ROAD, 1))
    with pytest.raises(InputError, match="threshold must be"):
        Hybrid(threshold=-1)
    with pytest.raises(InputError, match="not a link"):
        dataclasses.replace(ROAD, corridors={"road": ["City", "Village"]})
