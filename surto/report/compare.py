"""The report of a comparison."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calibration.comparison import Comparison, Diagnosis
from calibration.comparison.diagnosis import reasons
from calibration.comparison.diagnosis.diagnosis import REFERENCES
from calibration.comparison.diagnosis.evidence import Extinction
from calibration.comparison.equivalence import wording
from calibration.comparison.equivalence.bands import VERDICTS
from calibration.comparison.equivalence.gaps import PEAK_DAY
from calibration.comparison.equivalence.wording import percent, sides
from calibration.comparison.references import mean_fields
from epimodels.display import plots
from epimodels.support.errors import listed
from epimodels.translation import formatted, marked, spanned, tr
from surto.report.matching import alternatives_section, effective_section, matching_sentence
from surto.report.page import Figure, Page, Section, Table
from surto.report.run import how_it_ran

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LOCAL_ROWS = 40
_VIEWS = {
    "given_take_off": marked("Runs that took off"),
    "aligned": marked("Runs that took off, aligned in time"),
}


def compare_page(title: str, found: Diagnosis, more: Sequence[Section] = ()) -> Page:
    comparison = found.comparison
    lead = [found.reason, comparison.explanation, _luck_aside(comparison), matching_sentence(found)]
    sections = [
        _evidence(comparison, [how_it_ran(comparison.runs), *_what_the_ode_is(found)]),
        _causes(found),
        _groups(comparison),
        _small_numbers(comparison, found.extinction),
        alternatives_section(found),
        effective_section(found),
        *more,
    ]
    facts = _facts(comparison)
    if found.causes:
        facts.insert(0, (tr("Largest cause"), tr(reasons.NAMES[found.causes[0]])))
    return Page(title, found.headline, [*filter(None, lead)], facts, [*filter(None, sections)])


def outside_page(title: str, comparison: Comparison, died: Extinction | None) -> Page:
    """For runs that came from elsewhere, which cannot be rerun to find a cause."""
    lead = [comparison.explanation, _luck_aside(comparison)]
    notes = [tr("{runs} came from a file.", runs=wording.counted(comparison.replicates, "run"))]
    sections = [_evidence(comparison, notes), _groups(comparison), _small_numbers(comparison, died)]
    headline, facts = wording.headline(comparison), _facts(comparison)
    return Page(title, headline, [*filter(None, lead)], facts, [*filter(None, sections)])


def _facts(comparison: Comparison) -> list[tuple[str, str]]:
    return [
        (tr("Widest gap"), percent(comparison.widest_gap)),
        (tr("Tolerance"), percent(comparison.tolerance)),
        (tr("Runs"), formatted(comparison.replicates, ",")),
    ]


def _what_the_ode_is(found: Diagnosis) -> list[str]:
    walk = found.walk
    if walk.target is None:
        return [
            tr(
                "The reference is {references}.",
                references=tr(REFERENCES[found.comparison.reference.attrs["closure"]]),
            )
        ]
    notes = []
    if walk.is_foreign:
        sums = found.comparison.pairing.sums.items()
        pairs = "; ".join(
            tr("its {name} with {names}", name=name, names=" + ".join(parts))
            for name, parts in sums
        )
        notes.append(
            tr(
                "The ODE is that of the model “{model}”, pairing {pairs}.",
                model=walk.target.model.name,
                pairs=pairs,
            )
        )
    elif walk.engine.mixing == "per_contact":
        notes.append(tr("The ODE's rate of infection is that per contact times the mean contacts."))
    elif walk.setup.grouping:
        strata = walk.target.strata
        kinds = (
            tr(", between these groups of people: {names}", names=listed(strata.names))
            if strata
            else ""
        )
        notes.append(
            tr("The ODE has the contact matrices that the groups imply{kinds}.", kinds=kinds)
        )
    if not walk.is_foreign and mean_fields.timed_compartments(walk.setup):
        form = (
            tr("Erlang stages")
            if mean_fields.timed_compartments(walk.target)
            else tr("exponential stays")
        )
        notes.append(
            tr(
                "For the durations that agents count down, it has {form} of the same mean.",
                form=form,
            )
        )
    return notes


def _gap_cells(measure: str, row: pd.Series) -> list[object]:
    form = "+.1f" if measure == PEAK_DAY else "+.1%"
    gap, low, high = (formatted(row[key], form) for key in ("gap", "low", "high"))
    limit = (
        wording.counted(row["tolerance"], "day")
        if measure == PEAK_DAY
        else percent(row["tolerance"])
    )
    name = wording.measure_name(measure).capitalize()
    if not pd.isna(row["day"]):
        name = tr("{measure}, day {day:.0f}", measure=measure, day=row["day"])
    band, verdict = spanned(low, high), tr(row["verdict"])
    return [name, row["runs"], row["reference"], gap, band, limit, verdict]


def _gap_headers(comparison: Comparison) -> list[str]:
    ours, theirs = (side[0].upper() + side[1:] for side in sides(comparison))
    return [tr("Measure"), ours, theirs, tr("Gap"), tr("Band"), tr("Tolerance"), tr("Verdict")]


def _evidence(comparison: Comparison, notes: list[str]) -> Section:
    ours, theirs = sides(comparison)
    rows = [_gap_cells(str(name), row) for name, row in comparison.gaps.iterrows()]
    blocks: list[str | Figure | Table] = [
        Figure(
            tr(
                "The {ours}' mean and middle 95%, with the {theirs} dashed.",
                ours=ours,
                theirs=theirs,
            ),
            comparison.plot,
        ),
        Figure(
            tr(
                "The test. Each line is a gap, and its band is what chance could hide. To agree, "
                "every band must stay in the grey strip; to differ, one must leave it altogether."
            ),
            comparison.plot_gaps,
        ),
        Table(
            tr(
                "Gaps are shares of the {theirs}'s peak, each on the day that decides its "
                "verdict. All bands hold together with {confidence} confidence. The peak is each "
                "run's own, averaged; for its day, higher peaks count for more.",
                theirs=theirs,
                confidence=percent(comparison.confidence),
            ),
            _gap_headers(comparison),
            rows,
        ),
        " ".join(notes),
    ]
    return Section(tr("The evidence"), blocks)


def _groups(comparison: Comparison) -> Section | None:
    local = comparison.local_gaps
    if not len(local):
        return None
    local = local.assign(
        grade=local["verdict"].map(VERDICTS.index),
        is_curve=local["day"].notna(),
        excess=local["gap"].abs() / local["tolerance"],
    )
    worst = local.sort_values(["grade", "is_curve", "excess"], ascending=False)
    blocks: list[str | Table] = []
    for by, own in worst.drop_duplicates(["by", "name"]).groupby("by"):
        by, tally = plots.dimension_name(str(by)), own["verdict"].value_counts()
        counts = ", ".join(f"{tr(v)}: {formatted(tally.get(v, 0), ',')}" for v in VERDICTS[::-1])
        shown = own.head(_MOST_LOCAL_ROWS).iterrows()
        rows = [[str(row["name"]), *_gap_cells(row["measure"], row)] for _, row in shown]
        caption = tr("The worst measure in each {by}, worst first. All are in gaps.csv.", by=by)
        headers = [by.capitalize(), *_gap_headers(comparison)]
        blocks += [
            tr("Verdicts by {by} – {counts}.", by=by, counts=counts),
            Table(caption, headers, rows),
        ]
    groups = tr(" and ").join(map(plots.dimension_name, comparison.pairing.groups))
    return Section(tr("By {groups}", groups=groups), blocks)


def _causes(found: Diagnosis) -> Section | None:
    if not found.stops:
        return None
    comparison = found.comparison
    told = [
        tr(
            "{cause}, {share:.0%} of the gap. ",
            cause=tr(reasons.NAMES[cause]),
            share=found.shares["share"][cause],
        )
        + reasons.reason(found, cause)
        for cause in found.causes[len(found.leading_causes) :]
    ]
    rows: list[list[object]] = []
    for _, change, course in found.stops:
        peak = np.full(1, np.nan) if course.ill is None else course.ill[..., 0].mean(0)
        day = None if course.ill is None else course.days[peak.argmax()]
        size = None if course.infected is None else course.infected[:, -1, 0].mean()
        rows.append([change, peak.max(), day, size])
    if found.walk.is_foreign and found.walk.engine.mixing == "per_contact":
        told.append(
            tr(
                "Once mixed, the agents infect at the rate that gives the ODE's own R0, so any "
                "effect of their time step is counted with who meets whom."
            )
        )
    blocks: list[str | Figure | Table] = [
        tr(
            "The {ours} were turned into the ODE one change at a time, and each cause was given "
            "the part of the gap that its change closed. Causes act on one another, so the shares "
            "depend on the order of the changes, which is that of the table. A negative share "
            "marks a cause that hides part of the gap.",
            ours=sides(comparison)[0],
        ),
        Figure(
            tr("Shares of the gap, with 95% intervals."),
            functools.partial(_plot_shares, found.shares),
            (plots.FIGURE_SIZE[0], 0.9 + 0.42 * len(found.shares)),
        ),
        *told,
        Table(
            tr(
                "The mean curve after each change. Each row keeps the changes above it, and the "
                "last is the ODE."
            ),
            [tr("Change"), tr("Peak"), tr("Peak day"), tr("Final size")],
            rows,
        ),
    ]
    return Section(tr("Where the gap comes from"), blocks)


def _plot_shares(shares: pd.DataFrame, ax: "Axes") -> None:
    ax, (share, low, high) = plots.styled_axes(ax), 100 * shares.to_numpy().T
    labels = [
        f"{tr(reasons.NAMES[cause])}\n{round(x)}% ({spanned(round(a), round(b))})"
        for cause, x, a, b in zip(shares.index, share, low, high, strict=True)
    ]
    ax.barh(labels, share, 0.6, xerr=(high - low) / 2, color=plots.PALETTE[5], capsize=3)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.grid(visible=False, axis="y")
    ax.invert_yaxis()
    ax.xaxis.set_major_formatter("{x:.0f}%")


def _luck_aside(comparison: Comparison) -> str:
    """The first view, if any, in which the runs agree after all."""
    told = {
        "given_take_off": tr("Leave out the runs that die out, and the rest agree"),
        "aligned": tr("Take the runs that take off and line them up in time, and they agree"),
    }
    views = comparison.without_luck
    agreeing = [name for name, view in views.items() if view.verdict == "agree"]
    if comparison.verdict == "agree" or not agreeing:
        return ""
    return tr("{told} with the {theirs}.", told=told[agreeing[0]], theirs=sides(comparison)[1])


def _small_numbers(comparison: Comparison, died: Extinction | None) -> Section | None:
    blocks: list[str | Figure | Table] = [reasons.extinction(died)] if died else []
    if views := comparison.without_luck:
        named = {tr("All runs"): comparison} | {
            tr(_VIEWS[name]): view for name, view in views.items()
        }
        rows = [[n, c.replicates, percent(c.widest_gap), tr(c.verdict)] for n, c in named.items()]
        caption = tr(
            "A run has died out if it ends with no cases and under a tenth of the ODE's "
            "infections. Aligning also hides any delay that all runs share, and its band takes "
            "each run's shift as known."
        )
        blocks.append(
            Table(caption, [tr("Compared"), tr("Runs"), tr("Widest gap"), tr("Verdict")], rows)
        )
        moved = tr(" A run that was late is moved earlier, and so starts part of the way along.")
        blocks += [
            Figure(f"{tr(_VIEWS[name])}.{moved * (name == 'aligned')}", view.plot, (7.2, 3.0))
            for name, view in views.items()
        ]
    return Section(tr("Chance at the start"), blocks) if blocks else None
