"""A comparison in plain words."""

import html

import pandas as pd
import xarray as xr

from calibration.comparison.equivalence.gaps import FINAL_SIZE, PEAK_DAY, PEAK_HEIGHT, Gaps
from epimodels.execution.results import sum_label

_MATCHES = {"agree": "matches", "differ": "does not match", "undecided": "is too close to call"}


def is_random(result: xr.Dataset) -> bool:
    return "seed" in result.attrs or bool(result.attrs.get("random"))


def sides(comparison: Gaps) -> tuple[str, str]:
    """What to call the runs (always a plural) and the reference."""
    engine = comparison.runs.attrs.get("engine")
    ours = "runs" if is_random(comparison.runs) else "curves"
    theirs = "ODE" if comparison.reference.attrs.get("engine") == "ode" else "reference"
    return "agents" if engine in ("agents", "hybrid") else ours, theirs


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < abs(share) < 0.0995 and round(share * 1e3) % 10 else f"{share:.0%}"


def counted(number: float, noun: str) -> str:
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def outcomes(comparison: Gaps) -> list[str]:
    """A sentence on the final size, and one on the peak."""
    gaps, people, (ours, theirs) = comparison.gaps, comparison.pairing.people, sides(comparison)
    found = []
    if FINAL_SIZE in gaps.index:
        row = gaps.loc[FINAL_SIZE]
        what, a, b = "number of infections", amount(row["runs"]), amount(row["reference"])
        if people:
            a, b = (percent(row[side] / people) for side in ("runs", "reference"))
            what, a = "attack rate", f"{a} of people are infected"
        found.append(
            f"The {what} {_MATCHES[row['verdict']]}: {a} in the {ours}, and {b} in the {theirs}."
        )
    if PEAK_HEIGHT in gaps.index:
        height, day = gaps.loc[PEAK_HEIGHT], gaps.loc[PEAK_DAY]
        state = f"peak {_MATCHES[height['verdict']]}"
        if day["verdict"] != height["verdict"]:
            state = f"height of the {state}, while its day {_MATCHES[day['verdict']]}"
        if day["verdict"] == "agree" and abs(day["gap"]) > 2:
            state += f" (the {theirs}'s top is flat enough to allow {day['tolerance']:g} days' gap)"
        found.append(
            f"The {state}: {sum_label(comparison.pairing.ill)} reaches "
            f"{amount(height['runs'])} on day {day['runs']:.0f} in the {ours}"
            f"{' (on average)' * (comparison.replicates > 1)}, and "
            f"{amount(height['reference'])} on day {day['reference']:.0f} in the {theirs}."
        )
    return found


def evidence(comparison: Gaps) -> str:
    """The gap that decides the verdict, beside the tolerance."""
    verdict, (ours, theirs) = comparison.verdict, sides(comparison)
    row, where = _deciding(comparison)
    measure, gap, runs = row["measure"], row["gap"], comparison.replicates
    limit = percent(comparison.tolerance)
    if measure == PEAK_DAY:
        limit = counted(row["tolerance"], "day")
        found = f"The {ours} peak {counted(abs(gap), 'day')} {'later' if gap > 0 else 'earlier'}"
    elif pd.isna(row["day"]):
        side = "above" if gap > 0 else "below"
        found = f"The {ours}' {measure} is {percent(abs(gap))} {side} the {theirs}'s"
    else:
        found = (
            f"On day {row['day']:.0f}, the {ours}' curve of {measure} is "
            f"{'above' if gap > 0 else 'below'} the {theirs}'s by {percent(abs(gap))} of its peak"
        )
    found += where
    if verdict == "agree":
        sure = f", even allowing for chance in {runs:,} runs" * (runs > 1)
        return f"Every curve stays within the tolerance of {limit}{sure}. {found}; no gap is wider."
    if verdict == "differ":
        sure = f", by more than chance in {runs:,} runs can explain" * (runs > 1)
        return f"{found}. That exceeds the tolerance of {limit}{sure}."
    margin = (row["high"] - row["low"]) / 2
    return (
        f"{found}, give or take {amount(margin) if measure == PEAK_DAY else percent(margin)}, so "
        f"these runs cannot tell whether it is within the tolerance of {limit}. "
        f"About {comparison.replicates_needed:,} replicates would settle it, unless the true "
        "gap is very near the tolerance."
    )


def _deciding(comparison: Gaps) -> tuple[pd.Series, str]:
    """The widest gap with the overall verdict: of everyone before places, of curves first."""
    verdict, local = comparison.verdict, comparison.local_gaps
    rows = comparison.gaps.reset_index()
    if verdict == "agree":
        rows = pd.concat([rows, local], ignore_index=True) if len(local) else rows
    elif verdict not in set(rows["verdict"]):
        rows = local
    rows = rows[rows["verdict"] == verdict]
    if rows["day"].notna().any():
        rows = rows[rows["day"].notna()]
    row = rows.iloc[int((rows["gap"].abs() / rows["tolerance"]).argmax())]
    if not isinstance(row.get("name"), str):
        return row, ""
    return row, f" (in {'stratum ' * (row['by'] != 'place')}{row['name']})"


def headline(comparison: Gaps) -> str:
    ours, theirs = sides(comparison)
    if comparison.verdict == "undecided":
        return f"Undecided: more runs are needed to compare the {ours} with the {theirs}."
    return f"The {ours} and the {theirs} {comparison.verdict}."


def as_html(title: str, text: str, *tables: pd.DataFrame) -> str:
    """For notebooks."""
    shown = [table.to_html(float_format=amount, na_rep="") for table in tables if len(table)]
    return f"<p><b>{html.escape(title)}</b> {html.escape(text)}</p>{''.join(shown)}"
