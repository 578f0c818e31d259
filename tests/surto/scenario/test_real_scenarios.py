import numpy as np
import pandas as pd
import pytest
import xarray as xr

import metapop
import surto
from tests.support import assert_flows_add_up

pytestmark = pytest.mark.thorough


@pytest.fixture
def scenarios(shared):
    return shared / "scenarios"


def test_a_model_of_ones_own(command, scenarios):
    done = command("compare", scenarios / "own_model.toml")
    assert done.summary["verdict"] == "agree"
    assert done.summary["r0"] == pytest.approx(0.45 * (0.2 * 4 + 1 / 0.2))
    assert_flows_add_up(xr.load_dataset(done.out / "result.nc"))


def test_the_school_fit(command, scenarios):
    summary = command("fit", scenarios / "school_fit.toml").summary
    assert summary["converged"]
    assert summary["estimates"]["gamma"]["value"] == pytest.approx(0.476116, rel=1e-5)
    assert summary["log_likelihood"] == pytest.approx(-76.2891, abs=1e-4)


def test_a_million_agents_on_lots(scenarios):
    result = surto.run(surto.load(scenarios / "lots.toml")).result
    assert result.attrs["word_bits"] == 32
    assert (result.S + result.E + result.I + result.R == 1_000_000).all()
    assert_flows_add_up(result)


def test_dengue_reaches_every_linked_town_of_bahia(scenarios):
    result = surto.run(surto.load(scenarios / "bahia_dengue.toml", {"days": 400})).result
    people = result.Hs + result.He + result.Hi + result.Hr
    np.testing.assert_allclose(people[0, -1], result.population, rtol=1e-9)
    unreached = result.place[result.Hi[0, -1] == 0].values.tolist()
    assert unreached == ["Aurelino Leal", "Lauro de Freitas", "Vera Cruz"]
    assert metapop.by_place(result).arrival_day[0].idxmin().item() == "Salvador"


def test_the_bundled_places_are_bahias_seats(shared):
    official = pd.read_csv(shared / "data/bahia/municipalities.csv")
    bundled = pd.read_csv(f"{surto.__path__[0]}/data/bahia_places.csv")
    north, east = (
        np.subtract.outer(*(t[c].values for t in (official, bundled)))
        for c in ("latitude", "longitude")
    )
    assert len(set(np.hypot(north, east).argmin(1))) >= 415
    assert len(bundled) == 417
    assert bundled["population"].min() > 0
