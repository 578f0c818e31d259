"""The weighted interval score (Bracher and others, 2021), coverage, and their tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
NORMAL = special.ndtri(LEVELS)
BASELINES = "flat", "seasonal", "autoregression"
ALL = "all"
BANDS = {50: (0.25, 0.75), 90: (0.05, 0.95)}
# Errors are taken to be alike for a quarter of a year, if the origins span at least four.
_ALIKE_DAYS, _STRETCHES, _FEWEST_STRETCHES = 91, 4, 3


def wis(quantiles: np.ndarray, observed: Any, levels: np.ndarray = LEVELS) -> np.ndarray:
    """Twice the mean pinball loss over the last axis."""
    off = np.asarray(observed)[..., None] - quantiles
    return 2 * (off * (levels - (off < 0))).mean(-1)


def at(quantiles: np.ndarray, level: float, levels: np.ndarray = LEVELS) -> np.ndarray:
    """NaN for a level that is not among them."""
    found = np.flatnonzero(np.isclose(levels, level))
    return quantiles[..., found[0]] if found.size else np.full(quantiles.shape[:-1], np.nan)


def widened(logs: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Quantiles on logs, with a normal error of this variance added around their median."""
    median = at(logs, 0.5)[..., None]
    return (median + np.sign(NORMAL) * np.sqrt((logs - median) ** 2 + variance * NORMAL**2)).clip(0)


def measures(quantiles: np.ndarray, observed: np.ndarray, levels: np.ndarray) -> dict[str, Any]:
    """Of each forecast; NaN where there is none, or no outcome."""
    found = {
        "wis": wis(quantiles, observed, levels),
        "log_wis": wis(np.log1p(quantiles.clip(0)), np.log1p(observed), levels),
    }
    for size, ends in BANDS.items():
        low, high = (at(quantiles, level, levels) for level in ends)
        found[f"coverage_{size}"] = ((low <= observed) & (observed <= high)) + 0 * (low + high)
    return {name: each + 0 * found["wis"] for name, each in found.items()}


def _ratio(tops: np.ndarray, bottoms: np.ndarray, alike: np.ndarray) -> tuple[Any, Any]:
    """Of the sums over `[origin, ...]`, and its 95% margin by Newey and West's estimate, in which
    `[origin, origin]` says how far two origins' errors may be alike."""
    total = np.where(bottoms.sum(0) > 0, bottoms.sum(0), np.nan)
    ratio, present = tops.sum(0) / total, 1.0 * (bottoms + tops > 0)
    errors = (tops - ratio * bottoms) / total
    variance = (errors * (alike @ errors)).sum(0).clip(0)
    stretches = present.sum(0) ** 2 / (present * (alike @ present)).sum(0).clip(1)
    stretches = np.where(stretches >= _FEWEST_STRETCHES, stretches, np.nan)
    reach = special.stdtrit(stretches - 1, 0.975)
    return ratio, reach * np.sqrt(variance * stretches / (stretches - 1))


def _alike(days: np.ndarray, ahead: float) -> np.ndarray:
    """Forecasts that reach so many days ahead share their surprises for as long, and longer."""
    width = ahead + max(ahead, min(_ALIKE_DAYS, np.ptp(days) / _STRETCHES))
    return (1 - abs(days[:, None] - days) / width).clip(0)


def table(
    scored: Mapping[str, Mapping[str, np.ndarray]],
    days: np.ndarray,
    locations: Sequence[str],
    horizons: np.ndarray,
    length: float,
) -> pd.DataFrame:
    """From each model's `measures`, as `[origin, location, horizon]`. `days` are the origins'."""
    names, parts = [ALL if ALL not in locations else "all locations", *locations], []
    spans = {ALL: slice(None)} | {h: slice(n, n + 1) for n, h in enumerate(horizons.tolist())}
    for horizon, span in spans.items() if len(days) else ():
        alike = _alike(days, length * max(1, horizons[span].max()))
        cut = {m: {k: x[..., span] for k, x in own.items()} for m, own in scored.items()}
        for model in scored:
            labels = {"model_id": model, "location": names, "horizon": horizon}
            parts.append(pd.DataFrame(labels | _columns(cut, model, alike)))
    if not parts:
        return pd.DataFrame(columns=["model_id", "location", "horizon", "forecasts"])
    rows = pd.concat(parts).rename_axis("order").query("forecasts > 0")
    return rows.sort_values("order", kind="stable").reset_index(drop=True)


def _columns(scored: Mapping[str, Any], model: str, alike: np.ndarray) -> dict[str, np.ndarray]:
    def summed(values: np.ndarray) -> np.ndarray:
        """`[origin, location]`, after a first column for all locations."""
        each = np.nansum(values, 2)
        return np.c_[each.sum(1), each]

    own = scored[model]
    found = {"forecasts": summed(np.isfinite(own["wis"])).sum(0)}
    for name, values in own.items():
        found[name], margin = _ratio(summed(values), summed(np.isfinite(values)), alike)
        if name.startswith("coverage"):
            found[f"{name}_low"] = (found[name] - margin).clip(0)
            found[f"{name}_high"] = (found[name] + margin).clip(max=1)
    for score in "log_wis", "wis":
        for baseline in BASELINES:
            pair = own[score], scored[baseline][score]
            tops, bottoms = (summed(x + 0 * sum(pair)) for x in pair)
            ratio, margin = _ratio(tops, bottoms, alike)
            factor = np.exp((margin / np.where(ratio > 0, ratio, np.nan)).clip(max=50))
            ends = {"": ratio, "_low": ratio / factor, "_high": ratio * factor}
            found |= {f"{score}_vs_{baseline}{end}": value for end, value in ends.items()}
    return found
