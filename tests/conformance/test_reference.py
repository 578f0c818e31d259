"""The reference against closed forms, and the comparisons against results known to be wrong."""

import ast
import datetime
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate, linalg, special, stats

from tests.conformance.comparison import Curve, sample_faults
from tests.conformance.description import (
    Axis,
    ByStratum,
    ByVectorStratum,
    Calendar,
    Description,
    Drift,
    Flow,
    Intervention,
    Strains,
)
from tests.conformance.generator.draft import descriptions
from tests.conformance.reference.exact import Exact
from tests.conformance.reference.ode import MeanField
from tests.conformance.reference.strains import written_out

HERE = (None, None)
INFECTION = Flow("infection", "S", "I", "beta", {"I": 1})
RECOVERY = Flow("recovery", "I", "R", "gamma")
RUNS = 2000


def sir(beta, gamma, days, *plan, susceptible=990, infected=10, **rest):
    initial = {"S": {HERE: susceptible}, "I": {HERE: infected}}
    flows, parameters = (INFECTION, RECOVERY), {"beta": beta, "gamma": gamma}
    return Description(flows, parameters, initial, days, ("I",), interventions=plan, **rest)


def curve(setup, name):
    return MeanField(setup).solve()[name].sum((1, 2, 3))


def assert_mean(runs, expected):
    error = runs.std(1) / np.sqrt(runs.shape[1])
    assert (abs(runs.mean(1) - expected) <= 4.5 * error + 5 / runs.shape[1]).all()


def assert_both(setup, name, expected):
    """For a linear model, the ODE is also the mean of the exact process."""
    np.testing.assert_allclose(curve(setup, name), expected, rtol=1e-7, atol=1e-8)
    assert_mean(Exact(setup, RUNS, 1).run()[name].sum((2, 3)), expected)


def test_the_reference_imports_no_surto_and_no_jax():
    folder, imported = Path(__file__).parent, set()
    for path in (folder / "description.py", *folder.glob("reference/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add("." * node.level + (node.module or ""))
    own = ("tests.conformance.description", "tests.conformance.reference.")
    others = {name.split(".")[0] for name in imported if not name.startswith(own)}
    assert others - sys.stdlib_module_names == {"numpy", "scipy"}


def test_final_size():
    left = -500 * special.lambertw(-2 * 0.99 * np.exp(-2)).real
    assert curve(sir(1.0, 0.5, 100), "S")[-1] == pytest.approx(left, rel=1e-7)


def test_a_wave_grows_back_from_any_depth():
    closure = Intervention("Change", {"parameter": "beta", "to": 0, "end": 100.5})
    t = np.arange(151)
    expected = 10 * np.exp(-2 * t + 3 * np.maximum(t - 100.5, 0))
    setup = sir(3.0, 2.0, 150, closure, susceptible=1e15)
    np.testing.assert_allclose(curve(setup, "I"), expected, rtol=1e-6)


def test_the_chance_that_one_case_infects_nobody():
    cases = Exact(sir(2.0, 1.0, 15, susceptible=19, infected=1), RUNS, 1).run()["infection"]
    assert_mean(cases.sum((0, 2, 3))[None] == 0, 1 / (1 + 2 * 19 / 20))


def test_seasons_and_comparisons_with_time():
    setup = sir(0.0, "0.2 * seasonal(0.6, 90) * (t > 1.5)", 12, susceptible=0)
    t, pace = np.maximum(np.arange(13), 1.5), 2 * np.pi / 365.25
    elapsed = t - 1.5 + 0.6 / pace * (np.sin(pace * (t - 90)) - np.sin(pace * (1.5 - 90)))
    assert_both(setup, "I", 10 * np.exp(-0.2 * elapsed))


def test_a_uniform_stay_has_stages_or_its_true_length():
    setup, t = sir(0.0, 9.0, 8, susceptible=0, durations={"I": ("Uniform", 1, 6)}), np.arange(9)
    assert_both(setup, "I", 10 * stats.gamma.sf(t, 6, scale=3.5 / 6))
    counted = Exact(setup, RUNS, 1, counted=True).run()["I"].sum((2, 3))
    assert_mean(counted, 10 * stats.uniform.sf(t, 1, 5))


@pytest.mark.parametrize("again", [False, True])
def test_those_who_return_are_dosed_again_only_if_asked(again):
    campaign = Intervention("Vaccination", {"rate": 0.5, "revaccinate": again})
    flows = (Flow("lapse", "V", "S", "0.5"),)
    setup = Description(flows, {}, {"S": {HERE: 10}}, 6, interventions=(campaign,))
    t = np.arange(7)
    assert_both(setup, "V", 5 * (1 - np.exp(-t)) if again else 5 * t * np.exp(-t / 2))


def test_pulses_at_one_moment_share_their_source():
    pulses = [Intervention("Pulse", {"target": name, "share": 0.75, "start": 1}) for name in "RV"]
    assert_both(sir(0.0, 0.0, 2, *pulses, susceptible=20), "V", [0, 0, 10])


def test_quarantines_draw_on_their_own():
    held = Intervention("Quarantine", {"compartments": ["I"], "share": 0.5})
    setup = sir(1.0, 0.0, 4, held, held, susceptible=1e15)
    np.testing.assert_allclose(curve(setup, "I"), 10 * np.exp(np.arange(5) / 4), rtol=1e-7)


@pytest.mark.parametrize("travel", ["continuous", "weekly"])
def test_travel_evens_out_two_places(travel):
    initial = {"S": {("a", None): 10}, "R": {("b", None): 10}}
    region = {"places": ("a", "b"), "links": {("a", "b"): 1}, "travel": travel}
    setup = Description((RECOVERY,), {"gamma": 1, "passengers": 2}, initial, 14, **region)
    t = np.arange(15)
    expected = 5 + 5 * (0.6 ** (t // 7) if travel == "weekly" else np.exp(-0.4 * t / 7))
    np.testing.assert_allclose(MeanField(setup).solve()["S"][:, 0, 0, 0], expected, rtol=1e-7)
    assert_mean(Exact(setup, RUNS, 1).run()["S"][:, :, 0, 0], expected)


AGES = {"young": 0.5, "old": 0.5}
RISKS = {"low": 0.75, "high": 0.25}


def assert_both_by_stratum(setup, name, expected):
    np.testing.assert_allclose(MeanField(setup).solve()[name][:, 0, 0], expected, 1e-7, 1e-8)
    assert_mean(Exact(setup, RUNS, 1).run()[name][:, :, 0], np.array(expected))


def test_ageing_and_moves_change_one_axis_each():
    axes = {"age": Axis(AGES, ageing=(0.01,)), "risk": Axis(RISKS, moves={"low": {"high": 0.1}})}
    setup = Description((), {}, {"S": {(None, "young/low"): 10}}, 5, axes=axes)
    young, low = np.exp(-np.arange(6) / 3.6525), np.exp(-0.1 * np.arange(6))
    expected = [10 * a * b for a in (young, 1 - young) for b in (low, 1 - low)]
    assert_both_by_stratum(setup, "S", np.transpose(expected))


@pytest.mark.parametrize("on", [2, "01-01"])
def test_a_cohort_moves_once_and_before_a_pulse(on):
    ages = Axis({"a": 0.4, "b": 0.3, "c": 0.3}, ageing=(2, 1), ageing_on=on)
    pulse = Intervention("Pulse", {"share": 1, "start": 2, "strata": ["b"]})
    initial, start = {"S": {(None, "a"): 8, (None, "b"): 3}}, datetime.date(2024, 12, 30)
    setup = Description((), {}, initial, 3, axes={"age": ages}, start=start, interventions=(pulse,))
    assert_both_by_stratum(setup, "S", [[8, 3, 0]] * 3 + [[4, 0, 3]])
    assert_both_by_stratum(setup, "ageing", [[0, 0, 0]] * 3 + [[4, 3, 0]])


@pytest.mark.parametrize(
    ("to_stratum", "born"), [(None, [3, 1, 0, 0]), ("high", [0, 4, 0, 0]), ("*", [1.5, 0.5] * 2)]
)
def test_where_the_newborn_enter(to_stratum, born):
    axes = {"age": Axis(AGES, ageing=(1,), ageing_on=9), "risk": Axis(RISKS)}
    births = Flow("births", None, "S", "4", to_stratum=to_stratum)
    setup = Description((births,), {}, {"S": {(None, "old/low"): 1}}, 1, axes=axes)
    assert_both_by_stratum(setup, "births", [[0] * 4, born])


def test_a_change_of_stratum_keeps_the_time_in_a_compartment():
    flows = (RECOVERY, Flow("switching", "I", "I", "0.3", to_stratum="high"))
    setup = Description(flows, {"gamma": 0.25}, {"I": {(None, "low"): 10}}, 8)
    setup = replace(setup, axes={"risk": Axis(RISKS)}, durations={"I": ("Erlang", 3)})
    ill, low = 10 * stats.gamma.sf(np.arange(9), 3, scale=4 / 3), np.exp(-0.3 * np.arange(9))
    assert_both_by_stratum(setup, "I", np.transpose([ill * low, ill * (1 - low)]))


def test_a_layer_takes_the_lesser_of_two_values_and_risks_mix_by_their_numbers():
    school = {("young", "young"): 2, ("young", "old"): 1, ("old", "young"): 1, ("old", "old"): 3}
    axes = {"age": Axis(AGES, layers={"school": school}), "risk": Axis(RISKS)}
    full = [f"{age}/{risk}" for age in AGES for risk in RISKS]
    initial = {"S": {(None, name): 1e15 for name in full}, "I": {(None, "old/high"): 1}}
    values = {"beta": 0.3, "school": ByStratum({"old": {"high": 0.5, "*": 2}, "young": 1})}
    setup = Description((INFECTION,), values, initial, 2, ("I",), axes=axes)
    contacts = np.array([[2, 2, 1, 0.5], [2, 2, 1, 0.5], [1, 1, 6, 1.5], [0.5, 0.5, 1.5, 1.5]])
    expected = linalg.expm(2 * 0.3 * contacts / 2)[:, 3]
    np.testing.assert_allclose(MeanField(setup).solve()["I"][2, 0, 0], expected, rtol=1e-7)


@pytest.mark.parametrize(("rate", "weight"), [("competence", 1), ("1", "competence")])
def test_vectors_infect_by_their_own_strata(rate, weight):
    initial = {"S": {HERE: 10}, "Mi": {(None, "low"): 4, (None, "high"): 2}}
    values = {"competence": ByVectorStratum(low=0.25, high=1)}
    setup = Description((Flow("infection", "S", "I", rate, {"Mi": weight}),), values, initial, 4)
    setup = replace(setup, others={"M": ["Mi"]}, vector_axis=Axis(RISKS))
    assert_both(setup, "S", 10 * np.exp(-0.3 * np.arange(5)))


def test_n_is_the_hosts_in_the_flows_of_a_reservoir():
    initial = {"S": {(None, "low"): 3, (None, "high"): 2}, "W": {HERE: 10}}
    setup = Description((Flow("decay", "W", None, "N / 10"),), {}, initial, 4, reservoirs=("W",))
    assert_both(replace(setup, axes={"risk": Axis(RISKS)}), "W", 10 * np.exp(-np.arange(5) / 2))


@pytest.mark.parametrize(
    ("factor", "elapsed"),
    [
        ("weekday < 5", [1, 1, 1, 2, 3]),
        ("t % 1.5 < 0.25", [0.25, 0.5, 0.5, 0.75, 1]),
        ("floor(t / 1.5)", [0, 0.5, 1.5, 3.5, 6]),
        (Calendar([("12-29", "01-01")]), [0, 0, 1, 2, 3]),
        (Calendar([("2024-12-28", "2024-12-29"), 366]), [0, 1, 2, 2, 3]),
    ],
)
def test_rates_that_follow_the_calendar(factor, elapsed):
    setup = sir(0.0, 0.0, 5, susceptible=0, start=datetime.date(2024, 12, 27))  # a Friday
    setup = replace(setup, parameters={"beta": 0, "factor": factor, "gamma": "0.2 * factor"})
    assert_both(setup, "I", 10 * np.exp(-0.2 * np.array([0, *elapsed])))


@pytest.mark.parametrize(
    ("duration", "stages", "true"),
    [
        (("Gamma", 4, 2), 4, stats.gamma(4)),
        (("GammaByShape", 4, 1.4), 1, stats.gamma(1.4, scale=4 / 1.4)),
        (("Lognormal", 4, 3), 2, stats.lognorm(np.sqrt(np.log(25 / 16)), scale=3.2)),
        (("LognormalBySigma", 4, 0.5), 4, stats.lognorm(0.5, scale=4 / np.exp(0.125))),
    ],
)
def test_a_skewed_stay_has_stages_or_its_true_length(duration, stages, true):
    setup, t = sir(0.0, 9.0, 8, susceptible=0, durations={"I": duration}), np.arange(9)
    assert_both(setup, "I", 10 * stats.gamma.sf(t, stages, scale=4 / stages))
    assert_mean(Exact(setup, RUNS, 1, counted=True).run()["I"].sum((2, 3)), 10 * true.sf(t))


def test_white_noise_holds_one_person_back_and_takes_two_together():
    setup = replace(sir(0.0, 0.5, 6, susceptible=0), flows=(replace(RECOVERY, noise="1.5"),))
    ill, t = Exact(setup, RUNS, 1).run()["I"].sum((2, 3)), np.arange(7)
    assert_mean(ill, 10 * (1 + 0.5 * 1.5**2) ** (-t / 1.5**2))
    assert_mean(ill * (ill - 1), 90 * (1 + 2 * 0.5 * 1.5**2) ** (-t / 1.5**2))
    np.testing.assert_allclose(curve(setup, "I"), 10 * np.exp(-0.5 * t), rtol=1e-7)


@pytest.mark.parametrize("tails", [None, 8])
def test_a_drift_spreads_to_its_sd_and_scales_each_day(tails):
    setup = sir(0.0, 0.2, 6, susceptible=0, drift={"gamma": Drift(0.8, 3, tails)})
    runs = {name: n.sum((2, 3)) for name, n in Exact(setup, RUNS, 1).run().items()}
    x, variance = np.log(runs["gamma_drift"]), 0.64 * (1 - np.exp(-2 * np.arange(7) / 3))
    assert_mean(x**2, variance)
    assert_mean(x[1:] * x[:-1], np.exp(-1 / 3) * variance[:-1])
    surprise = runs["I"][1:] - runs["I"][:-1] * np.exp(-0.2 * runs["gamma_drift"][:-1])
    assert_mean(surprise * x[:-1], 0)


def test_commuters_meet_those_who_are_present():
    initial = {"S": {("a", None): 10}, "I": {("b", None): 8}}
    flows = (Flow("infection", "S", "R", "0.9", {"I": 1}),)
    region = {"places": ("a", "b"), "commuters": {("a", "b"): (8, 0.5)}, "travel": "commuters"}
    setup = Description(flows, {"commuting": 0.5}, initial, 4, **region)
    assert_both(setup, "S", 10 * np.exp(-0.2 * 0.9 * 8 / (8 + 2) * np.arange(5)))


@pytest.mark.parametrize(("most", "compartments"), [(None, 62), (2, 26)])
def test_four_strains_have_as_many_compartments_as_the_manual_says(most, compartments):
    setup = sir(1.0, 0.5, 1, strains=Strains(tuple("1234"), 180, most_infections=most))
    assert len(written_out(replace(setup, initial={})).compartments) == compartments


def test_two_strains_follow_the_equations_of_partial_immunity():
    def slope(t, y):
        s, first, protected, recovered, second = y[0], *y[1:].reshape(4, 2)
        force = [1.0, 1.5] * (first + [0.4, 2] * second) / 1000
        again = [0.5, 1] * force * recovered[::-1]
        changes = [force * s - first / 2, first / 2 - protected / 3, protected / 3 - again[::-1]]
        return [-s * force.sum(), *np.ravel([*changes, again - second / 4])]

    right = integrate.solve_ivp(slope, (0, 12), [970, 20, 10, *[0] * 6], rtol=1e-10, atol=1e-10)
    setup = replace(
        sir(1.0, 0.5, 12, strains=Strains(("1", "2"), 3, {"1": 0.5}, {"1": 0.4, "2": 2})),
        flows=(INFECTION, replace(RECOVERY, rate="gamma / (1 + past_infections)")),
        parameters={"beta": 1.0, "gamma": 0.5, "beta_2": "1.5 * beta"},
        initial={"S": {HERE: 970}, "I_1": {HERE: 20}, "I_2": {HERE: 10}},
    )
    found = MeanField(setup).solve()
    names = [
        "S",
        "I_1",
        "I_2",
        "R_1_protected",
        "R_2_protected",
        "R_1",
        "R_2",
        "I_1_after_2",
        "I_2_after_1",
    ]
    np.testing.assert_allclose([found[n][-1].item() for n in names], right.y[:, -1], rtol=1e-7)


@settings(max_examples=6)
@given(descriptions("small"))
def test_the_exact_process_loses_nobody(setup):
    runs = {name: n.sum((2, 3)) for name, n in Exact(setup, 3, 1, counted=True).run().items()}
    full = written_out(setup)
    born = sum(runs[f.name] for f in full.flows if f.target in full.hosts and not f.source)
    gone = sum(runs[f.name] for f in full.flows if f.source in full.hosts and not f.target)
    hosts = sum(runs[name] for name in full.hosts)
    np.testing.assert_array_equal(np.diff(hosts, axis=0), (born - gone + 0 * hosts)[1:])
    assert min(values.min() for values in runs.values()) >= 0


def test_the_comparisons_tell_a_wrong_rate():
    right = sir(0.8, 0.3, 10, susceptible=36, infected=4)

    def wrong(by):
        return replace(right, parameters={"beta": 0.8 * by, "gamma": 0.3})

    assert Curve(right).faults(MeanField(wrong(1.0001)).solve())
    exact = Exact(right, RUNS, 1).run()
    assert not sample_faults(right, Exact(right, RUNS, 2).run(), exact, 5, 0.01, 0.002)
    assert sample_faults(right, Exact(wrong(1.1), RUNS, 2).run(), exact, 5, 0.01, 0.002)
