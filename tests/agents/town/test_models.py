import numpy as np
import pandas as pd
import pytest

from agents import Agents, final_agents
from agents.town import Mosquitoes, People, Town
from agents.town.people.clinics import sickrooms
from agents.town.roles import biting_rate
from agents.town.settings import Clinics
from calibration import Observation, fit
from epimodels import (
    Erlang,
    Fixed,
    InputError,
    Ode,
    Quarantine,
    Setup,
    Strata,
    VectorControl,
    catalogue,
    run,
    sweep,
)
from tests.support import assert_flows_add_up, worst_gap

pytestmark = pytest.mark.thorough

ONE_BUILDING = Agents(Town(1, mosquitoes=Mosquitoes(mating=1)))


def test_one_building_follows_the_zhao_equations():
    # Severe cases are common here, so that no compartment is small enough to be noisy.
    rates = {"m": 2, "a": 0.7, "b": 0.6, "delta": 0.5, "theta": 0.5}
    initial = {"Sh": 39_000, "Ih": 1000, "Sv": 80_000}
    setup = Setup(catalogue.zhao_yellow_fever, rates, initial, days=70)
    curve = run(setup, Ode())
    assert curve["Sh"][0, -1] < 4000
    assert worst_gap(run(setup, ONE_BUILDING, replicates=3, seed=1), curve) < 0.05


@pytest.mark.slow
def test_dengue_runs_with_its_own_larvae_weather_strata_and_durations():
    model = catalogue.pinho_temperature.with_durations(A=Erlang(2), He=Fixed(5))
    setup = Setup(
        model,
        {"b": 0.5, "C": 3000, "mu_h": 0.002, "beta_h": {"young": 0, "old": 0.75}},
        {"A": 1001, "Ms": 4000, "Mi": 300, "Hs": 2000},
        days=60,
        strata=Strata(["young", "old"]),
        interventions=[VectorControl(larvae=20, start=40), Quarantine("Hi", share=0.5)],
    )
    warmth = pd.Series(np.where(np.arange(61) < 30, 28.0, 11.0))
    engine = Agents(Town(100, temperature=warmth, people=People(strata="age")))
    result = run(setup, engine)
    assert_flows_add_up(result)
    result = result.isel(replicate=0)
    assert (result["A"] == result["aquatic"]).all() and result["A"][0] == 1001
    assert 2500 < result["A"].max() <= 3001
    assert result["oviposition"][31:].sum() == 0 < result["oviposition"][30]
    assert result["A"][40] > 0 and result["A"][41] == 0 == result["A_killed"][:41].sum()
    young, old = result["infection"].sum("day").values
    assert young == 0 and old > 300
    assert result["onset"][:5].sum() == 0 < result["quarantined"].sum()
    ages = final_agents(setup, engine).groupby("stratum")["age"]
    assert ages.max()["young"] <= ages.min()["old"]


def test_roles_are_read_from_the_model():
    zhao, pinho = catalogue.zhao_yellow_fever, catalogue.pinho_dengue
    assert [str(biting_rate(model)) for model in (zhao, pinho)] == ["a", "b"]
    assert sickrooms(zhao, Clinics()) == (("Ih", "Th"), ("Th",))
    assert sickrooms(pinho, Clinics()) == (("Hi",), ())


def test_a_sweep_keeps_the_towns_gauges():
    initial = {"Sh": 190, "Ih": 10, "Sv": 400}
    setup = Setup(catalogue.zhao_yellow_fever, {"m": 2}, initial, days=4)
    meals = sweep(setup, ONE_BUILDING, {"a": [0.2, 0.6]})["blood_meals"].sum(["replicate", "day"])
    for bites, found in zip([0.2, 0.6], meals.values, strict=True):
        assert found == pytest.approx(400 * 4 * bites, rel=0.25)


def test_a_fit_refuses_an_area_where_there_is_no_town():
    spraying = VectorControl(adults=0.1, area="north")
    initial = {"Sh": 190, "Ih": 10, "Sv": 400}
    setup = Setup(catalogue.zhao_yellow_fever, {}, initial, days=4, interventions=[spraying])
    with pytest.raises(InputError, match="acts on a town's map"):
        fit(setup, Observation([1, 2], [9, 8], of="Ih"), {"a": (0.1, 1)})
