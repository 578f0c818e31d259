"""Variants, sweeps, and the tables made from them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import odeint

import epimodels
from agents import Agents
from epimodels import (
    Change,
    Counts,
    Flow,
    Infection,
    InputError,
    Model,
    Ode,
    Setup,
    Strata,
    Vaccination,
    averted,
    catalogue,
    outcomes,
    run_variants,
    sweep,
    to_frame,
)
from epimodels.execution import batches, results
from epimodels.system.system import System

SIRD = Model(
    Infection("S", "I", "beta", by="I", name="infection"),
    Flow("I", "R", "0.9 * gamma"),
    Flow("I", "D", "0.1 * gamma"),
    dead="D",
    parameters={"beta": 0.3, "gamma": 0.1},
)
TOWN = Setup(SIRD, {}, {"S": 1980, "I": 20}, days=40)


def by_scipy(beta=0.3, gamma=0.1, seeds=20):
    """S, I, R and D by day."""

    def slopes(y, t):
        new = beta * y[0] * y[1] / y[:3].sum()
        return -new, new - gamma * y[1], 0.9 * gamma * y[1], 0.1 * gamma * y[1]

    return odeint(slopes, [1980, seeds, 0, 0], np.arange(41), rtol=1e-11, atol=1e-11).T


def test_the_odes_cases_and_deaths_averted():
    table = averted(run_variants(TOWN, Ode(), {"masks": {"beta": 0.2}}, replicates=5)).loc["masks"]
    (s0, _, _, d0), (s1, _, _, d1) = by_scipy()[:, -1], by_scipy(0.2)[:, -1]
    assert table["averted"].to_dict() == pytest.approx({"cases": s1 - s0, "deaths": d0 - d1})
    assert table.at["deaths", "share"] == pytest.approx(1 - d1 / d0)
    assert table["low"].isna().all()


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Counts(), pytest.param(Agents(), marks=pytest.mark.slow)])
def test_variants_share_their_random_numbers(engine):
    variants = {"same": {}, "vaccine": Vaccination(rate=0.02, start=15)}
    runs = run_variants(TOWN, engine, variants, replicates=60, seed=3)
    baseline, vaccine = (runs.sel(variant=name, drop=True) for name in ("baseline", "vaccine"))
    xr.testing.assert_equal(baseline.sel(day=slice(15)), vaccine.sel(day=slice(15)))
    assert not baseline.doses.any() and vaccine.doses.sum("day").all()
    table = averted(runs)
    assert not table.loc["same", ["averted", "low", "high"]].to_numpy().any()
    before, after = (each.infection.sum("day").values for each in (baseline, vaccine))
    expected = stats.ttest_rel(before, after).confidence_interval()
    assert table.loc[("vaccine", "cases"), ["low", "high"]].tolist() == pytest.approx(expected)
    assert np.std(before - after) < 0.8 * np.sqrt(before.var() + after.var())
    assert [line.get_label() for line in epimodels.plot(runs).lines] == ["baseline", *variants]


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ({"a": {"betta": 1}}, "variant 'a'.*Did you mean 'beta'"),
        ({"baseline": {}}, "other than 'baseline'"),
        ({"a": 0.3}, "intervention or a dict"),
        ({"a": Setup(SIRD, {}, {"S": 1}, days=9)}, "days, start, places and strata"),
        ([Change("beta", to=0)], "name each variant"),
    ],
)
def test_a_bad_variant_is_named(variants, message):
    with pytest.raises(InputError, match=message):
        run_variants(TOWN, Ode(), variants)


def test_a_grid_is_labelled_and_right(monkeypatch):
    monkeypatch.setattr(batches, "room", lambda _: 4)  # several batches, one short
    found = sweep(TOWN, Ode(), {"beta": [0.5, 0.2, 0.3], "I": range(1, 8)})
    assert found.I.dims == ("beta", "initial_I", "replicate", "day")
    for beta, seeds in (0.5, 1), (0.2, 4), (0.3, 7):
        ill, point = by_scipy(beta, seeds=seeds)[1], {"beta": beta, "initial_I": seeds}
        np.testing.assert_allclose(found.I.sel(point)[0], ill, rtol=1e-6)
        assert outcomes(found).peak_day.sel(point).item() == ill.argmax()
    assert len(epimodels.plot(found.sel(beta=0.2)).lines) == 7
    with pytest.raises(InputError, match="only one of beta, initial_I"):
        epimodels.plot(found)


def test_a_table_of_sets_and_new_values_compile_nothing(monkeypatch):
    sets = pd.DataFrame({"beta": [0.2, 0.4], "gamma": [0.3, 0.1]}, ["mild", "harsh"])
    sweep(TOWN, Ode(), sets / 2, keep="I")
    monkeypatch.delattr(System, "derivative")  # any new trace would need it
    table = to_frame(sweep(TOWN, Ode(), sets, keep="I"))
    assert list(table) == ["set", "beta", "gamma", "replicate", "day", "I"]
    np.testing.assert_allclose(table.query("set == 'harsh'").I, by_scipy(0.4)[1], rtol=1e-6)


@pytest.mark.parametrize("kind", [Counts, pytest.param(Agents, marks=pytest.mark.slow)])
def test_a_random_sweep_repeats_single_runs_on_the_finest_step(kind):
    found = sweep(TOWN, kind(), {"beta": [0.3, 3]}, replicates=60, seed=3)
    assert found.attrs["dt"] < kind().prepare(TOWN).describe()["dt"]
    alone = epimodels.run(TOWN, kind(dt=found.attrs["dt"]), replicates=60, seed=3)
    xr.testing.assert_equal(found.sel(beta=0.3, drop=True), alone)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"betta": [1]}, "Did you mean 'beta'"),
        ({"beta": [0.1, -1, 0.3]}, "at beta = -1.*negative"),
        ({"beta": 0.3}, "a list of one or more numbers"),
        ({"beta": ["0.3"]}, "a list of one or more numbers"),
        ({"beta": [1, 1]}, "given twice"),
        ({"beta": [1, np.inf]}, "missing or infinite"),
        ({name: range(1, 3000) for name in ("beta", "gamma", "I")}, "Sweep fewer values"),
    ],
)
def test_a_bad_sweep_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        sweep(TOWN, Ode(), values)


def test_a_tidy_table_counts_vectors_once():
    model, strata = catalogue.zhao_yellow_fever, Strata(["young", "old"])
    setup = Setup(model, {}, {"Sh": 90, "Sv": 700}, days=2, start="2024-02-28", strata=strata)
    counts = np.broadcast_to(setup.system.initial()[:, None, None], (10, 1, 3, 1, 2))
    result = results.build(setup, dict(zip(model.compartments, counts, strict=True)), {})
    table = to_frame(result)
    assert list(table)[:5] == ["replicate", "day", "date", "stratum", "Sh"]
    assert table.groupby("date")[["Sh", "Sv"]].sum().loc["2024-03-01"].tolist() == [90, 700]


def test_a_replaced_formula_may_leave_its_own_parameters_unused():
    derived = Setup(catalogue.sir, {"beta": "r * gamma", "r": 3}, {"S": 990, "I": 10}, days=5)
    plain = derived.with_values({"beta": 0.1}).with_values({"gamma": 0.2})
    assert epimodels.r0(plain) == pytest.approx(0.5)
    assert epimodels.r0(plain.with_values({"beta": "r * gamma"})) == pytest.approx(3)
    with pytest.raises(InputError, match="no parameter 'r'"):
        epimodels.r0(plain.with_values({"r": 2}))
