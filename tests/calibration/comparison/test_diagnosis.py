"""Verdicts and causes on surto's own engines. Most share one model and span, to compile less."""

import networkx as nx
import numpy as np
import pytest
from scipy import integrate

from agents import Agents, Network, Plane, graphs
from calibration import Abc, Observation, compare
from calibration.comparison import (
    contest,
    diagnose,
    effective_ode,
    extinction_chance,
    network_ode,
    tune,
)
from calibration.comparison.diagnosis import ablation
from calibration.comparison.references import mean_fields
from calibration.comparison.references.branching import generation_time
from epimodels import (
    Change,
    Counts,
    Erlang,
    Fixed,
    InputError,
    Ode,
    Pulse,
    Setup,
    Strata,
    UndefinedError,
    catalogue,
    r0,
    run,
)
from tests.support import assert_flows_add_up

pytestmark = pytest.mark.thorough

PEOPLE = 5000


def sir(beta=0.4, gamma=0.2, people=PEOPLE, seeds=100, model=catalogue.sir, **more):
    values = {"beta": beta, "gamma": gamma}
    return Setup(model, values, {"S": people - seeds, "I": seeds}, **{"days": 60} | more)


def test_over_200_trials_the_right_model_never_differs_and_a_wrong_one_never_agrees():
    curve = run(sir(), Ode())

    def verdicts(beta):
        runs = run(sir(beta), Agents(), replicates=4000, seed=1)
        trials = (runs.isel(replicate=slice(at, at + 20)) for at in range(0, 4000, 20))
        return [compare(trial, curve).verdict for trial in trials]

    right, wrong = verdicts(0.4), verdicts(0.48)
    assert right.count("differ") <= 10
    assert wrong.count("agree") == 0 and wrong.count("differ") > 190


def assert_first(found, cause):
    assert (found.verdict, found.causes[0]) == ("differ", cause)
    assert found.shares.loc[cause, "low"] > 0.6
    assert found.shares["share"].sum() == pytest.approx(1)


def test_a_coarse_step_is_named():
    found = diagnose(sir(2.0, 0.5), Agents(dt=1), replicates=20, effective=[])
    assert_first(found, "step")
    assert "once a day" in found.reason


def test_one_seed_among_200_is_named():
    found = diagnose(sir(people=200, seeds=1), effective=[])
    assert_first(found, "small_numbers")
    assert found.extinction.theory == pytest.approx(0.5)
    assert found.extinction.low < 0.5 < found.extinction.high
    assert "one case" in found.headline


def test_fixed_durations_are_named_and_stages_come_nearer():
    fixed = sir(model=catalogue.sir.with_durations(I=Fixed()))
    found = diagnose(fixed, replicates=20, effective=[])
    assert_first(found, "durations")
    assert found.alternatives["stages"].widest_gap < found.comparison.widest_gap / 5
    assert "earlier, sharper" in found.reason


def test_a_ring_is_named():
    ring = Network(graphs.watts_strogatz(PEOPLE, 4, 0))
    found = diagnose(sir(), Agents(ring), replicates=20, effective=[])
    assert_first(found, "contact_structure")
    assert "more slowly" in found.reason
    assert {other.verdict for other in found.alternatives.values()} == {"differ"}


@pytest.mark.slow
def test_on_a_sparse_random_graph_mass_action_differs_and_the_pairwise_ode_agrees():
    space = Network(graphs.erdos_renyi(PEOPLE, 4), per_contact=True)
    setup = sir(0.15, seeds=200)
    found = diagnose(setup, Agents(space), replicates=80, effective=[])
    assert_first(found, "contact_structure")
    assert r0(found.walk.mixed) == pytest.approx(0.15 * space.graph.degrees.mean() / 0.2)
    assert {name: x.verdict for name, x in found.alternatives.items()} == {
        "degree": "differ",
        "pairwise": "agree",
    }


@pytest.mark.slow
def test_against_the_pairwise_ode_luck_is_not_blamed_on_the_network():
    space = Network(graphs.erdos_renyi(PEOPLE, 4), per_contact=True)
    options = {"replicates": 80, "reference": "pairwise", "effective": []}
    assert diagnose(sir(0.25, seeds=1), Agents(space), **options).causes == ["small_numbers"]


def test_another_model_is_not_blamed_on_the_agents():
    found = diagnose(sir(0.48), replicates=20, reference=sir(0.4), effective=["beta"])
    assert_first(found, "model")
    assert "R0 is 2.4 in the model that was run, and 2 in the reference" in found.reason
    assert found.effective.estimates.loc["beta", "value"] == pytest.approx(0.48, rel=0.02)


@pytest.mark.slow
def test_an_undecided_case_is_settled_on_request():
    few = diagnose(sir(), replicates=3)
    assert (few.verdict, few.causes) == ("undecided", [])
    assert diagnose(sir(), replicates=20, settle=True).verdict == "agree"


def test_the_intervals_of_shares_hold_the_truth():
    rng, curve = np.random.default_rng(0), run(sir(), Ode())
    comparison = compare(curve, curve)
    exact = comparison.theirs

    def stop(cause, factor, count):
        noise = factor + rng.normal(0, 0.1, (count, 1, 1))
        return ablation.Stop(cause, "", exact.mapped(lambda x: x * noise))

    held = 0
    for _ in range(400):
        stops = [stop("", 1.5, 10), stop("step", 1.35, 6), ablation.Stop("durations", "", exact)]
        low, high = ablation.shares(comparison, stops).loc["step", ["low", "high"]]
        held += low < 0.15 / 0.5 < high
    assert abs(held / 400 - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)


def test_branching_theory_gives_its_closed_forms():
    assert extinction_chance(sir(0.6, seeds=2)) == pytest.approx(1 / 9)
    assert extinction_chance(sir(0.1)) == pytest.approx(1)
    half_immune = sir(0.8, seeds=1).with_values({"R": PEOPLE})
    assert extinction_chance(half_immune) == pytest.approx(0.5)
    staged = sir(seeds=1, model=catalogue.sir.with_durations(I=Erlang(2)))
    assert extinction_chance(staged) == pytest.approx((3 - 5**0.5) / 2)  # q = (2 - q)^-2
    assert generation_time(staged) == pytest.approx(5 * 3 / 4)


def test_branching_theory_follows_vectors():
    initial = {"Sh": 9999, "Ih": 1, "Sv": 100_000}
    setup = Setup(catalogue.zhao_yellow_fever, {"delta": 1}, initial, days=60)
    # Bartlett: from the mosquitoes that a case infects and that live to bite, and their victims.
    to_vectors, to_hosts = 0.5 * 0.5 * 10 / 0.25 * (0.1 / 0.15), 0.5 * 0.4 / 0.05
    expected = (to_hosts + 1) / (to_hosts * (to_vectors + 1))
    assert extinction_chance(setup) == pytest.approx(expected, rel=1e-6)


@pytest.fixture(scope="module")
def hubs():
    return Network(graphs.barabasi_albert(PEOPLE, 2), per_contact=True)


def test_the_pairwise_ode_equals_the_edge_based_equations(hubs):
    degrees, rate, gamma, well = hubs.graph.degrees, 0.1, 0.2, 0.98

    def slope(y, t):
        theta, recovered = y
        safe = well * (degrees * theta ** (degrees - 1.0)).sum() / degrees.sum()
        ill = PEOPLE * (1 - well * (theta**degrees).mean()) - recovered
        return -rate * (theta - safe) + gamma * (1 - theta), gamma * ill

    theta, recovered = integrate.odeint(slope, [1, 0], np.arange(61), rtol=1e-10).T
    found = network_ode(sir(rate), hubs)
    expected = PEOPLE * well * (theta[:, None] ** degrees).mean(1)
    np.testing.assert_allclose(found.S[0], expected, rtol=1e-4)
    np.testing.assert_allclose(found.R[0], recovered, rtol=1e-4)
    assert_flows_add_up(found, atol=1e-6)


def test_the_degree_based_ode_is_morenos(hubs):
    k, nodes = np.unique(hubs.graph.degrees, return_counts=True)

    def slope(y, t):
        well, ill = y.reshape(2, -1)
        new = 0.1 * k * well * (k @ ill) / (k @ nodes)
        return np.r_[-new, new - 0.2 * ill]

    curves = integrate.odeint(slope, np.r_[0.98 * nodes, 0.02 * nodes], np.arange(61), rtol=1e-10)
    found = network_ode(sir(0.1), hubs, "degree")
    np.testing.assert_allclose(found.I[0], curves[:, len(k) :].sum(1), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("closure", ["degree", "pairwise"])
def test_the_network_odes_keep_their_accuracy_in_a_deep_trough(closure):
    closed = sir(1, days=300, interventions=[Change("beta", factor=0, end=250)])
    ill = network_ode(closed, Network(nx.random_regular_graph(6, PEOPLE, seed=1)), closure).I[0]
    np.testing.assert_allclose(ill[:251], 100 * np.exp(-0.2 * np.arange(251)), rtol=1e-4)
    # Among neighbours, a case has lost its infector and uses up the others.
    growth = 0.98 * (1 if closure == "degree" else 5 / 6) - (closure == "pairwise") / 6 - 0.2
    assert np.log(ill[300] / ill[299]) == pytest.approx(growth, rel=1e-3)


def test_the_network_odes_take_interventions_and_name_what_they_cannot(hubs):
    pulsed = sir(0, interventions=[Pulse("S", "R", share=0.4, start=10)])
    assert network_ode(pulsed, hubs).S[0, [10, 11]].values == pytest.approx([4900, 2940], 1e-4)
    with pytest.raises(UndefinedError, match="do not cover strata"):
        network_ode(sir(strata=Strata(["a", "b"])), hubs)
    with pytest.raises(InputError, match="need a network"):
        diagnose(sir(), reference="pairwise", replicates=20)


def test_exponential_stays_keep_their_mean():
    fixed = sir(model=catalogue.sir.with_durations(I=Fixed(10)))
    assert generation_time(mean_fields.exponential(fixed)) == pytest.approx(10)


def test_the_effective_ode_recovers_what_made_the_runs():
    runs = run(sir(0.5, 0.25, people=10**6, seeds=10**4), Counts(dt=1 / 16), replicates=20)
    found = effective_ode(sir(0.3, 0.1, people=10**6, seeds=10**4), runs)
    for name, truth in {"beta": 0.5, "gamma": 0.25, "R0": 2}.items():
        _, value, low, high = found.estimates.loc[name]
        assert abs(value - truth) < high - low < 0.01 * truth
    assert found.converged and found.comparison.verdict == "agree"


def test_tuning_finds_the_rate_of_the_ode():
    curve = run(sir(), Ode())
    found = tune(sir(), Agents(), "beta", (0.25, 0.8), curve, replicates=20)
    assert found.low < 0.4 < found.high < found.low + 0.03
    with pytest.raises(InputError, match="exceed the reference's final size at both"):
        tune(sir(), Agents(), "beta", (0.6, 0.8), curve, replicates=20)
    with pytest.raises(InputError, match="Did you mean 'radius'"):
        tune(sir(), Agents(Plane(9, 9, 1)), "radios", (0.5, 2), curve)


@pytest.mark.slow
def test_tuning_finds_the_radius_that_gives_the_odes_contacts():
    """Long strides mix the crowd, so that the disc's share of the plane sets the rate."""
    plane = Plane(10, 10, 1, reach=20, moves=4, per_contact=True)
    small = sir(0.02, people=400, seeds=40, days=30)
    curve = run(sir(0.02 * 399 * np.pi * 1.2**2 / 100, people=400, seeds=40), Ode())
    curve = curve.isel(day=slice(31))
    found = tune(small, Agents(plane, dt=1 / 4), "radius", (0.8, 1.6), curve, step=0.02)
    assert found.low <= 1.2 <= found.high < found.low + 0.15


@pytest.mark.slow
def test_bitencourts_agents_match_the_attack_rate_but_not_the_peak():
    from surto.studies import bitencourt

    found = diagnose(
        bitencourt.scenario(1),
        bitencourt.engine(),
        replicates=30,
        reference=bitencourt.sir(),
        variables={"S": "S", "I": ["F", "I", "C"]},
    )
    assert (found.verdict, found.causes[0]) == ("differ", "durations")
    for words in "attack rate matches", "The peak does not match", "Quicker generations":
        assert words in found.explanation


@pytest.mark.slow
def test_bitencourts_radius_is_found_again():
    from surto.studies import bitencourt

    curve = run(bitencourt.sir(), Ode())
    setup, engine = bitencourt.scenario(1), bitencourt.engine()
    found = tune(setup, engine, "radius", (0.05, 0.2), curve, replicates=20, step=0.0007)
    assert found.low < 0.1 < found.high < found.low + 0.01


@pytest.mark.slow
def test_random_runs_predict_a_late_outbreak_better_than_the_ode():
    truth, engine = sir(0.8, 0.25, people=2000, seeds=1, days=30), Counts(dt=1 / 4)
    ill = run(truth, engine, replicates=40, seed=3).I.values
    late = ill[np.where(ill.max(1) > 300, ill.argmax(1), 0).argsort()[-2]]
    seen, after = Observation(np.arange(1, 31), late[1:], of="I"), int((late > 100).argmax())
    estimate, abc = {"beta": (0.3, 1.5)}, Abc(particles=100)
    found = contest(truth, engine, seen, estimate, after=after, abc=abc)
    assert set(found.rows[found.rows["held_out"]]["day"]) == set(range(after + 1, 31))
    assert all(fit.rows["day"].max() == after for fit in found.fits.values())
    assert found.winner == "counts" and "The counts do better" in repr(found)
    # The runs that go on are those that fitted: fresh ones would often have died out.
    assert found.rows.query(f"model == 'counts' and day == {after}")["low"].item() > late[after] / 2
    with pytest.raises(InputError, match="nothing to predict"):
        contest(truth, engine, seen, estimate, after=30)
