"""A forecast and a table of scores, in plain words."""

import numpy as np
import pandas as pd

from calibration.forecasting.members.ensemble import ENSEMBLE, MODEL
from calibration.forecasting.scoring import ALL, BASELINES
from epimodels.support.errors import listed, so_many

_PLAIN_GAP = np.log(2)  # between two scores, where there are too few origins for an interval
_FEWEST_FORECASTS = 10
MEANINGS = {
    "flat": "the last count carried on",
    "seasonal": "the same season of earlier years",
    "autoregression": "recent growth carried on",
}


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or not value % 1 else f"{value:.3g}"


def overall(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows for all locations, by `model_id` and `horizon`."""
    is_pooled = scores["location"].isin(scores["location"][:1])
    return scores[is_pooled].set_index(["model_id", "horizon"])


def with_interval(row: pd.Series, column: str, form: str = ".2f") -> str:
    value, low, high = (row[column + end] for end in ("", "_low", "_high"))
    if np.isnan(value):
        return "–"
    return f"{value:{form}}" + ("" if np.isnan(low) else f" ({low:{form}} to {high:{form}})")


def _doubt(row: pd.Series, column: str) -> str:
    """Why this ratio may not differ from 1; or nothing."""
    if np.isfinite(low := row[f"{column}_low"]):
        return ", a gap that may be chance" if low <= 1 <= row[f"{column}_high"] else ""
    is_wide = abs(np.log(row[column] + 1e-9)) > _PLAIN_GAP
    is_plain = is_wide and row["forecasts"] >= _FEWEST_FORECASTS
    return "" if is_plain else ", from too few origins to be sure"


def verdict(scores: pd.DataFrame, model: str = MODEL) -> list[str]:
    """Whether it beats the baselines, on logs."""
    name = f"The {model}" if model in (MODEL, ENSEMBLE) else f"'{model}'"
    rows = overall(scores)
    if (model, ALL) not in rows.index:
        return [f"{name} has no track record yet, so nothing shows how far to trust it."]
    rows = rows.loc[model]
    row, columns = rows.loc[ALL], {each: f"log_wis_vs_{each}" for each in BASELINES}
    if (ratios := row[[*columns.values()]].set_axis(BASELINES).astype(float).dropna()).empty:
        return [
            f"{name} cannot be compared with the baselines, which made no error or no forecast."
        ]
    best, beaten_by = str(ratios.idxmax()), ratios.index[ratios.round(2) > 1]
    column, told = columns[best], f"{best} ({MEANINGS[best]})"
    doubt = _doubt(row, column)
    evidence = (
        f"Over {so_many(row['forecasts'], 'past forecast')}, its error was "
        f"{with_interval(row, column)} times that of {told}{doubt}."
    )
    if len(beaten_by):
        kind = "baselines" if len(beaten_by) > 1 else "baseline"
        return [f"{name} loses to the {kind} {listed(beaten_by)}. {evidence}"]
    if round(row[column], 2) == 1:
        return [f"{name} ties with the baseline {best}. {evidence}"]
    if doubt:
        return [f"{name} is ahead of the baselines, but not clearly. {evidence}"]
    found = [f"{name} beats every baseline. {evidence}"]
    is_worse = (rows.drop(ALL)[[*columns.values()]] > 1).any(axis=1)
    if is_worse.any():
        found[0] += f" It loses to one at horizon {listed(is_worse.index[is_worse], 6)}."
    return found


def record(scores: pd.DataFrame, model: str) -> list[str]:
    """How one did against the flat baseline, and whether its bands held."""
    if (model, ALL) not in (rows := overall(scores)).index:
        return []
    row, parts = rows.loc[model, ALL], []
    whose = f"the {model}'s" if model in (MODEL, ENSEMBLE) else "its"
    if np.isfinite(ratio := row["log_wis_vs_flat"]):
        size = f"{1 - ratio:.0%} smaller than" if ratio < 1 else f"{ratio - 1:.0%} larger than"
        size = "the same as" if size.startswith("0%") else size
        parts += [f"error was {size} that of carrying on the last count"]
    if np.isfinite(row["coverage_90"]):
        parts += [f"90% bands held {row['coverage_90']:.0%} of what came"]
    return [f"On the past, {whose} {', and its '.join(parts)}."] if parts else []
