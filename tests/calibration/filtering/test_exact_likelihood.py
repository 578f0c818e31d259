"""The filter against the forward algorithm."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from agents import Agents
from calibration import Observation, particle_filter
from epimodels import (
    ComputeError,
    Counts,
    Flow,
    Gillespie,
    Infection,
    InputError,
    Model,
    ModelWarning,
    Setup,
    catalogue,
)
from metapop import Region, read_links, read_places
from tests.calibration import small_outbreak as exact
from tests.calibration.small_outbreak import DAILY, REPORTS, SETUP, TRUTH, observed

CHAIN = exact.chain_binomial(**TRUTH)
FILTERS = 32
# One filter of 1,000 particles has this standard deviation.
ERROR = 0.12 / np.sqrt(FILTERS)


def filtered(engine=DAILY[0], data=None, setup=SETUP, **keywords):
    return particle_filter(setup, data or observed(), engine, filters=FILTERS, **keywords)


def test_the_forward_algorithm_gives_the_reference_values():
    assert exact.forward(CHAIN)[0].sum() == pytest.approx(-14.81477101, abs=1e-8)
    assert exact.forward(exact.continuous(**TRUTH))[0].sum() == pytest.approx(
        -15.86003836, abs=1e-8
    )


@pytest.mark.parametrize(
    ("engine", "day", "step_error"),
    [
        (DAILY[0], exact.chain_binomial, 0),
        pytest.param(DAILY[1], exact.chain_binomial, 0, marks=pytest.mark.thorough),
        pytest.param(Gillespie(), exact.continuous, 0, marks=pytest.mark.thorough),
        pytest.param(Counts(), exact.continuous, 0.03, marks=pytest.mark.thorough),
        pytest.param(Agents(), exact.continuous, 0.03, marks=pytest.mark.slow),
    ],
    ids=["daily counts", "daily agents", "gillespie", "counts", "agents"],
)
def test_it_gives_the_exact_likelihood(engine, day, step_error):
    found, parts = filtered(engine), exact.forward(day(**TRUTH))[0]
    assert found.converged and not found.is_approximate
    assert found.log_likelihood == pytest.approx(parts.sum(), abs=4 * ERROR + step_error)
    np.testing.assert_allclose(found.rows["log_likelihood"], parts, atol=2 * ERROR + step_error)
    assert ERROR / 2 < found.error < 2 * ERROR


@pytest.mark.thorough
def test_a_missing_row_is_summed_over():
    reports = np.where(np.isin(np.arange(12), [2, 3, 7]), np.nan, REPORTS)
    wanted = exact.forward(CHAIN, reports)[0].sum()
    assert filtered(data=observed(reports)).log_likelihood == pytest.approx(wanted, abs=4 * ERROR)


@pytest.mark.slow
def test_a_delay_of_whole_days_shifts_the_reports():
    setup, data = dataclasses.replace(SETUP, days=14), observed(np.r_[0, 0, REPORTS], delay=2)
    assert filtered(data=data, setup=setup).log_likelihood == pytest.approx(-14.8148, abs=4 * ERROR)


def test_the_first_effective_size_is_that_of_the_weights():
    new = np.arange(29)
    chances = stats.binom.pmf(new, 28, 1 - np.exp(-0.6 * 2 / 30))
    weights = stats.binom.pmf(REPORTS[0], new, 0.7)
    wanted = 1000 * (chances @ weights) ** 2 / (chances @ weights**2)
    assert filtered().rows["ess"][0] == pytest.approx(wanted, rel=0.02)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "engine", [DAILY[0], pytest.param(DAILY[1], marks=pytest.mark.slow)], ids=lambda e: e.name
)
def test_states_and_rt_follow_the_exact_laws(engine):
    draws = 3200
    found = filtered(engine, draws=draws)
    assert (found.smoothed["seen_until"] == 12).all()
    for states, chances in (
        (found.filtered, exact.forward(CHAIN)[1]),
        (found.smoothed, exact.smoothed(CHAIN)),
    ):
        for name, values in ("S", exact.WELL), ("I", exact.ILL):
            mean = chances @ values
            sd = np.sqrt((chances @ values**2 - mean**2).clip(0))
            # Draws share ancestors, which about doubles their variance.
            gaps = abs(states[name].mean("replicate") - mean)
            assert (gaps <= 4.5 * sd * np.sqrt(2 / draws) + 1e-6).all()
    below = np.array([np.bincount(exact.WELL, day).cumsum() for day in exact.smoothed(CHAIN)])
    for column, share in ("low", 0.025), ("value", 0.5), ("high", 0.975):
        wanted = (below < share).sum(1) * 0.6 / 0.25 / 30
        np.testing.assert_allclose(found.rt()[column], wanted, atol=1.01 * 0.6 / 0.25 / 30)
    assert found.plot_rt().lines and found.plot().lines


@pytest.mark.thorough
def test_a_smoothed_draw_is_one_path():
    found = filtered().smoothed
    assert (-found["S"].diff("day") == found["infection"][:, 1:]).all()
    assert (found["infection"][:, 1:] >= REPORTS).all()


@pytest.mark.slow
def test_runs_that_fail_after_the_last_row_give_no_states():
    model = Model(
        Infection("S", "I", 0.6, by="I", name="infection"), Flow("I", "R", "0.25 - (t > 13) * R")
    )
    setup = Setup(model, {}, SETUP.initial, days=30)
    found = filtered(setup=setup)
    assert found.converged
    with pytest.raises(ComputeError, match="failed by day 30"):
        found.rt()


def towns(count, linked=False):
    names = [f"town {number}" for number in range(count)]
    places = read_places(pd.DataFrame({"name": names, "population": 30}))
    roads = pd.DataFrame({"a": names[1:], "b": names[:-1], "departures": 1e-9})
    region = Region(places, read_links(roads, places) if linked else None)
    reports = [np.roll(REPORTS, -number % 2) for number in range(count)]
    data = Observation(
        np.tile(np.arange(1, 13), count),
        np.concatenate(reports),
        of="infection",
        noise="binomial",
        reporting=0.7,
        by_place=np.repeat(names, 12),
    )
    wanted = sum(exact.forward(CHAIN, each)[0].sum() for each in reports)
    return Setup(catalogue.sir, TRUTH, SETUP.initial, days=12, region=region), data, wanted


@pytest.mark.thorough
@pytest.mark.parametrize(
    "blocks",
    [None, pytest.param([["town 0", "town 3"]], marks=pytest.mark.slow)],
    ids=["each", "named"],
)
def test_places_with_no_links_are_exact_in_blocks(blocks):
    setup, data, wanted = towns(6)
    found = filtered(data=data, setup=setup, blocks=blocks)
    assert not found.is_approximate
    assert found.log_likelihood == pytest.approx(wanted, abs=4 * found.error)
    assert found.error < 6 * ERROR


@pytest.mark.thorough
def test_many_linked_places_are_filtered_in_blocks_with_a_warning():
    setup, data, wanted = towns(6, linked=True)
    with pytest.warns(ModelWarning, match="an approximation"):
        found = filtered(data=data, setup=setup)
    assert found.is_approximate and "approximation" in repr(found)
    assert found.log_likelihood == pytest.approx(wanted, abs=4 * np.sqrt(6) * 1.5 * ERROR)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"blocks": True, "engine": Agents()}, "agents cannot be resampled place by place"),
        ({"blocks": True, "data": observed()}, "a sum over several blocks"),
        ({"blocks": [["town 0"], ["town 0"]]}, "town 0 twice"),
        ({"blocks": [["town 9"]]}, "town 9"),
        ({"blocks": "each"}, "true, false, or lists"),
        ({"data": observed(noise="none")}, "'none' gives the data no chance"),
        ({"data": observed(delay=[0.5, 0.5])}, "only a fixed delay of whole days"),
        ({"data": observed(delay=1.5)}, "only a fixed delay of whole days"),
        ({"particles": 1}, "particles"),
    ],
)
def test_what_cannot_be_filtered_is_refused(keywords, message):
    setup, data, _ = towns(2)
    with pytest.raises(InputError, match=message):
        filtered(**{"setup": setup, "data": data} | keywords)


@pytest.mark.parametrize(
    ("changes", "reports", "cause"),
    [
        ({}, np.where(np.arange(12) == 4, 29, REPORTS), "day 5.*It is 29, and most particles"),
        ({"beta": 0.0}, REPORTS, "day 1.*the particles have none"),
    ],
)
def test_a_collapse_names_its_row_and_its_cause(changes, reports, cause):
    with pytest.warns(ModelWarning, match=cause):
        found = filtered(data=observed(reports), setup=SETUP.with_values(changes))
    assert not found.converged and "DID NOT CONVERGE" in repr(found)
    assert found.log_likelihood == -np.inf
