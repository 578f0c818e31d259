import numpy as np
import pytest

import epimodels
from surto.studies import bitencourt
from surto.studies.bitencourt import rules, tables

pytestmark = pytest.mark.thorough

# Means, and the deviations of one run, from an independent NumPy program: infected, deaths, and
# immune by vaccine. The means' own error is taken as that of 40 runs.
REFERENCE = {
    1: [(1335, 44), (0, 0), (0, 0)],
    2: [(1100, 57), (32.7, 4.8), (297, 18)],
    3: [(1053, 52), (32.1, 5.6), (586, 26)],
    4: [(939, 75), (28.4, 5.3), (0, 0)],
    5: [(434, 73), (12.7, 4.4), (0, 0)],
    6: [(359, 50), (11.0, 3.5), (832, 19)],
}
NAMES = "infected", "deaths", "immune by vaccine"


def assert_near_reference(number, means, runs):
    for mean, (expected, spread) in zip(means, REFERENCE[number], strict=True):
        assert abs(mean - expected) <= 3.5 * spread * np.sqrt(1 / runs + 1 / 40)


@pytest.mark.parametrize("number", [1, 6])
def test_a_few_runs_agree_with_the_reference(number):
    setup = rules.controlled(rules.SCENARIOS[number])
    outcomes = tables._outcomes(epimodels.run(setup, bitencourt.engine(), replicates=4, seed=1))
    assert_near_reference(number, [outcomes[name].mean() for name in NAMES], runs=4)


def test_the_stages_of_illness_add_up_to_the_thesis():
    stays = dict(bitencourt.scenario(1).model.durations)
    stages = [(stays[name].low, stays[name].high) for name in "IC"]
    assert 24 * np.mean(stages, axis=1).sum() == pytest.approx((120 + 335) / 2)
    assert ((24 * np.diff(stages)) ** 2).sum() / 12 == pytest.approx((216**2 - 1) / 12)


def test_a_mean_far_from_the_published_fails():
    runs = np.array([90, 100, 110] * 10)  # the allowance is 10.6
    assert tables._mean_beside("", 110, runs).passed
    assert not tables._mean_beside("", 111, runs).passed


@pytest.mark.slow
def test_the_study_passes_and_agrees_with_the_reference(command):
    done = command("reproduce", "bitencourt")
    assert done.exit_code == 0
    found = {finding["what"]: finding["obtained"] for finding in done.summary["findings"]}
    for number in REFERENCE:
        means = [found[f"Table 8, scenario {number}: {name}"] for name in NAMES]
        assert_near_reference(number, means, runs=30)
    assert found["% ill at the peak, agents"] == pytest.approx(22, abs=1.5)
    assert round(found["% ill at the peak, SIR"]) == 11
