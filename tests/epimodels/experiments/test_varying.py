"""Varying one name must not lose a table, or miss a strain, in silence."""

import pandas as pd
import pytest

import calibration
from epimodels import (
    Counts,
    Drift,
    ModelWarning,
    Ode,
    Setup,
    Strata,
    catalogue,
    critical_value,
    sweep,
    with_strains,
)
from epimodels.experiments.varying import check_varied

AGES = Strata(["young", "old"], columns={"gamma": [0.1, 0.2]})


def aged(beta=0.3, seeds=10):
    return Setup(catalogue.sir, {"beta": beta}, {"S": 1000, "I": seeds}, days=5, strata=AGES)


@pytest.mark.parametrize(
    "vary",
    [
        lambda setup: sweep(setup, Ode(), {"I": [10]}),
        lambda setup: critical_value(setup, Ode(), "I", (0, 10)),
        lambda setup: calibration.fit(
            setup, calibration.Observation([1, 2], [3, 4], of="infection"), {"I": (1, 100)}
        ),
    ],
)
def test_seeds_are_not_spread_again_in_silence(vary):
    with pytest.raises(ModelWarning, match="I is given by place or"):  # warnings are errors here
        vary(aged(seeds={"young": 10}))


@pytest.mark.parametrize(
    ("beta", "name", "bites"),
    [
        ([0.1, 0.2], "beta", True),
        (pd.Series({"young": 0.1, "old": 0.2}), "beta", True),
        (0.3, "gamma", True),
        ({"*": 0.3}, "beta", False),
        ({"young": "x", "*": 0.3}, "x", False),
        (pd.Series([0.1, 0.2]).rename_axis("day"), "beta", False),
    ],
)
def test_only_a_value_by_group_is_named(beta, name, bites, recwarn):
    check_varied(aged(beta), [name])
    assert len(recwarn) == bites


@pytest.mark.parametrize(
    ("own", "names", "bites"),
    [(0.4, ["beta"], True), ("2 * beta", ["beta"], False), (0.4, ["beta", "beta_1"], False)],
)
def test_a_strain_that_does_not_follow_is_named(own, names, bites, recwarn):
    check_varied(Setup(with_strains(catalogue.sir, 2), {"beta_1": own}, {"S": 9}, days=5), names)
    assert ["beta_1 has a value" in str(each.message) for each in recwarn] == [True] * bites


@pytest.mark.thorough
def test_abc_says_that_it_understates_noise():
    setup = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=5, drift={"beta": Drift("sd", 9)})
    cases = calibration.Observation([1, 2], [3, 4], of="infection")
    with pytest.raises(ModelWarning, match="understates the noise that sd sets"):
        calibration.fit(setup, cases, {"sd": (0.1, 1)}, method="abc", engine=Counts())
