"""What it means for each way of fitting and forecasting to work."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import calibration
from epimodels import Change, Ode
from epimodels.execution import results
from tests.pairings.abilities import (
    SIGMAS,
    TRUTH,
    assert_same_mean,
    cases,
    daily_cases,
    run,
    standard_error,
)
from tests.support import assert_flows_add_up


def mean_curves(setup, engine):
    """As data. With places, of the one that is seeded and of one that only travel infects."""
    ill = run(setup, engine)["I"].mean("replicate")[1:].round()
    days = ill["day"].values
    if len(setup.places) < 2:
        return [calibration.Observation(days, ill.values.ravel(), of="I")]
    return [
        calibration.Observation(days, ill.sel(place=p).values, of="I", places=[p]) for p in "AB"
    ]


def _check_fit(setting, method, widest):
    setup, engine = setting.build()
    data = mean_curves(setup, engine)
    wrong = setup.with_values({"b": 0.9})
    found = calibration.fit(wrong, data, {"b": (0, 1)}, method=method, engine=engine, seed=1)
    low, high = found.estimates.loc["b", ["low", "high"]]
    assert found.converged and low < TRUTH < high < low + widest, found
    return found


def mle(setting):
    found = _check_fit(setting, calibration.Mle(starts=1, draws=20), widest=0.2)
    assert found.estimates.loc["b", "value"] == pytest.approx(TRUTH, rel=0.03)


def nuts(setting):
    _check_fit(setting, calibration.Nuts(chains=2, warmup=100, draws=300), widest=0.2)


def abc(setting):
    _check_fit(setting, calibration.Abc(particles=24, min_acceptance=0.3), widest=0.6)


def particle_filter(setting):
    """With one row, the likelihood is the mean over plain runs of the chance of that row."""
    setup, engine = setting.build()
    data = calibration.Observation([10], [40], of="I", noise="normal", sd=15)
    found = calibration.particle_filter(setup, data, engine, particles=48, filters=2, draws=48)
    if not engine.is_random:  # whose travel is then its mean
        setup = setting.scenario(
            {"travel.random": False} if setting.coupling == "weekly" else {}
        ).setup
    ill = results.total(run(setup, engine))["I"].values[:, 10]
    chances = stats.norm.pdf(40, ill, 15)
    noise = SIGMAS * standard_error(chances) * np.sqrt(1 + len(ill) / 96)
    assert np.exp(found.log_likelihood) == pytest.approx(chances.mean(), rel=1e-3, abs=noise)
    assert_flows_add_up(found.smoothed, atol=1e-6)


def if2(setting):
    method = calibration.If2(particles=48, starts=1, iterations=10, profile=False)
    _check_fit(setting, method, widest=0.6)


def pmmh(setting):
    _check_fit(setting, calibration.Pmmh(particles=32, chains=2, warmup=100, draws=300), widest=0.6)


def fit_with_draws(setup, **draws):
    """A fit of the ODE that has these draws, the first of them its estimate."""
    values = xr.Dataset({name: (("chain", "draw"), [own]) for name, own in draws.items()})
    nothing = dict.fromkeys(field.name for field in dataclasses.fields(calibration.Fit))
    known = {"best": values.isel(chain=0, draw=0), "draws": values, "left_out": (), "seed": 0}
    return calibration.Fit(**nothing | known | {"given": setup, "engine": Ode()})


def projection(setting):
    setup, engine = setting.build()
    fit = fit_with_draws(setup.with_values({"b": 0.9}), b=[0.0, TRUTH])
    found = fit.project([Change("b", to=0, start=10)], engine, replicates=32, seed=1)
    plain = run(setup, engine)
    assert found.attrs["engine"] == engine.name and found.keys() == plain.keys()
    spread = cases(found) > 1e-6
    assert spread.sum() == 16
    assert_same_mean(cases(found)[spread], daily_cases(plain)[:, :11].sum("day"))
    assert (np.ptp(cases(found)[spread]) > 1e-6) == engine.is_random  # the ODE's travel is its mean


def forecast(setting):
    """Rows that say nothing leave the model's forecast as that of plain runs."""
    setup, engine = setting.build()
    blur = "where(t < 9, 1e6, 1e-3)"
    blind = calibration.Observation(range(2, 10, 2), [40] * 4, of="I", noise="normal", sd=blur)
    found = calibration.forecast(blind, 1, setup=setup, engine=engine, particles=100)
    if not engine.is_random and setting.coupling == "weekly":  # whose travel is then its mean
        setup = setting.scenario({"travel.random": False}).setup
    ill = results.total(run(setup, engine))["I"].values[:, 10]
    quartiles = found.quantiles.sel(model_id="model", quantile=[0.25, 0.5, 0.75]).values.ravel()
    noise = 1.3 * SIGMAS * standard_error(ill) + 0.01
    assert quartiles[1] == pytest.approx(np.median(ill), abs=noise)
    assert (np.ptp(quartiles) > 0.5) == engine.is_random
