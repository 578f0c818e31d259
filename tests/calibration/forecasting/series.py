"""Made-up cases. Forecasts that keep to these settings share their compiled programs."""

import warnings

import numpy as np
import pandas as pd

import calibration

FIRST = pd.Timestamp("2019-01-05")  # a Saturday
SETTINGS = {"horizon": 3, "particles": 400}


def weeks(count):
    return pd.date_range(FIRST, periods=count, freq="7D")


def seasons(count=120, levels=(30, 300, 3), seed=0):
    """`[place, week]`: a yearly wave, with lasting departures from it."""
    rng, logs = np.random.default_rng(seed), np.zeros((len(levels), count))
    growth = np.zeros(len(levels))
    for week in range(1, count):
        growth = 0.75 * growth + rng.normal(0, 0.06, len(levels))
        logs[:, week] = 0.95 * logs[:, week - 1] + growth
    wave = 1.2 * np.sin(2 * np.pi * np.arange(count) / 52.18)
    return 1.0 * rng.poisson(np.c_[[*levels]] * np.exp(logs + wave))


def table(values, names="ABCDEFGH"):
    values = np.atleast_2d(values)
    wide = pd.DataFrame(values.T, weeks(values.shape[1]), [*names][: len(values)])
    return (
        wide.rename_axis("week_end")
        .melt(ignore_index=False, var_name="place", value_name="cases")
        .reset_index()
    )


def observation(rows, **more):
    given = {"of": "cases", "by_place": rows["place"], "period": 7} | more
    return calibration.Observation(rows["week_end"], rows["cases"], **given)


def forecast(data, **settings):
    """Whatever the end of the series looks like."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series ends in a sharp fall")
        return calibration.forecast(data, **SETTINGS | settings)


def band(found, model="ensemble", levels=(0.05, 0.5, 0.95)):
    """`[location, horizon, level]` at the last origin."""
    return found.quantiles.sel(model_id=model, quantile=[*levels])[-1].values
