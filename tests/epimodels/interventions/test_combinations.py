"""What an intervention remembers, inherits, and does when it meets another."""

import itertools

import numpy as np
import pandas as pd
import pytest

from agents import Agents
from epimodels import (
    Birth,
    Change,
    Counts,
    Death,
    Flow,
    Gillespie,
    InputError,
    Model,
    ModelWarning,
    Ode,
    Pulse,
    Quarantine,
    Setup,
    Strata,
    Vaccination,
    catalogue,
    r0,
    run,
    run_variants,
    solve,
)
from epimodels.interventions import Intervention
from metapop import Links, Region, read_places
from tests.support import assert_flows_add_up, assert_share

thorough = pytest.mark.thorough
DECAY = Model(Flow("S", "E", "k"))


def last(result, *names):
    return [result[name][:, -1].mean().item() for name in names]


def test_an_infection_does_not_erase_a_dose():
    campaign = Vaccination(doses=100, efficacy=0.5)
    rates, initial = {"beta": 0.5, "gamma": 0.1}, {"S": 9000, "I": 1000}
    result = solve(catalogue.sis, rates, initial, days=730, interventions=[campaign])
    assert [result.doses.sum(), *last(result, "V", "I")] == pytest.approx([10_000, 5000, 3000])


@pytest.mark.parametrize("revaccinate", [False, pytest.param(True, marks=thorough)])
def test_nor_does_waning_unless_asked(revaccinate):
    campaign = Vaccination("S", rate=0.3, revaccinate=revaccinate)
    result = solve(Model(Flow("V", "S", 0.1)), {}, {"S": 1000}, days=20, interventions=[campaign])
    t = np.arange(21)
    once, again = 1500 * (np.exp(-0.1 * t) - np.exp(-0.3 * t)), 750 * (1 - np.exp(-0.4 * t))
    np.testing.assert_allclose(result.V[0], again if revaccinate else once, rtol=1e-5)


def test_campaigns_that_share_a_record_must_agree_on_it():
    both = [Vaccination(rate=0.1), Vaccination(rate=0.1, revaccinate=True)]
    with pytest.raises(InputError, match="same `revaccinate`"):
        solve(catalogue.sir, {}, {"S": 9, "I": 1}, days=5, interventions=both)


@pytest.mark.thorough
def test_the_vaccinated_die_into_a_dead_compartment():
    deaths = (Flow(c, "D", "mu") for c in "SIR")
    model = Model(*catalogue.sir.flows, Birth("S", "mu * N"), *deaths, dead="D")
    rates = {"beta": 0.3, "gamma": 0.1, "mu": 1 / 70 / 365}
    result = solve(model, rates, {"S": 1e5}, days=3650, interventions=[Pulse(share=0.8)])
    assert last(result, "V", "D") == pytest.approx([8e4 * np.exp(-1 / 7), 1e5 / 7])
    assert_flows_add_up(result, atol=1e-6)


def test_v_is_not_given_the_deaths_of_one_source_among_unlike_ones():
    model = Model(Death("A", 0.1), Death("B", 0.2))
    with pytest.raises(InputError, match="Declare V in the model"):
        solve(model, {}, {"A": 1}, days=1, interventions=[Pulse(["A", "B"], share=1)])


@pytest.mark.parametrize(
    "engine",
    [Ode(), *(pytest.param(e, marks=thorough) for e in (Counts(), Gillespie(), Agents()))],
    ids=lambda engine: engine.name,
)
def test_pulses_take_their_shares_of_the_mornings_counts(engine):
    model = Model(Flow("A", "B", 0), Flow("B", "C", 0), Flow("C", "D", 0))
    pulses = [Pulse("A", "B", share=0.5, start=1), Pulse("B", "C", share=0.5, start=1)]
    pulses += [
        Pulse("A", to, share=share, start=2)
        for to, share in zip("BCD", [0.4, 0.4, 0.8], strict=True)
    ]
    result = run(Setup(model, {}, {"A": 40_000}, days=3, interventions=pulses), engine)
    for name, shares in {"A": [4, 0], "B": [4, 5], "C": [0, 1], "D": [0, 2]}.items():
        for count, share in zip(result[name].values[0, 2:], shares, strict=True):
            assert_share(count, 40_000, share / 8)
    assert engine.is_random or last(result, *"ABCD") == pytest.approx([0, 25_000, 5000, 10_000])


@pytest.mark.parametrize(
    "starts", [(2, 3, 5, 6), pytest.param(("two", 3, "five", 6), marks=thorough)]
)
def test_changes_apply_in_the_order_in_which_they_began(starts):
    ways = [{"to": 0.05}, {"factor": 3}, {"to": 0.02, "end": 8}, {"factor": 2}]
    changes = [Change("k", start=day, **way) for day, way in zip(starts, ways, strict=True)]
    days = {"two": 2, "five": 5} if "two" in starts else {}
    for listed in changes, changes[::-1]:
        result = solve(DECAY, {"k": 0.1} | days, {"S": 1000}, days=9, interventions=listed)
        rates = -np.diff(np.log(result.S.values[0]))
        wanted = [0.1, 0.1, 0.05, 0.15, 0.15, 0.02, 0.04, 0.04, 0.3]
        np.testing.assert_allclose(rates, wanted, atol=1e-6)


def test_two_settings_from_one_day_are_named():
    both = [Change("k", to=value, start=2) for value in (0.2, 0.3)]
    with pytest.warns(ModelWarning, match="Two changes set 'k' from day 2"):
        Setup(DECAY, {"k": 0.1}, {"S": 1}, days=5, interventions=both).system  # noqa: B018


def test_r0_is_before_an_intervention_that_began_before_the_run():
    early = Change("beta", factor=0.1, start=-5)
    rates = {"beta": 0.6, "gamma": 0.2}
    setup = Setup(catalogue.sir, rates, {"S": 99, "I": 1}, days=9, interventions=[early])
    assert r0(setup) == pytest.approx(3)


@thorough
def test_quarantines_draw_alike_in_any_order_and_on_pulses_too():
    measures = [
        Quarantine("I", share=0.5),
        Quarantine("I", share=0.2),
        Pulse("S", "I", share=1e-6, start=1),
    ]
    for listed in itertools.islice(itertools.permutations(measures), 0, 6, 5):
        rates = {"beta": 0.5, "gamma": 0.1}
        result = solve(catalogue.sir, rates, {"S": 1e8}, days=11, interventions=list(listed))
        assert last(result, "I") == pytest.approx([100 * np.exp(1)], rel=1e-4)


@thorough
def test_one_campaign_doses_several_compartments():
    campaign = Vaccination(["S", "R"], doses=40, efficacy=0.5)
    result = solve(catalogue.sir, {}, {"S": 750, "R": 250}, days=40, interventions=[campaign])
    assert result.doses[0, 1] == pytest.approx(40, rel=1e-5)
    totals = [result[n].sum() for n in ("doses", "vaccination", "vaccination_from_R")]
    assert totals == pytest.approx([1000, 500, 125])
    assert_flows_add_up(result, atol=1e-6)


@thorough
def test_gillespies_variants_share_their_runs_until_they_differ():
    setup = Setup(catalogue.sir, {"beta": 0.5}, {"S": 190, "I": 10}, days=20)
    variants = {"closed": Change("beta", to=0, start=8), "dosed": Vaccination(rate=1, start=8)}
    runs = run_variants(setup, Gillespie(), variants, replicates=5, seed=1)
    assert (runs.I.isel(day=slice(9)) == runs.I.isel(day=slice(9), variant=0)).all()
    assert not runs.infection.sel(variant="closed")[:, 9:].any()
    assert runs.doses.sel(variant="dosed").sum() > 100


@thorough
def test_a_commuter_meets_the_quarantine_of_their_home():
    places = read_places(pd.DataFrame({"name": ["A", "B"], "population": [1000, 1000]}))
    region = Region(places, Links.summing([(0, 1, 1)]), passengers=700, kind="commuting")
    rates, initial = {"beta": {"A": 0.6, "B": 0}}, {"S": "population", "I": {"A": 10}}
    held = [Quarantine("I", share=1, places="B")]
    result = solve(catalogue.sir, rates, initial, days=10, region=region, interventions=held)
    np.testing.assert_allclose(result.quarantined, result.infection * [0, 1], atol=1e-6)
    assert result.quarantined.sum() > 10


@thorough
def test_a_change_in_one_stratum_leaves_births_a_total():
    fewer, ages = Change("born", factor=0.5, strata="a"), Strata(["a", "b"], sizes=[1, 4])
    model = Model(Birth("S", "born"))
    result = solve(model, {"born": 100}, {"S": 0}, days=1, strata=ages, interventions=[fewer])
    assert result.S.values[0, 1] == pytest.approx([10, 80])


@thorough
@pytest.mark.parametrize("engine", [Counts(dt=1), Agents(dt=1)], ids=lambda engine: engine.name)
def test_a_lone_seed_is_drawn_for_quarantine(engine):
    rates, held = {"beta": 30, "gamma": 0}, [Quarantine("I", share=0.3)]
    setup = Setup(catalogue.sir, rates, {"S": 99, "I": 1}, days=1, interventions=held)
    assert_share((run(setup, engine, replicates=2000).I[:, 1] == 1).sum(), 2000, 0.3)


@pytest.mark.parametrize("condition", [{"when": 100}, {"when": "I > 5", "until": "30"}])
def test_a_number_as_a_condition_is_doubted(condition):
    masks = Change("beta", factor=0.5, **condition)
    with pytest.warns(ModelWarning, match="is no day"):
        Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=9, interventions=masks).system  # noqa: B018


@pytest.mark.parametrize("ends", [("Ii", "R"), ("I", "Rr")])
def test_an_intervention_cannot_add_a_flow_from_or_to_nowhere(ends):
    class Treatment(Intervention):
        def apply(self, draft):
            draft.add_flows(Flow(*ends, self._gate(draft), name="treatment"))

    with pytest.raises(InputError, match="unknown compartment"):
        solve(catalogue.sir, {}, {"S": 990, "I": 10}, days=9, interventions=Treatment())
