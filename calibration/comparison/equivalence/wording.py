"""A comparison in plain words."""

import pandas as pd
import xarray as xr

from calibration.comparison.equivalence.gaps import FINAL_SIZE, PEAK_DAY, PEAK_HEIGHT, Gaps
from epimodels.execution.results import sum_label
from epimodels.translation import formatted, marked, plural, tr, tr_as

_MATCHES = {
    "agree": marked("matches"),
    "differ": marked("does not match"),
    "undecided": marked("is too close to call"),
}
_VERDICTS = marked("agree"), marked("differ"), marked("undecided")
_MEASURES = {
    FINAL_SIZE: marked("final size"),
    PEAK_HEIGHT: marked("peak height"),
    PEAK_DAY: marked("peak day"),
}


def is_random(result: xr.Dataset) -> bool:
    return "seed" in result.attrs or bool(result.attrs.get("random"))


def sides(comparison: Gaps) -> tuple[str, str]:
    """What to call the runs (always a plural) and the reference."""
    engine = comparison.runs.attrs.get("engine")
    ours = tr_as("side", "runs") if is_random(comparison.runs) else tr_as("side", "curves")
    theirs = tr("ODE") if comparison.reference.attrs.get("engine") == "ode" else tr("reference")
    return tr("agents") if engine in ("agents", "hybrid") else ours, theirs


def measure_name(measure: str) -> str:
    """A compartment keeps its own."""
    return tr(_MEASURES[measure]) if measure in _MEASURES else measure


def amount(value: float) -> str:
    return formatted(value, ",.0f" if abs(value) >= 100 else ".3g")


def percent(share: float) -> str:
    has_tenths = 0 < abs(share) < 0.0995 and round(share * 1e3) % 10
    return formatted(share, ".1%" if has_tenths else ".0%")


def counted(number: float, noun: str) -> str:
    return f"{amount(number)} {plural(number, noun)}"


def outcomes(comparison: Gaps) -> list[str]:
    """A sentence on the final size, and one on the peak."""
    gaps, people, (ours, theirs) = comparison.gaps, comparison.pairing.people, sides(comparison)
    found = []
    if FINAL_SIZE in gaps.index:
        row = gaps.loc[FINAL_SIZE]
        show = (lambda count: percent(count / people)) if people else amount
        matches, own, other = (
            tr(_MATCHES[row["verdict"]]),
            show(row["runs"]),
            show(row["reference"]),
        )
        found.append(
            tr(
                "The attack rate {matches}: {own} of people are infected in the {ours}, and "
                "{other} in the {theirs}.",
                matches=matches,
                own=own,
                ours=ours,
                other=other,
                theirs=theirs,
            )
            if people
            else tr(
                "The number of infections {matches}: {own} in the {ours}, and {other} in the "
                "{theirs}.",
                matches=matches,
                own=own,
                ours=ours,
                other=other,
                theirs=theirs,
            )
        )
    if PEAK_HEIGHT in gaps.index:
        height, day = gaps.loc[PEAK_HEIGHT], gaps.loc[PEAK_DAY]
        matches, day_matches = (tr(_MATCHES[row["verdict"]]) for row in (height, day))
        state = tr("The peak {matches}", matches=matches)
        if day["verdict"] != height["verdict"]:
            state = tr(
                "The height of the peak {matches}, while its day {day_matches}",
                matches=matches,
                day_matches=day_matches,
            )
        if day["verdict"] == "agree" and abs(day["gap"]) > 2:
            state += tr(
                " (the {theirs}'s top is flat enough to allow {tolerance:g} days' gap)",
                theirs=theirs,
                tolerance=day["tolerance"],
            )
        own, other, ill = (
            amount(height["runs"]),
            amount(height["reference"]),
            sum_label(comparison.pairing.ill),
        )
        own_day, other_day = day["runs"], day["reference"]
        on_average = tr(" (on average, over each run's own peak)") * (comparison.replicates > 1)
        found.append(
            tr(
                "{state}: {ill} reaches {own} on day {own_day:.0f} in the {ours}{on_average}, and "
                "{other} on day {other_day:.0f} in the {theirs}.",
                state=state,
                ill=ill,
                own=own,
                own_day=own_day,
                ours=ours,
                on_average=on_average,
                other=other,
                other_day=other_day,
                theirs=theirs,
            )
        )
    return found


def evidence(comparison: Gaps) -> str:
    """The gap that decides the verdict, beside the tolerance."""
    verdict, (ours, theirs) = comparison.verdict, sides(comparison)
    row, where = _deciding(comparison)
    measure, gap, runs = row["measure"], row["gap"], comparison.replicates
    limit = percent(comparison.tolerance)
    side, share = tr("above") if gap > 0 else tr("below"), percent(abs(gap))
    if measure == PEAK_DAY:
        limit, days = counted(row["tolerance"], "day"), counted(abs(gap), "day")
        found = (
            tr("The {ours} peak {days} later", ours=ours, days=days)
            if gap > 0
            else tr("The {ours} peak {days} earlier", ours=ours, days=days)
        )
    elif pd.isna(row["day"]):
        found = tr(
            "The {ours}' {measure} is {share} {side} the {theirs}'s",
            ours=ours,
            measure=measure_name(measure),
            share=share,
            side=side,
            theirs=theirs,
        )
    else:
        found = tr(
            "On day {day:.0f}, the {ours}' curve of {measure} is {side} the {theirs}'s by {share} "
            "of its peak",
            day=row["day"],
            ours=ours,
            measure=measure,
            side=side,
            theirs=theirs,
            share=share,
        )
    found += where
    if verdict == "agree":
        sure = tr(", even allowing for chance in {runs:,} runs", runs=runs) * (runs > 1)
        return tr(
            "Every curve stays within the tolerance of {limit}{sure}. {found}; no gap is wider.",
            limit=limit,
            sure=sure,
            found=found,
        )
    if verdict == "differ":
        sure = tr(", by more than chance in {runs:,} runs can explain", runs=runs) * (runs > 1)
        return tr(
            "{found}. That exceeds the tolerance of {limit}{sure}.",
            found=found,
            limit=limit,
            sure=sure,
        )
    margin = (row["high"] - row["low"]) / 2
    margin = amount(margin) if measure == PEAK_DAY else percent(margin)
    return tr(
        "{found}, give or take {margin}, so these runs cannot tell whether it is within the "
        "tolerance of {limit}. About {replicates_needed:,} replicates would settle it, unless the "
        "true gap is very near the tolerance.",
        found=found,
        margin=margin,
        limit=limit,
        replicates_needed=comparison.replicates_needed,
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
    name = row["name"]
    return row, tr(" (in {name})", name=name) if row["by"] == "place" else tr(
        " (in stratum {name})", name=name
    )


def headline(comparison: Gaps) -> str:
    ours, theirs = sides(comparison)
    if comparison.verdict == "undecided":
        return tr(
            "Undecided: more runs are needed to compare the {ours} with the {theirs}.",
            ours=ours,
            theirs=theirs,
        )
    if comparison.verdict == "agree":
        return tr("The {ours} and the {theirs} agree.", ours=ours, theirs=theirs)
    return tr("The {ours} and the {theirs} differ.", ours=ours, theirs=theirs)
