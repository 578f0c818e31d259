import networkx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import agents
import epimodels
import metapop
from agents import Agents, Groups, Lots, Network, Plane, graphs
from epimodels import (
    Birth,
    Death,
    Flow,
    Gamma,
    Infection,
    InputError,
    Model,
    Pulse,
    Setup,
    Strata,
    catalogue,
)

thorough = pytest.mark.thorough
OUTSIDE = Flow("S", "I", 0.002, name="imported")
TURNOVER = Birth("S", 6), Death("S", 0.02), Death("I", 0.02)
OPEN = Model(
    Infection("S", "I", 0.9, by="I", name="caught"), Flow("I", "S", 0.3), OUTSIDE, *TURNOVER
)


def two_towns(kind):
    places = metapop.read_places(pd.DataFrame({"name": ["A", "B"]}))
    links = metapop.read_links(pd.DataFrame({"a": ["A"], "b": ["B"], "departures": [5]}), places)
    return metapop.Region(places, links, kind=kind)


@pytest.mark.parametrize(
    ("space", "kind"),
    [
        (agents.Mixed(), None),
        pytest.param(agents.Mixed(), "continuous", marks=thorough),
        pytest.param(Groups({"home": "household", "all": "*"}), "commuting", marks=thorough),
        pytest.param(Lots(2, 2, 2), None, marks=thorough),
        pytest.param(Network(graphs.erdos_renyi(300, 6)), None, marks=thorough),
    ],
)
def test_the_record_is_whole_and_changes_nothing(space, kind):
    more = {
        "region": kind and two_towns(kind),
        "interventions": [Pulse("S", "I", share=0.05, start=3)],
    }
    setup, engine = Setup(OPEN, {}, {"S": 290, "I": 10}, days=12, **more), Agents(space, dt=0.25)
    record = agents.record_infections(setup, engine, replicates=3, seed=2)
    xr.testing.assert_identical(record.result, epimodels.run(setup, engine, replicates=3, seed=2))
    table, result = record.table, record.result.sum("place") if kind else record.result
    for flow in "caught", "imported", "pulse":
        own, counted = table[table["flow"] == flow], np.zeros((3, 13), int)
        np.add.at(counted, (own["replicate"], own["day"]), 1)
        np.testing.assert_array_equal(counted, result[flow])
    assert (table["day"] == np.ceil(table["time"])).all()
    assert (table["day"] == 0).sum() == result["I"][:, 0].sum()
    assert (table["infector"].notna() == (table["flow"] == "caught")).all()
    tree = record.tree(1)
    assert networkx.is_branching(tree) and tree.number_of_edges() == result["caught"][1].sum()
    assert any("#2" in str(node) for node in tree)
    assert all(tree.nodes[a]["time"] < tree.nodes[b]["time"] for a, b in tree.edges)


@pytest.mark.parametrize(
    "space", [Lots(1, 2, 2, moves=0), Plane(4, 4, 1, moves=0)], ids=["lots", "plane"]
)
@thorough
def test_the_infector_is_a_contact_drawn_by_its_weight(space):
    flows = (
        Infection("S", "E", 1, by={"I": 3, "A": 1}, case=True),
        Flow("E", "I", 0),
        Flow("E", "A", 0),
    )
    setup, engine = (
        Setup(Model(*flows), {}, {"S": 3000, "I": 60, "A": 60}, days=1),
        Agents(space, dt=1),
    )
    table = agents.record_infections(setup, engine, seed=1).table.query("day > 0")
    people = agents.snapshots(setup, engine, days=0, seed=1).table(0)
    ill = people[people["state"] != "S"]
    if isinstance(space, Lots):
        cell = people["row"] * 2 + people["column"]
        meets = cell[table["infected"]].to_numpy()[:, None] == cell[ill.index].to_numpy()
    else:
        apart = np.abs(
            people[["x", "y"]].to_numpy()[table["infected"], None] - ill[["x", "y"]].to_numpy()
        )
        meets = np.hypot(*np.minimum(apart, 4 - apart).transpose(2, 0, 1)) <= 1
    drawn, weights = (
        ill.index.get_indexer(table["infector"]),
        meets * np.where(ill["state"] == "I", 3, 1),
    )
    assert meets[np.arange(len(table)), drawn].all()
    expected = (weights / weights.sum(1, keepdims=True)).sum(0)
    assert stats.chisquare(np.bincount(drawn, minlength=120), expected).pvalue > 1e-3


@thorough
def test_the_infector_follows_the_contact_layers():
    layers = {"home": [[1, 2], [0, 1]], "school": [[3, 0], [0, 0]]}
    model = Model(Infection("S", "E", 0.2, by="I", case=True), Flow("E", "I", 0))
    start = {"S": [9000, 7000], "I": [1000, 3000]}
    setup = Setup(model, {}, start, days=1, strata=Strata(["young", "old"], layers=layers))
    table = agents.record_infections(setup, Agents(dt=1), seed=1).table.set_index("infected")
    later = table.query("day > 0")
    theirs = table["stratum"][later["infector"]].to_numpy()
    seen = later.groupby(["stratum", "layer", theirs], observed=True).size()
    assert seen["old"].index.tolist() == [("home", "old")]
    young = seen["young"][[("home", "young"), ("home", "old"), ("school", "young")]]
    assert stats.chisquare(young, np.array([0.1, 0.6, 0.3]) * young.sum()).pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "mean", "sd"),
    [(catalogue.sir, 4, 4), pytest.param(catalogue.seir, 6, 20**0.5, marks=thorough)],
)
def test_well_mixed_intervals_and_offspring_match_theory(model, mean, sd):
    """Below the threshold nobody runs short of contacts, so offspring are geometric."""
    values = {"beta": 0.2, "gamma": 0.25} | ({"sigma": 0.5} if model is catalogue.seir else {})
    setup = Setup(model, values, {"S": 3_000_000, "I": 3000}, days=60)
    record = agents.record_infections(setup, Agents(), seed=1)
    intervals, offspring = record.generation_intervals(20), record.offspring(20)
    assert intervals.mean() == pytest.approx(mean, abs=4 * 2 * sd / np.sqrt(len(intervals)))
    assert intervals.std() == pytest.approx(sd, rel=0.08)
    assert offspring.mean() == pytest.approx(0.8, abs=4 * 1.2 / np.sqrt(len(offspring)))
    assert (offspring == 0).mean() == pytest.approx(1 / 1.8, abs=0.025)
    assert record.dispersion(20) == pytest.approx(1, abs=0.2)
    by_day = record.reproduction_number()
    assert ((by_day["low"] < 0.8) & (by_day["high"] > 0.8))[:20].mean() > 0.8
    assert by_day["over"].iloc[-1] < 0.3 < 0.99 < by_day["over"].iloc[10]


@thorough
def test_a_trait_makes_offspring_negative_binomial():
    model = Model(Infection("S", "I", 0.2, by={"I": "nu"}), Flow("I", "R", 0.25))
    model, traits = model.with_durations(I=epimodels.Fixed()), {"nu": Gamma(shape=0.2)}
    setup = Setup(model, {}, {"S": 1_000_000, "I": 4000}, days=16, traits=traits)
    record = agents.record_infections(setup, Agents(), seed=1)
    assert record.dispersion(11) == pytest.approx(0.2, abs=0.025)
    assert record.offspring(11).mean() == pytest.approx(0.8, abs=0.08)


@thorough
def test_attack_rates_in_households_of_three():
    people = pd.DataFrame({"household": np.repeat(np.arange(6000), 4)})
    seeds = {"I": range(0, 24_000, 4), "R": range(1, 24_000, 4)}
    engine = Agents(Groups({"home": "household"}, people, per_contact=True, seeds=seeds))
    start = {"S": 12_000, "I": 6000, "R": 6000}
    setup = Setup(catalogue.sir.with_durations(I=epimodels.Fixed(1)), {"beta": 0.5}, start, days=5)
    record, chance = agents.record_infections(setup, engine, seed=1), -np.expm1(-0.5)
    rates, table = record.attack_rates().loc["home"], record.table
    final = chance + (1 - chance) * chance**2
    assert rates["group_attack_rate"] == pytest.approx(final, abs=0.02)
    # Each seed has two at risk, and a home's next case has one.
    contacts = 12_000 + (table.query("day > 0")["infected"] // 4).nunique()
    assert rates["contacts"] == contacts
    assert rates["secondary_attack_rate"] == pytest.approx((len(table) - 6000) / contacts)
    for kind in "layers", "generation_intervals", "offspring", "reproduction_number", "tree":
        assert record.plot(kind).has_data()


@thorough
def test_one_who_moves_and_is_infected_in_a_step_counts_in_the_new_stratum():
    strata = Strata(["a", "b"], moves={"a": {"b": 0.3}})
    setup = Setup(catalogue.sir, {"beta": 0.8}, {"S": 900, "I": 100}, days=5, strata=strata)
    record = agents.record_infections(setup, Agents(dt=1), replicates=2, seed=1)
    rows = record.table.query("day > 0")["stratum"].value_counts(sort=False)
    np.testing.assert_array_equal(rows, record.result["infection"].sum(["day", "replicate"]))


@thorough
def test_a_run_too_short_to_tell_says_so():
    setup = Setup(OPEN, {}, {"S": 290, "I": 10}, days=2, start="2024-03-01")
    record = agents.record_infections(setup, Agents(dt=0.25), replicates=3)
    with pytest.warns(epimodels.ModelWarning, match="still ill.*Run longer"):
        assert np.isnan(record.dispersion())
    assert len(record.offspring("2024-03-01")) == (record.table["day"] <= 1).sum() > 30


def test_what_cannot_be_recorded_is_refused(monkeypatch):
    setup = Setup(catalogue.sir, {"beta": 0.5}, {"S": 999_000, "I": 1000}, days=100)
    with pytest.raises(InputError, match=r"no individuals.*Run agents"):
        agents.record_infections(setup, epimodels.Counts())
    fever = Setup(catalogue.zhao_yellow_fever, {}, {"Sh": 90, "Ih": 10, "Sv": 100}, days=5)
    with pytest.raises(InputError, match="no person infects another"):
        agents.record_infections(fever, Agents(dt=1))
    monkeypatch.setenv("SURTO_MEMORY_GB", "2")
    with pytest.raises(InputError, match=r"infections need about.*Record fewer replicates"):
        agents.record_infections(setup, Agents(dt=1), replicates=50)
