"""A forecast and a table of scores, in plain words."""

import numpy as np
import pandas as pd

from calibration.forecasting.members.ensemble import ENSEMBLE, MODEL
from calibration.forecasting.scoring import ALL, BASELINES
from epimodels.support.errors import listed, so_many
from epimodels.translation import formatted, marked, plural, spanned, tr

_PLAIN_GAP = np.log(2)  # between two scores, where there are too few origins for an interval
_FEWEST_FORECASTS = 10
MEANINGS = {
    "flat": marked("the last count carried on"),
    "seasonal": marked("the same season of earlier years"),
    "autoregression": marked("recent growth carried on"),
}
_MODELS = (
    marked("model"),
    marked("ensemble"),
    marked("flat"),
    marked("seasonal"),
    marked("autoregression"),
)
_DURING = {
    "day": marked("on {when}"),
    "week": marked("in the week to {when}"),
    "month": marked("in the month to {when}"),
    "quarter": marked("in the quarter to {when}"),
    "year": marked("in the year to {when}"),
    "period": marked("in the period to {when}"),
}


def model_name(model_id: str) -> str:
    """Another's model keeps its own."""
    return tr(model_id) if model_id in _MODELS else model_id


def during(unit: str, last_day: str) -> str:
    return tr(_DURING[unit], when=last_day)


def ahead(unit: str) -> str:
    return tr("{periods} ahead", periods=plural(2, unit)).capitalize()


def amount(value: float) -> str:
    return formatted(value, ",.0f" if value >= 100 or not value % 1 else ".3g")


def overall(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows for all locations, by `model_id` and `horizon`."""
    is_pooled = scores["location"].isin(scores["location"][:1])
    return scores[is_pooled].set_index(["model_id", "horizon"])


def with_interval(row: pd.Series, column: str, form: str = ".2f") -> str:
    value, low, high = (row[column + end] for end in ("", "_low", "_high"))
    if np.isnan(value):
        return "–"
    return formatted(value, form) + ("" if np.isnan(low) else f" ({spanned(low, high, form)})")


def _doubt(row: pd.Series, column: str) -> str:
    """Why this ratio may not differ from 1; or nothing."""
    if np.isfinite(low := row[f"{column}_low"]):
        return tr(", a gap that may be chance") if low <= 1 <= row[f"{column}_high"] else ""
    is_wide = abs(np.log(row[column] + 1e-9)) > _PLAIN_GAP
    is_plain = is_wide and row["forecasts"] >= _FEWEST_FORECASTS
    return "" if is_plain else tr(", from too few origins to be sure")


def verdict(scores: pd.DataFrame, model: str = MODEL) -> list[str]:
    """Whether it beats the baselines, on logs."""
    name = (
        tr("The {model}", model=model_name(model)) if model in (MODEL, ENSEMBLE) else f"'{model}'"
    )
    rows = overall(scores)
    if (model, ALL) not in rows.index:
        return [
            tr("{name} has no track record yet, so nothing shows how far to trust it.", name=name)
        ]
    rows = rows.loc[model]
    row, columns = rows.loc[ALL], {each: f"log_wis_vs_{each}" for each in BASELINES}
    if (ratios := row[[*columns.values()]].set_axis(BASELINES).astype(float).dropna()).empty:
        return [
            tr(
                "{name} cannot be compared with the baselines, which made no error or no forecast.",
                name=name,
            )
        ]
    best, beaten_by = str(ratios.idxmax()), ratios.index[ratios.round(2) > 1]
    column, told = columns[best], f"{tr(best)} ({tr(MEANINGS[best])})"
    doubt = _doubt(row, column)
    evidence = tr(
        "Over {forecasts}, its error was {ratio} times that of {told}{doubt}.",
        forecasts=so_many(row["forecasts"], "past forecast"),
        ratio=with_interval(row, column),
        told=told,
        doubt=doubt,
    )
    if len(beaten_by):
        others = listed(map(tr, beaten_by))
        if len(beaten_by) > 1:
            return [
                tr(
                    "{name} loses to the baselines {others}. {evidence}",
                    name=name,
                    others=others,
                    evidence=evidence,
                )
            ]
        return [
            tr(
                "{name} loses to the baseline {others}. {evidence}",
                name=name,
                others=others,
                evidence=evidence,
            )
        ]
    if round(row[column], 2) == 1:
        return [
            tr(
                "{name} ties with the baseline {best}. {evidence}",
                name=name,
                best=tr(best),
                evidence=evidence,
            )
        ]
    if doubt:
        return [
            tr(
                "{name} is ahead of the baselines, but not clearly. {evidence}",
                name=name,
                evidence=evidence,
            )
        ]
    found = [tr("{name} beats every baseline. {evidence}", name=name, evidence=evidence)]
    is_worse = (rows.drop(ALL)[[*columns.values()]] > 1).any(axis=1)
    if is_worse.any():
        found[0] += tr(
            " It loses to one at horizon {names}.", names=listed(is_worse.index[is_worse], 6)
        )
    return found


def record(scores: pd.DataFrame, model: str) -> list[str]:
    """How one did against the flat baseline, and whether its bands held."""
    if (model, ALL) not in (rows := overall(scores)).index:
        return []
    row, parts = rows.loc[model, ALL], []
    whose = (
        tr("the {model}'s", model=model_name(model)) if model in (MODEL, ENSEMBLE) else tr("its")
    )
    if np.isfinite(ratio := row["log_wis_vs_flat"]):
        share = formatted(abs(1 - ratio), ".0%")
        size = (
            tr("{share} smaller than", share=share)
            if ratio < 1
            else tr("{share} larger than", share=share)
        )
        size = tr("the same as") if share == "0%" else size
        parts += [
            tr(
                "{whose} error was {size} that of carrying on the last count",
                whose=whose,
                size=size,
            )
        ]
        whose = tr("its")
    if np.isfinite(held := row["coverage_90"]):
        parts += [tr("{whose} 90% bands held {held:.0%} of what came", whose=whose, held=held)]
    return [tr("On the past, {record}.", record=tr(", and ").join(parts))] if parts else []
