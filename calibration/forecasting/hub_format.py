"""The forecast hubs' table of quantiles: writing ours, and scoring anyone's."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import interpolate, special

from calibration.forecasting import scoring
from calibration.forecasting.cases.history import History, history_of
from calibration.forecasting.cases.reading import as_observation
from calibration.forecasting.members.origins import baselines_at, rounded
from calibration.forecasting.scoring import BASELINES, LEVELS, NORMAL
from epimodels import InputError
from epimodels.support import progress
from epimodels.support.arguments import whole_number
from epimodels.support.errors import check_known, listed, so_many, warn, within
from epimodels.tables import Table, TableSource, fold, read_table
from epimodels.translation import tr

_COLUMNS = ["model_id", "reference_date", "target", "horizon", "target_end_date", "location"]
_COLUMNS += ["output_type", "output_type_id", "value"]
_NEEDED = "reference_date", "target_end_date", "location", "output_type_id", "value"
_CONVENTIONS = 2  # hubs differ by up to so many periods in what they call horizon 1
_FORECAST = ["model_id", "reference_date", "location", "horizon", "target_end_date"]


def blocks(quantiles: xr.DataArray) -> Iterator[pd.DataFrame]:
    """The table, for one model and reference date at a time."""
    labels = {"target": quantiles.attrs["target"], "output_type": "quantile"}
    for model, origin in np.ndindex(quantiles.shape[:2]):
        rows = quantiles[model, origin].to_dataframe("value").reset_index().dropna(subset="value")
        yield rows.rename(columns={"quantile": "output_type_id"}).assign(**labels)[_COLUMNS]


def score_forecasts(
    forecasts: TableSource, data: Any, *, target: str | None = None, incomplete: int = 0
) -> pd.DataFrame:
    """Score anyone's forecasts in the hubs' format, beside the baselines.

    Only quantile rows are scored, at the levels that all forecasts have. Locations match by name or
    code.

    Args:
        forecasts: A file or a DataFrame with the columns `reference_date`, `target_end_date`,
            `location`, `output_type_id` and `value`. It may also have `model_id`, `target`,
            `horizon` and `output_type`.
        data: What happened, as a file, a DataFrame, a table or an `Observation` of cases.
        target: The `target` to score. It may be None unless the table has several.
        incomplete: How many of the data's last periods not to score against.

    Returns:
        A DataFrame with the rows and columns of `Forecast.scores`.
    """
    history = history_of(as_observation(data))
    truth = history.without_last(whole_number("incomplete", incomplete, 0))
    table = read_table(forecasts)
    rows = _quantile_rows(table, history, target)
    with within(table.name):
        return _scores(_by_level(_located(rows, history)), history, truth)


def _quantile_rows(table: Table, history: History, target: str | None) -> pd.DataFrame:
    if lacking := [name for name in _NEEDED if not table.has(name)]:
        raise InputError(f"{table.name} is not in the hubs' format. Add {listed(lacking)}.")
    if table.has("output_type"):
        is_quantile = np.array(table.text("output_type")) == "quantile"
        if not is_quantile.any():
            raise InputError(f"{table.name} has no rows of the output_type 'quantile'. Add them.")
        if others := int((~is_quantile).sum()):
            warn(
                tr(
                    "{file}: left out {rows} of types other than quantile.",
                    file=table.name,
                    rows=so_many(others, "row"),
                )
            )
        table = table.take(np.flatnonzero(is_quantile))
    if table.has("target"):
        if len(targets := table.distinct("target")[1]) > 1 and target is None:
            raise InputError(f"{table.name} forecasts {listed(targets)}. Name one as `target`.")
        check_known("target", target or targets[0], targets)
        table = table.where({"target": target or targets[0]})
    days = table.dates if history.is_dated else table.numbers
    rows = pd.DataFrame({name: days(name).astype(int) for name in _NEEDED[:2]})
    steps = np.rint((rows["target_end_date"] - rows["reference_date"]) / history.length)
    name = re.sub(r"^\d{4}-\d\d-\d\d-", "", PurePath(table.name).stem).replace("the table", "model")
    rows = rows.assign(
        model_id=table.text("model_id") if table.has("model_id") else name,
        horizon=(table.numbers("horizon") if table.has("horizon") else steps).astype(int),
        location=table.text("location"),
        level=table.numbers("output_type_id").round(6),
        value=table.numbers("value"),
    )
    for row in rows[abs(rows["horizon"] - steps) > _CONVENTIONS].itertuples():
        days_ahead = so_many(row.target_end_date - row.reference_date, "day")
        raise InputError(
            f"{table.name}: its horizon {row.horizon} lies {days_ahead} ahead, but the data are by "
            f"{history.unit}. Give data over the periods that it forecasts."
        )
    if negative := int((rows["value"] < 0).sum()):
        warn(
            tr(
                "{file}: {quantiles} below 0 count as 0 on logs.",
                file=table.name,
                quantiles=so_many(negative, "quantile"),
            )
        )
    if not {*BASELINES} <= {*rows["model_id"]}:  # as they are in our own table
        rows["model_id"] = rows["model_id"].replace({n: f"{n} (given)" for n in BASELINES})
    return rows


def _key(name: str) -> str:
    """A spreadsheet drops a code's first zeros, and our own files guard a name like a formula."""
    return fold(name.lstrip("'").lstrip("0"))


def _located(rows: pd.DataFrame, history: History) -> pd.DataFrame:
    """With each `location` as its position in the history."""
    positions = {name: number for number, name in enumerate(history.locations)}
    known = {_key(label): positions[name] for label, name in history.labels.items()}
    found = {name: positions.get(name, known.get(_key(name))) for name in rows["location"].unique()}
    if len(found) == 1 == len(positions) and history.is_unnamed:
        if None in found.values():
            warn(
                tr(
                    "The data name no location, and were taken to be those of {names}.",
                    names=listed(found),
                )
            )
        return rows.assign(location=0)
    strangers = [name for name, position in found.items() if position is None]
    if len(strangers) == len(found):
        raise InputError(
            f"its locations ({listed(found, 3)}) are not those of the data "
            f"({listed(positions, 3)}). Name them alike, or set `by_place`."
        )
    if strangers:
        warn(tr("Left out locations that the data lack: {names}.", names=listed(strangers, 5)))
    rows = rows[~rows["location"].isin(strangers)]
    return rows.assign(location=rows["location"].map(found).astype(int))


def _by_level(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast, with the levels that all have as columns."""
    if not rows["level"].between(0, 1, "neither").all():
        raise InputError("a quantile's output_type_id lies between 0 and 1, such as 0.05 for 5%.")
    dates = rows.groupby(["reference_date", "horizon"])["target_end_date"].nunique()
    if rows.duplicated([*_FORECAST, "level"]).any() or dates.max() > 1:
        raise InputError(
            "it has two forecasts for one model, date, location and horizon. Keep one, or tell "
            "them apart by `model_id`."
        )
    wide = rows.pivot(index=_FORECAST, columns="level", values="value")
    if (shared := wide.dropna(axis=1)).empty:
        raise InputError("its forecasts have no quantile in common. Give all the same levels.")
    if shared.shape != wide.shape:
        warn(
            tr(
                "Only the {quantiles} that all forecasts have are scored.",
                quantiles=so_many(shared.shape[1], "quantile"),
            )
        )
    if crossed := int((np.diff(shared) < -1e-9).any(1).sum()):
        raise InputError(
            f"in {so_many(crossed, 'forecast')}, a higher quantile is lower. Sort them."
        )
    return shared


def _scores(wide: pd.DataFrame, history: History, truth: History) -> pd.DataFrame:
    rows, levels = wide.index.to_frame(False), wide.columns.to_numpy()
    ends = rows["target_end_date"].to_numpy()
    is_past = (ends >= history.last_days[0]) & (ends <= history.last_days[-1])
    periods = history.last_days.searchsorted(ends).clip(max=history.periods - 1)
    for stray in np.flatnonzero(is_past & (history.last_days[periods] != ends)):
        raise InputError(
            f"no {history.unit} of the data ends on {history.named(ends[stray])}, as a forecast's "
            f"does; one ends on {history.named(history.last_days[periods[stray]])}. Check the "
            "data's `dated` and `weeks`."
        )
    observed = np.where(is_past, truth.values[rows["location"], periods], np.nan)
    if np.isnan(observed).all():
        raise InputError("the data hold none of the periods that it forecasts. Give later data.")
    if unknown := int(np.isnan(observed).sum()):
        warn(
            tr(
                "Left out {forecasts} of periods that the data lack.",
                forecasts=so_many(unknown, "forecast"),
            )
        )
    rows = rows.assign(period=periods, observed=observed)[np.isfinite(observed)]
    quantiles = wide.to_numpy()[rows.index]
    if not {*BASELINES} <= {*rows["model_id"]}:
        cells = rows.drop_duplicates(_FORECAST[1:]).query("horizon >= 0")
        rows = pd.concat([rows, *(cells.assign(model_id=name) for name in BASELINES)])
        quantiles = np.r_[quantiles, *_baselines(cells, history, levels)]
    (days, origins), (horizons, steps) = (
        np.unique(rows[name], return_inverse=True) for name in ("reference_date", "horizon")
    )
    models, names = pd.factorize(rows["model_id"])
    grids = {}
    for name, values in scoring.measures(quantiles, rows["observed"].to_numpy(), levels).items():
        grids[name] = np.full(
            (len(names), len(days), len(history.locations), len(horizons)), np.nan
        )
        grids[name][models, origins, rows["location"], steps] = values
    scored = {model: {k: x[n] for k, x in grids.items()} for n, model in enumerate(names)}
    return scoring.table(scored, days, history.locations, horizons, history.length)


def _baselines(cells: pd.DataFrame, history: History, levels: np.ndarray) -> np.ndarray:
    """`[baseline, cell, level]`. They see the periods that were over by the reference date, but
    none that the table itself forecasts from then. A negative horizon is of a period seen."""
    found = np.full((len(BASELINES), len(cells), len(LEVELS)), np.nan)
    by_origin = cells.reset_index(drop=True).groupby("reference_date")
    with progress.bar("Baselines", len(by_origin)) as advance:
        for day, own in by_origin:
            if seen := min(history.last_days.searchsorted(day, "right"), own["period"].min()):
                steps = own["period"].to_numpy() - seen
                made = rounded(baselines_at(history, seen, steps.max() + 1), history)
                found[:, own.index] = made[:, own["location"], steps]
            advance(1)
    between = interpolate.make_interp_spline(NORMAL, np.eye(len(LEVELS)), k=1)
    return (found @ between(special.ndtri(levels)).round(9).T).clip(0)
