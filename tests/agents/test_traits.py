import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import agents
import epimodels
from agents import Agents, Groups
from epimodels import (
    Birth,
    Change,
    Death,
    Fixed,
    Flow,
    Gamma,
    Infection,
    InputError,
    Lognormal,
    Model,
    ModelWarning,
    Pulse,
    Quarantine,
    Setup,
    Tabulated,
    Vaccination,
)

thorough = pytest.mark.thorough
HALF = {"old": Tabulated({0: 0.5, 1: 0.5})}
SIR = Model(Infection("S", "I", "beta", by="I"), Flow("I", "R", 0.25))


def shares(setup, state, by="old", engine=None):
    people = agents.final_agents(setup, engine or Agents(dt=0.5), seed=1)
    return (people["state"] == state).groupby(people[by]).mean().to_numpy()


def test_unequal_susceptibility_gives_the_exact_final_size():
    start, traits = {"S": 99_000, "I": 1000}, {"risk": Gamma(shape=0.5)}
    setup = Setup(SIR, {"beta": "0.75 * risk"}, start, days=70, traits=traits)
    left = optimize.brentq(lambda s: 0.99 * (1 + 3 * (1 - s) / 0.5) ** -0.5 - s, 0, 0.9)
    found = epimodels.run(setup, Agents(), seed=1)["S"][0, -1] / 1e5
    assert found == pytest.approx(left, abs=0.012)


@thorough
def test_a_trait_sets_the_length_and_the_end_of_a_stay():
    flows = Flow("I", "H", "where(old, 0.4, 0.01)"), Flow("I", "R", "where(old, 0.1, 0.09)")
    model = Model(*flows).with_durations(I=Fixed())
    early, late = (Setup(model, {}, {"I": 20_000}, days=days, traits=HALF) for days in (3, 11))
    np.testing.assert_array_equal(shares(early, "I"), [1, 0])
    np.testing.assert_allclose(shares(late, "H"), [0.1, 0.8], atol=0.016)


@thorough
def test_doses_follow_traits():
    plans = [
        Vaccination(rate="0.1 + 0.4 * old", efficacy="1 - 0.5 * old"),
        Pulse("R", "S", share="0.3 * old", start=9),
    ]
    setup = Setup(SIR, {"beta": 0}, {"S": 20_000}, days=2, traits=HALF, interventions=plans[:1])
    expected = -np.expm1([-0.2, -1]) * [1, 0.5]
    np.testing.assert_allclose(shares(setup, "V"), expected, atol=0.02)
    setup = Setup(SIR, {"beta": 0}, {"R": 20_000}, days=10, traits=HALF, interventions=plans[1:])
    np.testing.assert_allclose(shares(setup, "S"), [0, 0.3], atol=0.02)


@thorough
def test_quarantine_and_changes_follow_columns():
    people = pd.DataFrame({"age": [10, 70] * 10_000})
    plans = [Quarantine("I", share="age / 100"), Change("onset", factor="1 + (age > 65)")]
    model = Model(Infection("S", "E", 0, by="I"), Flow("E", "I", "onset"))
    setup = Setup(model, {"onset": 0.2}, {"E": 20_000}, days=3, interventions=plans)
    found = agents.final_agents(setup, Agents(Groups({"all": "*"}, people), dt=1), seed=1)
    expected = -np.expm1([-0.6, -1.2]) * [0.1, 0.7]
    np.testing.assert_allclose(found.groupby("age")["quarantined"].mean(), expected, atol=0.02)


@thorough
def test_the_newborn_draw_anew():
    model = Model(Birth("S", 1000), Death("S", "where(old, 0.4, 0.1)"))
    people = agents.final_agents(
        Setup(model, {}, {"S": 9000}, days=60, traits=HALF), Agents(dt=0.25, capacity=40_000)
    )
    np.testing.assert_allclose(people["old"].value_counts().sort_index(), [5000, 1250], rtol=0.1)


@thorough
def test_vectors_meet_the_weights_of_those_who_are_ill():
    flows = Flow("I", "R", "where(old, 0, 40)"), Infection("M", "W", 0.1, by={"I": "old"}, over=1e4)
    model = Model(*flows, populations={"H": ["I", "R"], "Q": ["M", "W"]}, hosts="H")
    setup = Setup(model, {}, {"I": 10_000, "M": 1e6}, days=10, traits=HALF)
    left = epimodels.run(setup, Agents(), seed=1)["M"][0, -1]
    assert left == pytest.approx(1e6 * np.exp(-0.5), rel=0.025)


def test_the_ode_takes_the_mean_of_the_whole_rate():
    traits = HALF | {"load": Lognormal(mean="dose", sigma=0.5)}
    model = Model(Flow("I", "R", "where(old, 0.3, 0.1) * load * (1 + (load > 2))"))
    with pytest.warns(ModelWarning, match="mean over load, old"):
        curve = epimodels.run(
            Setup(model, {"dose": 2}, {"I": 1}, days=1, traits=traits), epimodels.Ode()
        )
    mean = 0.2 * 2 * (1 + stats.norm.cdf(0.25))
    assert -np.log(curve["I"][0, -1]) == pytest.approx(mean, rel=0.01)


@pytest.mark.parametrize(
    ("values", "more", "message"),
    [
        ({"beta": 1}, {}, "no rate uses the trait 'old'"),
        ({"beta": "old", "old": 1}, {}, "both a trait and a parameter"),
        ({"beta": "0.8 - old"}, {}, "negative for some people"),
        ({"beta": 1}, {"interventions": [Change("beta", to=0, start="old")]}, "not one person's"),
        ({"beta": 1}, {"interventions": [Vaccination(doses="old")]}, "not one person's"),
    ],
)
def test_misuse_is_refused(values, more, message):
    with pytest.raises(InputError, match=message):
        Agents().prepare(Setup(SIR, values, {"S": 9}, days=5, traits=HALF, **more))


def test_a_trait_of_nobody_is_noticed():
    model = Model(*SIR.flows, Birth("S", "old * I"))
    with pytest.warns(ModelWarning, match="'S_births' names the trait old where it is no one"):
        assert Setup(model, {"beta": 1}, {"S": 9}, days=5, traits=HALF).system


@pytest.mark.parametrize("by_column", [False, True])
def test_the_ode_keeps_the_mean_of_a_stay(by_column):
    model = SIR.with_durations(I=epimodels.Erlang(2, "days"))
    values, traits = {"beta": 0.1, "days": "1 + 8 * old"}, {} if by_column else HALF
    setup = Setup(model, values, {"S": 99, "I": 1}, days=5, traits=traits)
    if by_column:
        setup = Groups({"all": "*"}, pd.DataFrame({"old": [0, 1] * 50})).mean_field(setup)
    with pytest.warns(ModelWarning, match="R0 and growth take each rate's mean over old"):
        assert epimodels.r0(setup) == pytest.approx(0.5)


def test_r0_warns_only_where_means_are_not_enough():
    def r0(weight):
        model = Model(Infection("S", "I", "old", by={"I": weight}), Flow("I", "R", 0.25))
        traits = HALF | ({"nu": Gamma(shape=0.2)} if weight == "nu" else {})
        return epimodels.r0(Setup(model, {}, {"S": 9}, days=5, traits=traits))

    assert r0("nu") == pytest.approx(2)
    with pytest.warns(ModelWarning, match="may be far off"):
        r0("old")


@thorough
def test_agents_keep_their_own_stay():
    model = Model(Flow("I", "R", 1)).with_durations(I=epimodels.Erlang(2, "1 + 8 * old"))
    left = shares(Setup(model, {}, {"I": 20_000}, days=2, traits=HALF), "I", engine=Agents())
    np.testing.assert_allclose(left, stats.gamma(2, scale=[0.5, 4.5]).sf(2), atol=0.012)


def test_a_variant_can_make_people_alike():
    setup = Setup(Model(Flow("I", "R", "old")), {}, {"I": 1}, days=1, traits=HALF)
    with pytest.warns(ModelWarning, match="mean over old"):
        runs = epimodels.run_variants(setup, epimodels.Ode(), {"alike": {"old": 1}})
    np.testing.assert_allclose(runs["I"][:, 0, -1], np.exp([-0.5, -1]), rtol=1e-5)


@pytest.mark.thorough
def test_one_who_cannot_infect_does_not_on_entering_an_empty_stage():
    model = Model(Infection("S", "I", 1, by={"I": "nu"}), Flow("I", "R", 0.5))
    setup = Setup(
        model.with_durations(I=epimodels.Erlang(3)),
        {},
        {"S": 19, "I": 1},
        days=10,
        traits={"nu": Tabulated({0: 0.9, 10: 0.1})},
    )
    runs = epimodels.run(setup, agents.Agents(dt=0.25), replicates=1000, seed=1)
    # A first case of weight 10 escapes infecting anyone with the chance (1.5 / 11) ** 3.
    spreads = 0.1 * (1 - (1.5 / 11) ** 3)
    assert (runs["S"][:, -1] < 19).mean() == pytest.approx(spreads, abs=4 * np.sqrt(0.09 / 1000))
