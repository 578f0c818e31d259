import contextlib
import dataclasses

import networkx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import agents
import epimodels
import metapop
from agents import Agents, Groups, SyntheticPopulation
from epimodels import (
    Birth,
    Change,
    Death,
    Fixed,
    Flow,
    Infection,
    InputError,
    Model,
    ModelWarning,
    Setup,
    Strata,
    Vaccination,
    catalogue,
)
from epimodels.expansion.stratification import Stratification
from epimodels.system.grouping import Census
from tests.agents.exact_groups import household_final_sizes, infection_times, pair_rates

HOMES = {"home": "household"}
CATCHING = Model(
    Infection("S", "E", "beta", by="I", case=True), Flow("I", "R", 0), Flow("E", "I", 0)
)


def homes_of(sizes):
    household = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame({"id": np.arange(len(household)), "household": household})


def heads(people):
    return people.drop_duplicates("household")["id"].tolist()


def assert_multinomial(counts, chances):
    assert stats.chisquare(counts, chances * np.sum(counts)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("stay", "survival", "per_contact"),
    [
        (None, lambda x: 0.25 / (0.25 + x), False),
        pytest.param(Fixed(), lambda x: np.exp(-4 * x), True, marks=pytest.mark.thorough),
    ],
)
def test_final_sizes_in_isolated_households_are_exact(stay, survival, per_contact):
    people = homes_of([2, 3, 5] * 4000)
    start = {"S": len(people) - 12_000, "I": 12_000}
    model = catalogue.sir.with_durations(I=stay)
    setup = Setup(model, {"beta": 0.1, "gamma": 0.25, "home": 2}, start, days=70)
    engine = Agents(Groups(HOMES, people, per_contact=per_contact, seeds={"I": heads(people)}))
    record = agents.record_infections(setup, engine, seed=1)
    ill = people["household"][record.table["infected"]].value_counts().sort_index()
    for size, own in zip((2, 3, 5), ill.to_numpy().reshape(-1, 3).T, strict=True):
        exact = household_final_sizes(size, 0.2 / (1 if per_contact else size - 1), survival)
        assert_multinomial(np.bincount(own - 1, minlength=size), exact)


@pytest.mark.thorough
def test_two_layers_match_an_exact_simulator_at_the_default_step():
    size, rng = 40_000, np.random.default_rng(0)
    values = {"beta": 0.15, "sigma": 0.5, "gamma": 0.25, "home": 3, "work": 4}
    setup = Setup(catalogue.seir, values, {"S": size - 800, "I": 800}, days=70)
    made_up = SyntheticPopulation(school_ages=(0, 0), working_ages=(1, 90), employed=0.9)
    groups = Groups({"home": "household", "work": "workplace"}, made_up)
    runs = epimodels.run(setup, Agents(groups), replicates=8, seed=1).mean("replicate")
    people, days = groups.table(setup), np.arange(71)[:, None]
    rates = 0.15 * (pair_rates(people["household"], 3) + pair_rates(people["workplace"], 4))
    infected, ill = np.zeros((2, 71))
    for _ in range(40):
        seeds = rng.choice(size, 800, replace=False)
        latent, illness = rng.exponential(2, size), rng.exponential(4, size)
        time = infection_times(rates, seeds, latent, illness, rng)[0]
        onset = time + latent * (time > 0)
        infected += (time <= days).sum(1) / 40
        ill += ((onset <= days) & (days < onset + illness)).sum(1) / 40
    assert infected[-1] > size / 2
    assert np.abs(size - runs["S"] - infected).max() < 0.02 * infected[-1]
    assert np.abs(runs["I"] - ill).max() < 0.02 * ill.max()


def escaped(setup, groups, replicates=1500):
    """For each person, the share of the runs in which a fixed day's hazard did not infect them."""
    record = agents.record_infections(setup, Agents(groups, dt=1), replicates=replicates, seed=1)
    later = record.table.query("day > 0")
    return later, 1 - np.bincount(later["infected"], minlength=8) / replicates


def test_the_hazard_and_the_infector_follow_each_layer():
    people = pd.DataFrame(
        {
            "id": range(8),
            "household": ["a", "a", "a", "b", "b", "c", None, None],
            "club": [1, 1, None, 1, 1, 1, None, None],
            "age": [5, 40, 5, 40, 5, 40, 5, 40],
        }
    )
    layers = HOMES | {
        "club": "club",
        "friends": networkx.Graph([(0, 6), (6, 7), (1, 2)]),
        "all": "*",
    }
    groups = Groups(layers, people, per_contact=["club"], strata="age", seeds={"I": [0, 1]})
    values = {"beta": 0.5, "home": {"0-17": 2, "18+": 1}, "club": 0.3, "friends": 0.6, "all": 0.8}
    setup = Setup(CATCHING, values, {"S": 6, "I": 2}, days=1, strata=Strata(["0-17", "18+"]))
    later, left = escaped(setup, groups)
    # By infector and layer. Six ends of edges among eight people make 0.75 friends each.
    parts = {who: {(0, "all"): 0.1, (1, "all"): 0.1} for who in range(2, 8)}
    parts[2] |= {(0, "home"): 1, (1, "home"): 0.5, (1, "friends"): 0.8}
    parts[6] |= {(0, "friends"): 0.8}
    for who in 3, 4, 5:
        parts[who] |= {(0, "club"): 0.3, (1, "club"): 0.3}
    for who, own in parts.items():
        total = sum(own.values())
        assert left[who] == pytest.approx(np.exp(-0.5 * total), abs=0.05)
        seen = later[later["infected"] == who].groupby(["infector", "layer"], observed=True).size()
        assert {*seen.index} == {*own}
        assert_multinomial(seen[[*own]], np.array([*own.values()]) / total)


@pytest.mark.thorough
def test_the_dead_take_no_share_of_the_contacts():
    model = Model(*CATCHING.flows, Flow("R", "D", 0), Death("R", 0), dead="D")
    groups = Groups(HOMES, homes_of([4, 4]), seeds={"I": [0, 4], "D": [1, 2]})
    left = escaped(Setup(model, {"beta": 0.9}, {"S": 4, "I": 2, "D": 2}, days=1), groups)[1]
    assert left[[3, 5]] == pytest.approx(np.exp([-0.9, -0.3]), abs=0.05)


def towns(kind="commuting"):
    places = metapop.read_places(pd.DataFrame({"name": [*"ABC"], "population": [9000, 4000, 5000]}))
    links = pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [70]})
    return metapop.Region(places, metapop.read_links(links, places), kind=kind, stay=1)


@pytest.mark.thorough
@pytest.mark.parametrize("hybrid", [False, True])
def test_the_community_alone_carries_travel(hybrid):
    start = {"S": {"A": 4500, "*": "population"}, "I": {"A": 4500}}
    setup = Setup(CATCHING, {"beta": 0.5, "home": 2}, start, days=1, region=towns())
    groups = Groups(HOMES | {"out": "*"}, SyntheticPopulation(households=3))
    engine = metapop.Hybrid(["B", "C"], space=groups, dt=1) if hybrid else Agents(groups, dt=1)
    record = agents.record_infections(setup, engine, replicates=20, seed=1)
    # 200 are away from each end at any time.
    in_a, in_b = 0.5 * (1 - 200 / 9000), 0.5 * 200 / 4000
    expected = 4000 * -np.expm1(-0.5 * (0.95 * in_b + 0.05 * in_a))
    cases = record.result["S_to_E"].sum("day").mean("replicate")
    assert cases.sel(place="B") == pytest.approx(expected, abs=4 * np.sqrt(expected / 20))
    assert cases.sel(place="C") == 0
    visited = record.table.query("place == 'B'")
    assert {*visited["layer"]} == {"out"}
    assert visited["infector"].isna().all() if hybrid else (visited["infector"] < 9000).all()


def test_migrants_keep_their_homes():
    setup = Setup(catalogue.sir, {}, {"S": "population"}, days=1, region=towns("weekly"))
    with pytest.warns(ModelWarning, match="keep their homes"):
        assert Agents(Groups({"all": "*"})).completed(setup).region.kind == "commuting"
    with pytest.raises(InputError, match="only a layer of everyone carries travel"):
        Agents(Groups(HOMES)).prepare(dataclasses.replace(setup, region=towns()))


def test_the_mean_field_has_the_matrix_that_the_people_imply():
    people = homes_of([2] * 50).assign(school=[0, None] * 50)
    groups = Groups(HOMES | {"school": "school", "all": "*"}, people)
    values = {"beta": 0.1, "gamma": 0.25, "home": 2, "school": 5}
    closing = [Change("school", factor=0, start=10)]
    setup = Setup(catalogue.sir, values, {"S": 98, "I": 2}, days=30, interventions=closing)
    mean_field = groups.mean_field(setup)
    assert mean_field.strata.names == ("home", "home + school")

    def contacts(school):
        return np.array([[0.5, 2.5], [2.5, 0.5 + school]])

    def change(t, y):
        caught = 0.1 * y[:2] * (contacts(5 * (t < 10)) @ y[2:]) / 50
        return np.r_[-caught, caught - 0.25 * y[2:]]

    exact = integrate.solve_ivp(change, (0, 30), [49, 49, 1, 1], rtol=1e-10, atol=1e-10).y[:2, -1]
    found = epimodels.run(mean_field, epimodels.Ode())["S"][0, -1]
    np.testing.assert_allclose(found, exact, rtol=1e-5)
    assert epimodels.r0(mean_field) == pytest.approx(0.4 * np.linalg.eigvalsh(contacts(5)).max())


@pytest.mark.parametrize(
    ("school", "born", "plans", "user"),
    [
        ("6 / (1 + I)", 0, [], "layer 'school'"),
        (6, 0, [Vaccination(rate="I / N")], "flow 'vaccination'"),
        (6, "0.1 * N * (1 - N / 500)", [], "flow 'S_births'"),
        ("6 / (1 + total(I))", "0.1 * (S + R)", [Vaccination(doses=3)], None),
    ],
)
def test_the_mean_field_gains_no_strata_that_would_change_a_count(school, born, plans, user):
    people = homes_of([2] * 50).assign(school=[0, None] * 50)
    groups = Groups(HOMES | {"school": "school"}, people)
    model = Model(*catalogue.sir.flows, Birth("S", born))
    values = {"beta": 0.1, "gamma": 0.2, "school": school}
    setup = Setup(model, values, {"S": 98, "I": 2}, days=9, interventions=plans)
    with pytest.warns(ModelWarning, match=user) if user else contextlib.nullcontext():
        assert (groups.mean_field(setup).strata is None) == bool(user)


def test_strata_that_hide_a_layers_members_are_noticed():
    people = pd.DataFrame({"sex": [*"FM"] * 300, "plant": ["x"] * 120 + [None] * 480})
    people["job"] = np.where(people["plant"].isna(), "out", "in")
    values, sexes = {"beta": 0.1, "gamma": 0.25, "work": 6}, Strata([*"FM"])

    def r0(strata, columns):
        groups = Groups({"work": "plant", "all": "*"}, people, strata=columns)
        setup = Setup(catalogue.sir, values, {"S": 600}, days=9, strata=strata)
        return epimodels.r0(groups.mean_field(setup))

    exact = 0.4 * np.linalg.eigvals([[6.2, 0.8], [0.2, 0.8]]).max()
    with pytest.warns(ModelWarning, match=f"raise R0 by about {exact / 0.88 - 1:.0%}"):
        assert r0(sexes, "sex") == pytest.approx(0.88)
    jobs = Strata(["in", "out"], sizes=[1, 4])
    assert r0(Strata.cross(sex=sexes, job=jobs), ["sex", "job"]) == pytest.approx(exact)


def test_made_up_people_do_not_guess_what_ages_strata_mean():
    with pytest.warns(ModelWarning, match="child, adult are dealt"):
        made_up([5, 5], Strata(["child", "adult"]))


def made_up(count, strata=None, **settings):
    hosts = np.atleast_2d(count)
    census = Census(hosts, None, Stratification(strata, None))
    return SyntheticPopulation(**settings).people(census, np.ones(len(hosts), bool))


def test_made_up_people_have_the_given_shares():
    ages, sizes = {"0-17": 0.3, "18-64": 0.6, "65+": 0.1}, {1: 0.2, 2: 0.3, 5: 0.5}
    people = made_up(60_000, ages=ages, households=sizes, classes=30, workplaces=[0, 1, 1])
    age = people.numbers("age")
    np.testing.assert_allclose(np.histogram(age, [0, 18, 65, 81])[0], [18e3, 36e3, 6e3], atol=1)
    table = pd.DataFrame({"age": age, **people.groups}).mask(lambda cells: cells < 0)
    homes = table.groupby("household")["age"]
    assert_multinomial(np.bincount(homes.size())[[1, 2, 5]], np.array([*sizes.values()]))
    assert homes.max().min() >= 18
    classes = table.groupby("class")["age"]
    assert (classes.size() != 30).sum() <= 1 and (classes.max() - classes.min()).max() == 1
    assert (table["class"].notna() == table["age"].between(5, 17)).all()
    assert table["workplace"].count() == pytest.approx(0.7 * 36_000, abs=350)


@given(st.lists(st.lists(st.integers(0, 30), min_size=2, max_size=2), min_size=1, max_size=3))
def test_made_up_people_fill_their_places_and_strata(counts):
    people = made_up(counts, Strata(["0-9", "10+"]))
    np.testing.assert_array_equal(
        people.cell, np.repeat(np.arange(np.size(counts)), np.ravel(counts))
    )
    assert ((people.numbers("age") >= 10) == people.cell % 2).all()
    assert (people.groups["household"] >= 0).all()
    for group in people.groups.values():
        assert (
            pd.Series(people.cell // 2).groupby(group).nunique().drop(-1, errors="ignore") == 1
        ).all()


def read(tmp_path, text, people=4, **options):
    (file := tmp_path / "people.csv").write_text(text, "utf-8")
    return Groups(HOMES, file, **options).table(Setup(catalogue.sir, {}, {"S": people}, days=1))


def test_blank_groups_are_none(tmp_path):
    table = read(tmp_path, "ID;Household\nana;7\nrui;7.0\n007;\nzé;NA\n")
    assert table["id"].tolist() == ["ana", "rui", "007", "zé"]
    assert table["Household"].fillna("none").tolist() == ["7", "7", "none", "none"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,household\n1,a\n2,a\n1,b\n4,b\n", r"row 4: the id 1 comes twice, here and in row 2"),
        ("id,household\n1,a\n,a\n3,b\n4,b\n", "row 3: the id is blank"),
        ("id,household\n1,a\n2,a\n3,b\n", "has 3 people, but the initial values add up to 4"),
        ("id,houshold\n1,a\n", "no column 'household'. Did you mean 'houshold'"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_columns_give_crossed_strata_and_flags_and_are_read_back():
    people = homes_of([2, 2]).assign(age=[70, 3, 9, 40], sex=[*"FMFM"], smokes=[True] + [False] * 3)
    strata = Strata.cross(age=Strata(["0-17", "18+"]), sex=Strata(["F", "M"]))
    setup = Setup(catalogue.sir, {}, {"S": 4}, days=1, strata=strata)
    table = Groups(HOMES, people, strata=["age", "sex"]).table(setup)
    by_id = table.sort_values("id")
    assert by_id["stratum"].tolist() == ["18+/F", "0-17/M", "0-17/F", "18+/M"]
    assert by_id["smokes"].tolist() == [1, 0, 0, 0]
    pd.testing.assert_frame_equal(Groups(HOMES, table[::-1]).table(setup), table)
    with pytest.raises(InputError, match="one for each of age, sex"):
        Groups(HOMES, people, strata="age").table(setup)


def test_a_stand_in_for_no_group_is_noticed():
    people = homes_of([90, 2, 2, 3])
    with pytest.warns(ModelWarning, match="'0' holds 90 people"):
        Groups(HOMES, people).table(Setup(catalogue.sir, {}, {"S": 97}, days=1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Groups({"home": "house"}), "Did you mean 'household'"),
        (lambda: Groups(HOMES, per_contact=["hom"]), "Did you mean 'home'"),
        (lambda: Groups(HOMES, strata="age"), "columns of a table"),
        (lambda: SyntheticPopulation(ages={"young": 1}), "no age group"),
        (lambda: SyntheticPopulation(ages={"0-20": 1, "10+": 1}), "overlaps"),
        (lambda: SyntheticPopulation(households={0: 1}), "households: a size"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
