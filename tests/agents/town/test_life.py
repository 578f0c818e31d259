"""One small town, compiled once: the tests change only its numbers."""

import dataclasses
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents import Agents, final_agents
from agents.town import Clinics, Mosquitoes, SiteRemoval, Town, survey
from agents.town.map.residents import Errand
from epimodels import (
    Change,
    ComputeError,
    InputError,
    ModelWarning,
    Ode,
    Setup,
    Vaccination,
    VectorControl,
    catalogue,
    run,
)
from epimodels.execution.ensemble import follow
from epimodels.support.random_keys import root_key
from tests.support import assert_flows_add_up, assert_share

pytestmark = pytest.mark.thorough

PEOPLE, FEMALES, DAYS, START = 3000, 12_000, 40, 10
IDLE = {"dosing": 0, "spraying": 0, "removed": 0, "screens": 0}
OUTBREAK = {"Sh": PEOPLE - 300, "Ih": 300, "Sv": FEMALES}


def setup_of(initial=OUTBREAK, **values):
    west = {"start": START, "area": "west"}
    return Setup(
        catalogue.zhao_yellow_fever,
        {"m": FEMALES / PEOPLE} | IDLE | values,
        initial,
        days=DAYS,
        start="2024-01-01",  # a Monday
        interventions=[
            Vaccination("Sh", "Rh", rate="dosing", **west),
            VectorControl(adults="spraying", lasts=1, **west),
            SiteRemoval(share="removed", **west),
            Change("a", factor="1 - screens", area="west"),
        ],
    )


def engine_of(clinics=None, weather=None, **mosquitoes):
    town = Town(
        300,
        areas={"west": [0, 0, 200, 1000]},
        clinics=Clinics(**{"vaccines": PEOPLE, "lethality": 0.5} | (clinics or {})),
        mosquitoes=Mosquitoes(**{"slots": 15_000, "trap_spacing": 50} | mosquitoes),
        **weather or {},
    )
    return Agents(town)


def one_run(setup, engine, seed=0):
    return run(setup, engine, seed=seed).isel(replicate=0)


PLAN = engine_of().space.plan(PEOPLE)
WEST = PLAN.areas["west"]


@settings(max_examples=5)
@given(st.integers(0, 99), st.floats(5, 36), st.floats(0, 9), st.floats(0, 1))
def test_everyone_is_accounted_for(seed, temperature, rain, effort):
    setup = setup_of(dosing=effort / 10, spraying=effort, removed=effort)
    engine = engine_of(weather={"temperature": temperature, "rain": rain})
    result, seen = run(setup, engine, seed=seed), survey(setup, engine, seed=seed).data
    assert_flows_add_up(result)
    result = result.isel(replicate=0)
    people = sum(result[name] for name in ("Sh", "Eh", "Ah", "Ih", "Th", "Rh", "Dh"))
    assert (people == PEOPLE).all()
    assert (seen["females"].sum("building") == result["Sv"] + result["Ev"] + result["Iv"]).all()
    assert (seen["infectious_females"].sum("building") == result["Iv"]).all()
    assert (seen["infections"].sum("building") == result["infection"]).all()
    assert (seen["catches"].sum("trap") == result["trap_catches"]).all()
    larvae = result["eggs_laid"] - result["aquatic_deaths"] - result["emergence"]
    assert (result["aquatic"].diff("day") == larvae[1:]).all()


def test_the_seed_fixes_a_run_and_the_agents_match_its_counts():
    first, again, other = (one_run(setup_of(), engine_of(), seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first["Iv"].equals(other["Iv"])
    table = final_agents(setup_of(), engine_of(), seed=1)
    assert all(first[name][-1] == count for name, count in table["state"].value_counts().items())
    assert {"age", "sex", "household", "errand", "in_care"} <= set(table)


@pytest.mark.parametrize("rate", [0.3, 1])
def test_females_bite_at_the_models_rate_and_once_a_day_at_most(rate):
    result = one_run(setup_of(a=rate, mu_v=0), engine_of(other_blood=1))
    assert_share(int(result["blood_meals"].sum()), FEMALES * DAYS, rate)


def test_a_higher_rate_of_bites_is_capped_with_a_warning():
    with pytest.warns(ModelWarning, match="one blood meal a day"):
        result = one_run(setup_of(a=1.5, mu_v=0), engine_of(other_blood=1))
    assert (result["blood_meals"][1:] == FEMALES).all()
    with pytest.raises(ComputeError, match="chance above 1"), pytest.warns(ModelWarning):
        one_run(setup_of(a=3), engine_of())


def test_virgins_neither_bite_nor_lay():
    result = one_run(setup_of({"Sh": PEOPLE}), engine_of(mating=0))
    assert result["emergence"].sum() > 1000
    assert result["blood_meals"].sum() == result["eggs_laid"].sum() == 0


def test_a_clutch_follows_each_cycle_of_meal_ripening_and_laying():
    habits = {"other_blood": 1, "clutch": 40, "layings": 2, "active": (0, 24)}
    result = one_run(setup_of(a=1, mu_v=0), engine_of(**habits))
    days = 20 * FEMALES / result["eggs_laid"][10:].mean()
    # 3.8 days to ripen and a step for the second laying; the next meal is within a day or two.
    assert 3.8 + 1 / 6 < days < 3.8 + 1 / 6 + 1


def test_night_biters_infect_people_only_where_they_sleep():
    setup = setup_of({"Sh": PEOPLE, "Iv": 2000})
    by_night, by_day = (
        survey(setup, engine_of({"beds": 0}, active=hours))
        .table()
        .groupby("use")["infections"]
        .sum()
        for hours in [(0, 4), (8, 16)]
    )
    assert by_night["home"] == by_night.sum() > 500
    assert by_day["work"] > 20


def test_a_bite_infects_with_the_models_chance():
    result = one_run(setup_of({"Sh": PEOPLE, "Iv": 12_000}, b=0.004, mu_v=0), engine_of())
    days = slice(1, 15)
    on_susceptibles = (result["blood_meals"] * result["Sh"] / PEOPLE)[days].sum()
    assert_share(int(result["infection"][days].sum()), float(on_susceptibles), 0.004)


@pytest.mark.parametrize("reach", [40, 350])
def test_females_stay_within_range_of_their_site(reach):
    setup = setup_of(mu_v=0)
    kernel = engine_of(range=reach, moves=4, clutch=0, other_blood=0, mating=0).prepare(setup)
    *_, (_, last) = follow(setup, kernel, DAYS)
    fields = kernel.swarm.layout.unpack(np.asarray(last.inner.beside.swarm)[:FEMALES])
    here, home = (PLAN.map.centres[at] for at in (fields["building"], PLAN.sites[fields["site"]]))
    assert 0.7 * reach < np.linalg.norm(here - home, axis=1).max() <= reach


def test_eggs_are_spread_over_several_sites():
    setup = setup_of({"Sh": PEOPLE, "Sv": 1}, mu_v=0)
    kernel = engine_of(other_blood=1).prepare(setup)
    layings = sum(np.asarray(now.inner.beside.layings) for _, now in follow(setup, kernel, DAYS))
    assert len(set(np.asarray(kernel.swarm.near_sites)[layings > 0])) > 2


@pytest.mark.parametrize("heat", [13, 25, 31])
def test_death_and_incubation_follow_the_temperature_laws(heat):
    def death(t):
        return np.polyval([3.809e-6, -3.408e-4, 1.116e-2, -0.159, 0.8692], t)

    def incubation(t):
        return 4 + np.exp(5.15 - 0.123 * t)

    setup = setup_of({"Rh": PEOPLE, "Ev": FEMALES}, m=0)
    day = one_run(setup, engine_of(weather={"temperature": heat})).sel(day=8)
    alive = int(day["Ev"] + day["Iv"])
    assert_share(alive, FEMALES, np.exp(-8 * 0.05 * death(heat) / death(25)))
    assert_share(int(day["Ev"]), alive, np.exp(-8 * 0.1 * incubation(25) / incubation(heat)))


def test_no_eggs_are_laid_in_the_cold():
    result = one_run(setup_of(), engine_of(weather={"temperature": 11}))
    assert result["blood_meals"].sum() > 1000 and result["eggs_laid"].sum() == 0


def test_a_drought_dries_the_sites_and_rain_refills_them():
    rain = pd.Series(np.where(np.arange(DAYS + 1) < 20, 0, 30))
    engine = engine_of(weather={"rain": rain}, watered=0, depths=(20, 48))
    aquatic = one_run(setup_of(), engine)["aquatic"].values
    # At 25 °C the deepest site loses its 48 mm in ten days.
    assert aquatic[8] > 0 and not aquatic[10:21].any()
    assert aquatic[24] > aquatic[0] / 2


def test_running_out_of_slots_stops_the_run():
    with pytest.raises(ComputeError, match=r"outgrew the slots.*more `slots`"):
        one_run(setup_of(m=20), engine_of())
    with pytest.raises(ComputeError, match="outgrew the slots"):
        one_run(setup_of({"Sh": PEOPLE, "Sv": 15_001}, m=0), engine_of())


def test_spraying_kills_on_its_day_and_in_its_area():
    setup = setup_of(mu_v=0, spraying=1.5)
    females = survey(setup, engine_of(moves=0, range=0)).data["females"].values
    before, after = females[START], females[START + 1]
    assert (females[0] == before).all() and (females[-1] == after).all()
    assert (after == before)[~WEST].all()
    assert_share(after[WEST].sum(), before[WEST].sum(), np.exp(-1.5))


def test_removing_sites_empties_those_of_its_area():
    setup = setup_of(removed=1)
    days = follow(setup, engine_of().prepare(setup), START + 1)
    *_, before, after = (np.asarray(now.inner.beside.brood.cohorts).sum(0) for _, now in days)
    assert before[WEST[PLAN.sites]].sum() > 1000 and not after[WEST[PLAN.sites]].any()
    assert after[~WEST[PLAN.sites]].sum() > 0.9 * before[~WEST[PLAN.sites]].sum()


def test_a_change_of_bites_acts_in_its_area():
    infections = survey(setup_of(screens=1), engine_of()).table()["infections"]
    assert infections[WEST].sum() == 0 and infections[~WEST].sum() > 50


def test_vaccination_reaches_those_who_live_in_its_area_while_doses_last():
    setup = setup_of({"Sh": PEOPLE}, dosing=0.05)
    people = final_agents(setup, engine_of())
    dosed, inside = people["state"] == "Rh", WEST[people["home"]]
    assert not dosed[~inside].any()
    assert_share(dosed.sum(), inside.sum(), 1 - np.exp(-0.05 * (DAYS - START)))
    doses = one_run(setup, engine_of({"vaccines": 123}))["doses"]
    assert doses[: START + 1].sum() == 0 and doses.sum() == 123 * len(PLAN.uses["clinic"])


def test_clinics_keep_to_their_visits_and_beds():
    setup = setup_of({"Th": 200, "Rh": PEOPLE - 200})
    result = one_run(setup, engine_of({"visits": 7, "beds": 12}))
    assert result["clinic_visits"].max() == 7
    assert result["in_beds"].max() == 12 and result["in_beds"][1] <= 7
    assert 180 < result["turned_away"][1] <= 193


@pytest.mark.parametrize(("beds", "speed"), [(0, 2), (PEOPLE, 1), (PEOPLE, 2)])
def test_a_bed_shortens_illness_and_lowers_lethality(beds, speed):
    clinics = {"beds": beds, "visits": PEOPLE, "speed": speed, "lethality": 0.4}
    result = one_run(setup_of({"Th": PEOPLE}, theta=0.5), engine_of(clinics))
    # Clinics open at eight, a third of a day in.
    in_care = np.exp(-1 / 24) if beds else 0
    days = 1 / 3 + (speed if beds else 1) * 11 / 3
    assert_share(int(result["Th"][4]), PEOPLE, np.exp(-days / 8))
    assert_share(int(result["Dh"][-1]), PEOPLE, 0.5 * (1 - 0.6 * in_care))


def test_the_thesis_s_instant_cure_is_a_setting():
    clinics = {"beds": PEOPLE, "visits": PEOPLE, "speed": 1e4, "lethality": 0}
    result = one_run(setup_of({"Ih": PEOPLE}), engine_of(clinics))
    assert result["Rh"][1] + result["Dh"][1] == PEOPLE and result["Dh"][1] < 5


def test_clinics_serve_each_of_their_own_with_equal_chance():
    care = (
        Agents(Town(3000)).prepare(Setup(catalogue.zhao_yellow_fever, {}, {"Sh": 60}, days=1)).care
    )
    wanting, most = np.arange(60) % 3 > 0, np.array([0, 5, 99])
    keys = jax.random.split(root_key(0), 2000)
    served, used = jax.jit(jax.vmap(lambda key: care.ration(wanting, most, key)))(keys)
    clinic = np.asarray(care.clinic)
    asking = np.bincount(clinic[wanting], minlength=3)
    assert asking[1] > 5 and (used == np.minimum(asking, most)).all()
    for person, times in enumerate(np.asarray(served).sum(0)):
        chance = min(1, most[clinic[person]] / asking[clinic[person]]) * wanting[person]
        assert_share(times, len(keys), chance)


def test_the_week_has_work_by_day_outings_at_weekends_and_nights_at_home():
    setup = setup_of({"Sh": PEOPLE - 100, "Ih": 100})
    kernel = engine_of().prepare(setup)
    words, life = next(follow(setup, kernel, 0))[1].inner[:2]
    errands = jax.jit(lambda *now: kernel._errands(*now[:-1], kernel.rng(now[-1])))
    keys = iter(jax.random.split(root_key(0), 42))
    for day, step in itertools.product(range(7), range(6)):
        words, _ = errands(words, life, day, step, next(keys))
        fields = kernel.layout.unpack(np.asarray(words))
        ill = fields["state"] == kernel.table.states.index("Ih")
        well = set(fields["errand"][~ill])
        assert set(fields["errand"][ill]) == {
            Errand.CLINIC if (day, step) == (0, 2) else Errand.HOME
        }
        if day < 5:
            assert well == {Errand.WEEKDAY if step in (2, 3) else Errand.HOME}
        else:
            assert well == {Errand.HOME, *[Errand.VISIT, Errand.LEISURE] * (2 <= step <= 4)}
        if (day, step) == (1, 2):
            on_street = PLAN.residents.minutes[Errand.WEEKDAY][~ill].mean() / 240
            assert_share(fields["walking"][~ill].sum(), (~ill).sum(), on_street)


def test_mistakes_are_explained():
    def refusal(setup, engine):
        with pytest.raises(InputError) as caught:
            run(setup, engine)
        return str(caught.value)

    def with_one(intervention):
        return Setup(
            catalogue.zhao_yellow_fever, {}, OUTBREAK, days=5, interventions=[intervention]
        )

    town = engine_of()
    assert "Agents(Town" in refusal(with_one(SiteRemoval()), Ode())
    assert "Did you mean 'west'" in refusal(with_one(SiteRemoval(area="wets")), town)
    assert "Remove `area`" in refusal(with_one(Change("theta", to=0, area="west")), town)
    assert "Remove `dt`" in refusal(setup_of(), dataclasses.replace(town, dt=1))
    assert "Give -60 to 60" in refusal(setup_of(), engine_of(weather={"temperature": 300}))
    assert "Did you mean 'Ih'" in refusal(setup_of(), engine_of({"ill": ["ih"]}))
    sir = Setup(catalogue.sir, {"beta": 1, "gamma": 1}, {"S": 9, "I": 1}, days=5)
    assert "one of mosquitoes" in refusal(sir, town)
