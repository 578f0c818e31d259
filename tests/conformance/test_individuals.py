"""The reference for individuals against closed forms, and the record's check against wrong rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.conformance.description import EVERYONE, Edges, Groups, Intervention, Trait
from tests.conformance.records import record_faults
from tests.conformance.reference.tracing import Traced
from tests.conformance.test_reference import (
    HERE,
    INFECTION,
    RECOVERY,
    RUNS,
    assert_mean,
    curve,
    sir,
)

DAYS = np.arange(5)
TRAIT = Trait("frailty", {0.25: 0.75, 3: 0.25})
FOUND = Intervention("Detection", {"compartments": ["I"], "delay": 1.5, "isolation": 2})


def household(beta, *plan, layers=None, per_contact=()):
    """Three people, of whom one stays infectious."""
    layers = layers or {"home": ("a",) * 3}
    setup = sir(beta, 0, 4, *plan, susceptible=2, infected=1)
    return replace(
        setup,
        groups=Groups((HERE,) * 3, layers, per_contact),
        parameters=setup.parameters | dict.fromkeys(layers, 2),
    )


def totals(setup):
    return {name: runs.sum((2, 3)) for name, runs in Traced(setup, RUNS, 1).run().items()}


def assert_escape(setup, hazard):
    """The chance that nobody has been infected, given the cumulative hazard of the two together."""
    assert_mean(totals(setup)["S"] == 2, np.exp(-hazard))


@pytest.mark.parametrize(
    ("layers", "per_contact", "each"),
    [
        ({"home": ("a",) * 3}, (), 2 / 2),
        ({"home": ("a",) * 3}, ("home",), 2),
        ({"home": ("a", "b", None), "community": EVERYONE}, (), 2 / 3),
        ({"friends": Edges([(0, 1), (1, 2), (0, 2)]), "community": EVERYONE}, (), 2 / 2 + 2 / 3),
    ],
)
def test_the_hazard_in_layers(layers, per_contact, each):
    assert_escape(household(0.2, layers=layers, per_contact=per_contact), 2 * 0.2 * each * DAYS)


@pytest.mark.parametrize(("layer", "left"), [("home", 0.5), ("club", 0)])
def test_isolation_leaves_a_share_at_home_alone(layer, left):
    setup = household(0.2, FOUND.but(at_home=0.5), layers={layer: ("a",) * 3})
    assert_escape(setup, 0.4 * (DAYS - (1 - left) * np.clip(DAYS - 1.5, 0, 2)))


def test_a_case_in_quarantine_on_day_0_is_dealt_a_place_like_any_other():
    quarantine = Intervention("Quarantine", {"compartments": ["I"], "share": 0.5})
    setup = household(0.2, quarantine, layers={"home": ("a", "a", "b")})
    assert_mean(totals(setup)["infection"].cumsum(0), 0.5 * 2 / 3 * (1 - np.exp(-0.4 * DAYS)))


def test_who_is_found_traced_and_dosed():
    tracing = Intervention("Tracing", {"coverage": 0.5, "capacity": 1, "quarantine": 1, "delay": 1})
    ring = Intervention("Vaccination", {"rate": 0.7, "ring": True})
    runs = totals(household(0, FOUND.but(share=0.6), tracing, ring))
    assert_mean(runs["detected"], 0.6 * (DAYS == 2))
    assert_mean(runs["isolated"], 0.6 * np.isin(DAYS, [2, 3]))
    for name, share in (("traced", 0.75), ("in_quarantine", 0.75), ("untraced", 0.25)):
        assert_mean(runs[name], 0.6 * share * (DAYS == 3))
    assert_mean(runs["V"], 0.6 * 0.75 * (1 - np.exp(-0.7 * np.maximum(DAYS - 2.5, 0))))


def test_a_trait_in_a_rate_is_each_persons_own_and_the_ode_takes_the_mean_rate():
    flows = (INFECTION, replace(RECOVERY, rate="gamma * frailty ** 2"))
    setup = replace(sir(0, 0.2, 4, susceptible=0), flows=flows, trait=TRAIT)
    rates, shares = 0.2 * np.array([0.25, 3]) ** 2, np.array([0.75, 0.25])
    assert_mean(totals(setup)["I"], 10 * shares @ np.exp(-np.outer(rates, DAYS)))
    np.testing.assert_allclose(curve(setup, "I"), 10 * np.exp(-(shares @ rates) * DAYS), rtol=1e-7)


def test_a_trait_in_a_weight_is_the_infectors():
    flows = (replace(INFECTION, by={"I": "1 * frailty"}), RECOVERY)
    setup = replace(household(0.2), flows=flows, trait=TRAIT)
    assert_mean(totals(setup)["S"] == 2, 0.75 * np.exp(-0.1 * DAYS) + 0.25 * np.exp(-1.2 * DAYS))


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("day", 3, "infection has 0 rows, not 1"),
        ("time", 0.9, "not their time rounded up"),
        ("flow", "recovery", "of no flow of infection"),
        ("infector", None, "have no infector"),
        ("infector", 2, "not infected before"),
        ("infected", 2, "do not meet in home"),
        ("layer", "club", "in no layer"),
    ],
)
def test_a_wrong_row_of_a_record_is_noticed(column, value, fault):
    setup = household(0.2, layers={"home": ("a", "a", "b")})
    columns = ["replicate", "day", "time", "infected", "infector", "layer", "flow"]
    rows = [(0, 0, 0, 0, None, None, None), (0, 2, 1.5, 1, 0, "home", "infection")]
    table = pd.DataFrame(rows, columns=columns)
    result = {"I": 1.0 + (DAYS >= 2), "infection": 1.0 * (DAYS == 2)}
    result = {name: values.reshape(-1, 1, 1, 1) for name, values in result.items()}
    assert not record_faults(setup, table, result)
    table.loc[1, column] = value
    assert any(fault in each for each in record_faults(setup, table, result))
