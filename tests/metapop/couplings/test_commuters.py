"""Directed commuting, against dense matrices written from the manual's equation."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import calibration
from agents import Agents
from epimodels import (
    Change,
    Counts,
    Drift,
    Flow,
    Gillespie,
    Infection,
    InputError,
    Model,
    ModelWarning,
    Ode,
    Quarantine,
    Setup,
    Strata,
    catalogue,
    run,
    sweep,
)
from epimodels.analysis import elasticities, growth_rate, r0
from epimodels.system.quantities import FREE
from metapop import Hybrid, Links, Region, rank_travel, read_commuters, read_places

NAMES, SIZES = ["Capital", "Suburb", "Village"], np.array([3000.0, 1000, 500])
PLACES = read_places(pd.DataFrame({"name": NAMES, "population": SIZES}))
COMMUTERS = np.array([[0, 40, 0], [700, 0, 30], [200, 0, 0.0]])
STAYS = np.array([[0, 0.25, 0], [0.6, 0, np.nan], [0.5, 0, 0]])
AWAY = COMMUTERS * np.nan_to_num(STAYS, nan=1 / 3)
BETA, GAMMA, SEEDS, DAYS = np.array([0.5, 0.12, 0.2]), 0.1, np.array([150.0, 0, 0]), 20


def region_of(commuters=COMMUTERS, stays=STAYS, **travel):
    rows = [(NAMES[i], NAMES[j], commuters[i, j], stays[i, j]) for i, j in np.argwhere(commuters)]
    table = pd.DataFrame(rows, columns=["home", "work", "commuters", "stay"])
    return Region(PLACES, read_commuters(table, PLACES), **travel)


def sir(region=None, parameters=(), **more):
    values, initial = {"beta": BETA, **dict(parameters)}, {"S": SIZES - SEEDS, "I": SEEDS}
    return Setup(catalogue.sir, values, initial, days=DAYS, region=region or region_of(), **more)


def time_shares(away, sizes=SIZES):
    shares = away / np.maximum(sizes, away.sum(1) / (1 - 1e-6))[:, None]
    return shares + np.diag(1 - shares.sum(1))


def solved(slopes, start):
    """`[compartment, day, ...]`, a day at a time so that a rate may jump between days."""
    days = [np.array(start, float)]
    for day in range(DAYS):

        def flat(_, state, day=day):
            return np.ravel(slopes(day, *state.reshape(days[0].shape)))

        end = solve_ivp(flat, (0, 1), days[-1].ravel(), rtol=1e-10, atol=1e-10).y[:, -1]
        days.append(end.reshape(days[0].shape))
    return np.stack(days, 1)


def susceptible(away=AWAY):
    def slopes(_, s, i):
        p = time_shares(away)
        new = s * (p @ (BETA * (i @ p) / (SIZES @ p)))
        return -new, new - GAMMA * i

    return solved(slopes, [SIZES - SEEDS, SEEDS])[0]


def test_a_dormitory_town_and_its_capital():
    np.testing.assert_allclose(run(sir(), Ode()).S[0], susceptible(), rtol=1e-6)
    assert abs(susceptible((AWAY + AWAY.T) / 2) / susceptible() - 1).max() > 0.1


def test_a_place_is_capped_on_its_outward_flows_alone():
    setup = sir(parameters={"commuting": 3.0})
    with pytest.warns(ModelWarning, match=r"than live there \(Suburb\), so 2 of the flows"):
        found = run(setup, Ode())
    np.testing.assert_allclose(found.S[0], susceptible(3 * AWAY), rtol=1e-6)
    kept = setup.region.link_table().assign(kept=setup.region.shares_kept(setup.system))
    np.testing.assert_allclose(kept.kept, np.where(kept.name_home == "Suburb", 1000 / 1290, 1))


@jax.jit
def present_and_felt(coupling, people, hazard):
    scope = {FREE: SIZES[:, None], "commuting": 1.0, "stay": 1 / 3}
    return coupling.present(people, scope), coupling.felt(hazard, scope)


@given(st.lists(st.floats(0, 5000), min_size=4, max_size=4), st.integers(0, 99))
def test_nobody_is_lost_and_both_sides_of_a_meeting_agree(flows, seed):
    commuters = np.zeros((3, 3))
    commuters[COMMUTERS > 0] = np.round(flows) + 1
    people, hazard = np.random.default_rng(seed).uniform(size=(2, 3, 1))
    present, felt = jax.device_get(present_and_felt(region_of(commuters).coupling, people, hazard))
    assert present.min() > 0 and present.sum() == pytest.approx(people.sum())
    assert (people * felt).sum() == pytest.approx((present * hazard).sum())


def test_r0_and_growth_from_a_next_generation_matrix():
    p = time_shares(AWAY)
    new = SIZES[:, None] * p @ np.diag(BETA / (SIZES @ p)) @ p.T
    assert r0(sir()) == pytest.approx(np.linalg.eigvals(new).real.max() / GAMMA, rel=1e-6)
    assert growth_rate(sir()) == pytest.approx(np.linalg.eigvals(new).real.max() - GAMMA, rel=1e-5)


@pytest.mark.slow
def test_equal_flows_are_undirected_links():
    links = Links.summing([(0, 1, 70), (1, 2, 35)])
    values = {"stay": [0.5, 0.4, 0.2]}
    undirected = sir(Region(PLACES, links, kind="commuting", passengers=20), values)
    daily = np.array([[0, 200, 0], [200, 0, 100], [0, 100, 0]])
    directed = sir(region_of(daily, np.full((3, 3), np.nan)), values)
    np.testing.assert_allclose(run(directed, Ode()).S, run(undirected, Ode()).S, rtol=1e-10)


@pytest.mark.thorough
def test_strata_quarantine_a_corridor_and_a_closed_place():
    contacts, ages = np.array([[1.4, 0.6], [0.2, 0.9]]), np.array([0.25, 0.75])
    setup = sir(
        region_of(corridors={"rail": [["Capital", "Suburb"]]}),
        strata=Strata(["young", "old"], sizes=ages, contacts=contacts),
        interventions=[
            Quarantine("I", share=0.3),
            Change("rail", factor=0.5, start=5),
            Change("commuting", to=0, places=["Village"], start=10),
        ],
    )
    rail, village = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]), np.arange(3) == 2

    def slopes(day, s, i, held, r):
        away = (
            AWAY * (1 - 0.5 * rail * (day >= 5)) * (1 - (village | village[:, None]) * (day >= 10))
        )
        p = time_shares(away, (s + i + r).sum(1))
        prevalence = p.T @ i / (p.T @ (s + i + r) + held)
        new = s * (p @ (BETA[:, None] * prevalence @ contacts.T))
        return -new, 0.7 * new - GAMMA * i, 0.3 * new - GAMMA * held, GAMMA * (i + held)

    start = np.array([SIZES - SEEDS, 0.7 * SEEDS, 0.3 * SEEDS, 0 * SEEDS])[..., None] * ages
    np.testing.assert_allclose(run(setup, Ode()).S[0], solved(slopes, start)[0], rtol=1e-6)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


MALARIA = Model(
    Infection("S", "I", 0.3, by="Iv", over="H"),
    Flow("I", "S", GAMMA),
    Infection("Sv", "Iv", 0.2, by="I", over="H"),
    Flow("Iv", "Sv", 0.15),
    populations={"H": ["S", "I"], "mosquitoes": ["Sv", "Iv"]},
    hosts="H",
)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*more people away")
@pytest.mark.parametrize(
    ("sizes", "commuters"),
    [
        (SIZES, COMMUTERS),
        slow(SIZES, np.array([[0, 40, 0], [700, 0, 0], [1800, 0, 0]])),
        (SIZES * [1, 1, 0], COMMUTERS),
    ],
    ids=["plain", "a village that empties", "a workplace where nobody lives"],
)
def test_vectors_bite_those_present(sizes, commuters):
    stays = np.nan_to_num(STAYS, nan=0.3)
    vectors = np.array([2000.0, 4000, 900])
    initial = {"S": sizes - SEEDS, "I": SEEDS, "Sv": vectors}
    setup = Setup(MALARIA, {}, initial, days=DAYS, region=region_of(commuters, stays))
    p = np.where(sizes[:, None] > 0, time_shares(commuters * stays, sizes), np.eye(3))
    present = sizes @ p

    def slopes(_, i, infective):
        bitten = (sizes - i) * (p @ (0.3 * infective / present))
        biting = (vectors - infective) * 0.2 * (i @ p) / present
        return bitten - GAMMA * i, biting - 0.15 * infective

    found = run(setup, Ode())
    expected = solved(slopes, [SEEDS, 0 * SEEDS])
    np.testing.assert_allclose([found.I[0], found.Iv[0]], expected, rtol=1e-5, atol=1e-6)
    to_people = sizes[:, None] * p * 0.3 / present / 0.15
    to_vectors = (0.2 * vectors / present)[:, None] * p.T / GAMMA
    assert r0(setup) ** 2 == pytest.approx(
        max(np.linalg.eigvals(to_people @ to_vectors).real), 1e-5
    )


@pytest.mark.parametrize(
    "engine",
    [
        slow(Counts(dt=1 / 8)),
        pytest.param(Agents(dt=1 / 8), marks=pytest.mark.thorough),
        slow(Gillespie()),
        slow(Hybrid(["Suburb"], threshold=20, dt=1 / 8)),
    ],
    ids=lambda engine: engine.name,
)
def test_random_engines_follow_the_ode_on_average(engine):
    left = run(sir(), engine, replicates=32, seed=1).S.values[:, -1]
    # Beside the sampling error, a few people for the step and for the ODE's neglect of chance.
    allowed = 4 * left.std(0, ddof=1) / np.sqrt(len(left)) + 3
    assert (abs(left.mean(0) - susceptible()[-1]) < allowed).all()
    assert (abs(left.mean(0) - susceptible((AWAY + AWAY.T) / 2)[-1]) > allowed).any()


@pytest.mark.slow
def test_each_direction_is_ranked_by_its_own_slope():
    ranking = rank_travel(sir(), by="cases")
    assert len(ranking.links) == 4
    for row in ranking.links.itertuples():
        step = np.zeros((3, 3))
        step[NAMES.index(row.name_home), NAMES.index(row.name_work)] = 1e-3
        less, more = (susceptible(AWAY * (1 + sign * step))[-1].sum() for sign in (-1, 1))
        assert row.benefit == pytest.approx((less - more) / 2e-3, rel=1e-3)
    touching = ranking.links.query("name_home == 'Village' or name_work == 'Village'")
    by_place = ranking.places.set_index("place").benefit
    assert by_place["Village"] == pytest.approx(touching.benefit.sum())


@pytest.mark.slow
def test_commuting_is_swept_fitted_and_has_an_elasticity():
    swept = sweep(sir(), Ode(), {"commuting": [0.0, 0.5]})
    np.testing.assert_allclose(swept.S.sel(commuting=0.5)[0], susceptible(AWAY / 2), rtol=1e-6)

    cases = pd.DataFrame(-np.diff(susceptible(AWAY / 2), axis=0).round(), range(1, DAYS + 1), NAMES)
    rows = cases.rename_axis("day").reset_index().melt("day", var_name="place", value_name="cases")
    observed = calibration.read_observation(
        rows, time="day", column="cases", by_place="place", of="infection"
    )
    fit = calibration.fit(sir(), observed, {"commuting": (0.05, 2)})
    assert fit.estimates.loc["commuting", "value"] == pytest.approx(0.5, abs=0.02)

    less, more = (r0(sir(parameters={"commuting": scale})) for scale in (0.99, 1.01))
    found = elasticities(sir(), of="r0").r0["commuting"]
    assert found == pytest.approx(np.log(more / less) / 0.02, rel=1e-2)


@pytest.mark.slow
def test_agents_are_compared_with_the_ode():
    runs = run(sir(), Agents(), replicates=200, seed=1)
    assert calibration.compare(runs, run(sir(), Ode())).verdict == "agree"
    both_ways = region_of((AWAY + AWAY.T) / 2, np.ones((3, 3)))
    assert calibration.compare(runs, run(sir(both_ways), Ode())).verdict == "differ"


@pytest.mark.slow
def test_r0_of_a_large_network_where_nobody_commutes_back():
    rng, size = np.random.default_rng(3), 150
    sizes, beta = np.sort(rng.lognormal(9, 1.5, size)).round(), rng.uniform(0.05, 0.4, size)
    commuters = np.triu(rng.random((size, size)) < 0.03, 1) * (sizes[:, None] // 10)
    places = read_places(
        pd.DataFrame({"name": [f"t{n}" for n in range(size)], "population": sizes})
    )
    table = pd.DataFrame(commuters, columns=places.names)
    table.insert(0, "home", places.names)
    region = Region(places, read_commuters(table, places), stay=0.5)
    setup = Setup(
        catalogue.sir, {"beta": beta}, {"S": sizes, "I": {"t0": 1}}, days=9, region=region
    )
    sizes[0] += 1
    p = time_shares(commuters / 2, sizes)
    new = sizes[:, None] * p @ np.diag(beta / (sizes @ p)) @ p.T
    assert r0(setup) == pytest.approx(np.linalg.eigvals(new).real.max() / GAMMA, rel=1e-5)


def test_a_denominator_that_is_not_all_people_draws_a_warning():
    model = Model(Infection("S", "I", 0.3, by="I", over="N + cattle"), Flow("I", "S", GAMMA))
    setup = Setup(model, {"cattle": 400}, {"S": SIZES, "I": SEEDS}, days=9, region=region_of())
    with pytest.warns(ModelWarning, match=r"'N \+ cattle', which is not in proportion"):
        setup.system  # noqa: B018


def test_the_parameters_are_those_that_act():
    assert region_of(stay=0.2).parameters == {"commuting": 1, "stay": 0.2}
    assert region_of(stays=np.full((3, 3), 0.5)).parameters == {"commuting": 1}
    assert dataclasses.replace(region_of(), stay=0.5).kind == "commuting"
    assert region_of(kind="commuting").kind == "commuting"


@pytest.mark.parametrize(
    ("travel", "message"),
    [
        ({"kind": "continuous"}, "cannot travel as kind 'continuous'. Leave out `kind`"),
        ({"kind": "weekly"}, "cannot travel as kind 'weekly'"),
        ({"passengers": 20}, "`passengers` has no meaning.*`commuting` scales"),
        ({"corridors": {"commuting": [["Capital", "Suburb"]]}}, "Rename it"),
    ],
)
def test_settings_of_other_links_are_refused(travel, message):
    with pytest.raises(InputError, match=message):
        region_of(**travel)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"passengers": 5}}, "no parameter 'passengers'"),
        ({"parameters": {"commuting": -1.0}}, "negative. Make commuting, stay 0 or more"),
        ({"parameters": {"stay": 8.0}}, "stay is 8.*Divide hours by 24"),
        (
            {
                "strata": Strata(["young", "old"]),
                "interventions": [Change("commuting", to=0, strata=["young"], start=5)],
            },
            "'commuting' is given by stratum",
        ),
    ],
)
def test_bad_values_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        sir(**changes).system  # noqa: B018


def test_a_matrix_with_workplaces_down_the_side_is_named():
    first, second = PLACES.names[:2]
    table = pd.DataFrame({"Trabalho": [first, second], first: [0, 7], second: [100, 0]})
    with pytest.warns(ModelWarning, match="headed 'Trabalho', but is read as the homes"):
        read_commuters(table, PLACES)


def test_a_drift_that_would_lower_travel_is_named():
    table = pd.DataFrame([[*PLACES.names[:2], 10]], columns=["home", "work", "commuters"])
    more = {"region": Region(PLACES, read_commuters(table, PLACES)), "days": 5}
    setup = Setup(catalogue.sir, {}, {"S": 1000}, drift={"commuting": Drift(0.5, 1)}, **more)
    with pytest.warns(ModelWarning, match="takes the lesser of its ends"):
        setup.system  # noqa: B018
