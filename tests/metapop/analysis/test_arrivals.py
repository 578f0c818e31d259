import base64
import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import metapop
from epimodels import InputError, Ode, Pulse, Setup, catalogue, run
from metapop import Links, Region, read_places

pytestmark = pytest.mark.thorough

NAMES = ["Ilhéus", "Una", "Jequié", "<b>Poções</b>", "Brumado"]
SIZES = np.array([50_000.0, 8000, 20_000, 90_000, 30_000])
TABLE = {"population": SIZES, "latitude": [0, 0, 1, 2, 2], "longitude": [0, 1, 1, 0, 2]}
PLACES = read_places(pd.DataFrame({"name": NAMES, **TABLE}))
LINKS = Links.summing([(0, 1, 9), (0, 2, 3), (1, 2, 2), (2, 3, 6), (3, 4, 1), (2, 4, 1)])
REGION = Region(PLACES, LINKS, passengers=5)
SETUP = Setup(catalogue.sir, {}, {"S": SIZES, "I": {"Ilhéus": 10}}, days=60, region=REGION)


@pytest.fixture(scope="module")
def result():
    return run(SETUP, Ode())


def test_answers_of_runs_written_by_hand(result):
    runs = xr.concat([result * 0] * 3, "replicate").assign_coords(replicate=range(3))
    for name in runs:
        runs[name].attrs = result[name].attrs
    runs["S"].values[:, 0] = 100
    runs["infection"].values[0, [4, 6], 1] = 1, 9
    runs["infection"].values[1, 8, 1] = 30
    runs["I"].values[0, 4:7, 1] = 1
    una = metapop.place_summary(runs).iloc[0]
    assert (una.name, una.arrival_day, una.peak_day, una.attack_rate) == ("Una", 6, 7, 0.1)
    assert (una.reached, una.arrival_day_low, una.arrival_day_high) == pytest.approx(
        (2 / 3, 4.1, 7.9)
    )
    infected = metapop.places_infected(runs).isel(replicate=0, day=slice(3, 8))
    assert infected.active.values.tolist() == [0, 1, 1, 1, 0]
    assert infected.reached.values.tolist() == [0, 1, 1, 1, 1]
    partial = metapop.by_place(runs[["I", "infection"]])
    assert partial.attack_rate.values[1, 1] == 30 / 8000


def test_the_slope_of_a_power_law_and_the_misfit_of_another():
    cases = np.arange(1, 2000)
    power = metapop.case_frequencies(
        xr.DataArray(np.repeat(cases, (3e5 / cases**1.5).round().astype(int)))
    )
    assert power.slope == pytest.approx(-1.5, abs=0.02) and power.r_squared > 0.999
    bell = np.random.default_rng(1).poisson(20, 10_000)
    assert metapop.case_frequencies(xr.DataArray(bell)).r_squared < 0.5
    assert np.isnan(metapop.case_frequencies(xr.DataArray([0.0, 0.2])).slope)


def harm(by, link=0, cut=0.0):
    departures = LINKS.departures * (1 - cut * (np.arange(len(LINKS)) == link))
    region = dataclasses.replace(REGION, links=dataclasses.replace(LINKS, departures=departures))
    found = run(dataclasses.replace(SETUP, region=region), Ode())
    so_far = (found.infection.cumsum("day") + found.I.isel(day=0))[0].transpose("place", "day")
    if by == "cases":
        return float(found.infection.sum())
    return -np.mean([np.interp(1, curve, range(61)) for curve in so_far.values])


@pytest.mark.parametrize("by", ["delay", pytest.param("cases", marks=pytest.mark.slow)])
def test_the_ranking_agrees_with_cutting_links_one_by_one(by):
    ranking = metapop.rank_travel(SETUP, by)
    slopes = REGION.link_table().merge(ranking.links).benefit.to_numpy()
    slight, half = (
        np.array([harm(by) - harm(by, link, cut) for link in range(len(LINKS))])
        for cut in (1e-4, 0.5)
    )
    rounding = 1e-14 * abs(harm(by))  # of a difference between two runs
    np.testing.assert_allclose(slopes, slight / 1e-4, rtol=2e-3, atol=rounding / 1e-4)
    # A deep cut is not linear, so links that are nearly tied may change places.
    assert slopes.argmax() == half.argmax() and stats.spearmanr(slopes, half).statistic > 0.9
    places = ranking.places.set_index("place").benefit
    assert places["Ilhéus"] == pytest.approx(slopes[:2].sum()) and places.is_monotonic_decreasing


def test_a_ranking_needs_links():
    with pytest.raises(InputError, match="no links to rank"):
        metapop.rank_travel(dataclasses.replace(SETUP, region=Region(PLACES)))


def test_a_time_map_holds_its_values_and_keeps_names_as_text(result):
    markup = metapop.time_map(result.I, REGION).markup
    data = json.loads(re.search(r"const data = (.*);", markup)[1])
    values = np.frombuffer(base64.b64decode(data["values"]), "<f4").reshape(61, 5)
    np.testing.assert_allclose(values, result.I[0], rtol=1e-6)
    assert "&lt;b&gt;Poções" in markup and "<b>" not in markup and "http" not in markup


def test_a_map_fills_borders_and_leaves_unknown_places_blank(result):
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "id": name,
            "geometry": {"type": "Polygon", "coordinates": [(square - 0.5 + seat).tolist()]},
        }
        for name, *seat in zip(NAMES, TABLE["longitude"], TABLE["latitude"], strict=True)
    ]
    region = Region(PLACES, borders=metapop.read_borders({"features": features}, PLACES))
    values = result.population.copy(data=[np.nan, 1, 2, 2, 3])
    colours = metapop.plot_map(values, region).collections[0].get_facecolors()
    assert colours[0].tolist() == [1, 1, 1, 1] and len(np.unique(colours, axis=0)) == 4
    assert metapop.time_map(result.I, region).markup.count("<path") == 5


def test_a_place_is_reached_when_its_seeds_are_there_infectious_or_not():
    places = read_places(pd.DataFrame({"name": ["A", "B"], "population": [5000, 5000]}))
    seeding = Pulse("S", "E", share=1e-3, start=20, places="B")
    initial = {"S": "population", "E": {"A": 1}}
    setup = Setup(
        catalogue.seir, {}, initial, days=30, region=Region(places), interventions=[seeding]
    )
    answers = metapop.place_summary(run(setup, Ode()))
    assert answers[["reached", "arrival_day"]].values.tolist() == [[1, 0], [1, 21]]
