"""A filter weighs a row at a time. Of the ODE, it must find what the whole run predicts."""

import numpy as np
import pandas as pd
import pytest

from calibration import Observation, particle_filter
from calibration.problem.simulator import prepare
from epimodels import Ode, Setup, Strata, catalogue
from epimodels.support.random_keys import root_key
from metapop import Region, read_links, read_places

PLACES = read_places(pd.DataFrame({"name": ["A", "B"], "population": 1000, "found": [0.3, 0.8]}))
LINKS = read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [7]}), PLACES)
SETUP = Setup(
    catalogue.sir,
    {"beta": 0.6, "gamma": 0.2},
    {"S": 490, "I": {"A": 10, "B": 2}},
    start="2022-01-01",
    days=30,
    region=Region(PLACES, LINKS),
    strata=Strata(["young", "old"]),
)
DAYS, WEEKS = np.arange(1, 22), 7 * np.arange(1, 5)


def rows(days, **keywords):
    values = np.where(np.arange(len(days)) == 2, np.nan, 5 + np.arange(len(days)) % 7)
    return Observation(days, values, **{"of": "infection"} | keywords)


KINDS = [
    rows(DAYS),
    rows(WEEKS - 1, delay=1.5),
    rows(WEEKS, noise="negative_binomial", dispersion=4, delay=[0.5, 0.3, 0.2], background=0.4),
    rows([3, 10, 12, 30], period="uneven", noise="normal", sd=90, reporting="0.2 + weekday / 9"),
    rows(
        DAYS - 1,
        of="I",
        delay=2.25,
        noise="rounded_normal",
        reporting=0.1,
        dispersion=3,
        background="weekday",
    ),
    rows(WEEKS, of=["I", "R"], noise="binomial", trials=40, places="B"),
    rows(np.tile(WEEKS, 2), by_place=np.repeat(["B", "A"], 4), reporting="found"),
    rows(
        np.tile(WEEKS, 2),
        by_stratum=np.repeat(["old", "young"], 4),
        noise="binomial",
        reporting=0.5,
    ),
]


@pytest.mark.thorough
def test_every_kind_of_observation_is_weighed_as_in_a_whole_run():
    engine = Ode(rtol=1e-9)
    whole = prepare(SETUP, engine, KINDS, {}, ())
    prediction = whole.predict({}, root_key(0))
    found = particle_filter(SETUP, KINDS, engine)
    np.testing.assert_allclose(found.rows["expected"], prediction.means, rtol=1e-6)
    densities = whole.log_densities(prediction)
    np.testing.assert_allclose(found.rows["log_likelihood"], densities, rtol=1e-5)
    assert found.error == 0 and found.converged
