"""The reference against closed forms, and the comparisons against results known to be wrong."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import special, stats

from tests.conformance.comparison import Curve, sample_faults
from tests.conformance.description import Description, Flow, Intervention, with_targets
from tests.conformance.generator import descriptions
from tests.conformance.reference.exact import Exact
from tests.conformance.reference.ode import MeanField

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
    modules = "tests.conformance.reference.ode, tests.conformance.reference.exact"
    code = f"import sys, {modules}; sys.exit(bool({{'jax', 'epimodels'}} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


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


@settings(max_examples=6)
@given(descriptions("small"))
def test_the_exact_process_loses_nobody(setup):
    runs = {name: n.sum((2, 3)) for name, n in Exact(setup, 3, 1, counted=True).run().items()}
    full = with_targets(setup)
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
