"""The parts of a comparison's report that look for a match: other equations, or other values."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from calibration import Filtered, Fit, Ranking
from calibration.comparison import Comparison, Contest, Diagnosis, Tuning
from calibration.comparison.diagnosis.diagnosis import REFERENCES
from calibration.comparison.equivalence import figures
from calibration.comparison.equivalence.wording import percent, sides
from epimodels.display import plots
from epimodels.execution.results import sum_label
from epimodels.support.errors import listed
from epimodels.translation import formatted, marked, tr
from surto.report.page import Figure, Section, Table, span, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REMAINS = {
    "agree": marked("which is within the tolerance"),
    "differ": marked("so even the fitted ODE differs"),
    "undecided": marked("and more runs are needed to tell if that is within the tolerance"),
}


def matching_sentence(found: Diagnosis) -> str:
    """Names an ODE that does match, if one was found."""
    for name, other in found.alternatives.items():
        if other.verdict == "agree":
            return tr(
                "There is an ODE that does match: {references}.", references=tr(REFERENCES[name])
            )
    fitted = found.effective
    if found.verdict == "agree" or not fitted or fitted.comparison.verdict != "agree":
        return ""
    values = listed(_values(fitted.estimates))
    return tr(
        "The same ODE does match {runs} with other values: {values}.",
        runs=_fitted_runs(found),
        values=values,
    )


def _fitted_runs(found: Diagnosis) -> str:
    assert found.effective is not None
    some = found.effective.comparison.replicates < found.comparison.replicates
    return (
        tr("the runs that took off") if some else tr("the {ours}", ours=sides(found.comparison)[0])
    )


def alternatives_section(found: Diagnosis) -> Section | None:
    if not found.alternatives:
        return None
    named = {tr("the reference above"): found.comparison}
    named |= {tr(REFERENCES[name]): other for name, other in found.alternatives.items()}
    named = {name[0].upper() + name[1:]: other for name, other in named.items()}
    rows = [[name, percent(other.widest_gap), tr(other.verdict)] for name, other in named.items()]
    blocks: list[Figure | Table] = [
        Table(
            tr("The same runs and the same test."),
            [tr("Equations"), tr("Widest gap"), tr("Verdict")],
            rows,
        )
    ]
    if all(other.pairing.ill for other in named.values()) and not found.walk.is_foreign:
        draw = functools.partial(_plot_references, found.comparison, named)
        blocks.insert(0, Figure(tr("The infectious, in the runs and in each ODE."), draw))
    return Section(tr("Other equations"), blocks)


def _plot_references(comparison: Comparison, named: Mapping[str, Comparison], ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    times = figures.times(ax, comparison)
    assert comparison.ours.ill is not None
    label = sides(comparison)[0].capitalize()
    plots.band(ax, times, comparison.ours.ill[..., 0], plots.PALETTE[-1], label=label, lw=2.5)
    for colour, (name, other) in zip(plots.PALETTE, named.items(), strict=False):
        assert other.theirs.ill is not None
        ax.plot(times, other.theirs.ill[..., 0].mean(0), "--", color=colour, label=name)
    plots.count_axis(ax, sum_label(comparison.pairing.ill))
    ax.legend(frameon=False)


def effective_section(found: Diagnosis) -> Section | None:
    if (fitted := found.effective) is None:
        return None
    rest = fitted.comparison
    told = tr(
        "The ODE was fitted to {runs}. The widest gap that remains is {widest_gap}, {remains}. "
        "Effective values describe this outbreak, and need not hold with other seeds or "
        "interventions.",
        runs=_fitted_runs(found),
        widest_gap=percent(rest.widest_gap),
        remains=tr(_REMAINS[rest.verdict]),
    )
    rows = [
        [str(name), given, value, span(low, high)]
        for name, given, value, low, high in fitted.estimates.itertuples()
    ]
    blocks: list[str | Figure | Table] = [
        told + tr(" The fit did not converge.") * (not fitted.converged),
        Table(
            tr("The intervals allow for chance in the runs."),
            [tr("Parameter"), tr("Given"), tr("Effective"), tr("95% interval")],
            rows,
        ),
        Figure(tr("The runs, with the fitted ODE dashed."), rest.plot, (7.2, 3.0)),
    ]
    return Section(tr("The nearest ODE"), blocks)


def tuning_section(tuning: Tuning) -> Section:
    blocks: list[str | Figure] = [
        f"{tuning!r} {tuning.comparison.explanation}",
        Figure(tr("The share of runs that reach the target, at the values tried."), tuning.plot),
        Figure(tr("The tuned runs, with the ODE dashed."), tuning.comparison.plot, (7.2, 3.0)),
    ]
    return Section(tr("Tuning the agents to the ODE"), blocks)


def contest_section(rivals: Contest) -> Section:
    rows = [
        [str(name), score, percent(inside), _estimates(rivals.fits[str(name)])]
        for name, score, inside in rivals.scores.itertuples()
    ]
    blocks: list[str | Figure | Table] = [
        repr(rivals),
        Figure(tr("The first series, with each fit's median and 95% band."), rivals.plot),
        Table(
            tr(
                "The continuous ranked probability score (CRPS) is in the data's units, and lower "
                "is better. It is a proper score: false confidence and vagueness both cost."
            ),
            [tr("Fit"), "CRPS", tr("Values in the 95% band"), tr("Estimates")],
            rows,
        ),
    ]
    return Section(tr("Which predicts the data better?"), blocks)


def ranking_section(ranking: Ranking) -> Section:
    rows = [
        [
            str(name),
            with_error(row["log_likelihood"], row["error"]),
            with_error(row["behind"], row["behind_error"]),
            _estimates(ranking.fits[str(name)]),
        ]
        for name, row in ranking.table.iterrows()
    ]
    caption = tr(
        "A higher log-likelihood is better: a lead of 2 makes the data 7 times as likely. The "
        "errors are those of the particle filter."
    )
    table = Table(
        caption, [tr("Engine"), tr("Log-likelihood"), tr("Behind the best"), tr("Estimates")], rows
    )
    return Section(tr("Which explains the data best?"), [ranking.explanation, table])


def _estimates(found: Fit | Filtered) -> str:
    if isinstance(found, Filtered):
        return tr("as given")
    return listed(_values(found.estimates), 6)


def _values(estimates: pd.DataFrame) -> list[str]:
    return [f"{name} = {formatted(x, '.3g')}" for name, x in estimates["value"].items()]
