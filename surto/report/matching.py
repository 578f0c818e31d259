"""The parts of a comparison's report that look for a match: other equations, or other values."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

from calibration import Filtered, Fit, Ranking
from calibration.comparison import Comparison, Contest, Diagnosis, Tuning
from calibration.comparison.diagnosis.diagnosis import REFERENCES
from calibration.comparison.equivalence import figures
from calibration.comparison.equivalence.wording import percent, sides
from epimodels.display import plots
from epimodels.execution.results import sum_label
from epimodels.support.errors import listed
from surto.report.page import Figure, Section, Table, number, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REMAINS = {
    "agree": "which is within the tolerance",
    "differ": "so even the fitted ODE differs",
    "undecided": "and more runs are needed to tell if that is within the tolerance",
}


def matching_sentence(found: Diagnosis) -> str:
    """Names an ODE that does match, if one was found."""
    for name, other in found.alternatives.items():
        if other.verdict == "agree":
            return f"There is an ODE that does match: {REFERENCES[name]}."
    fitted = found.effective
    if found.verdict == "agree" or not fitted or fitted.comparison.verdict != "agree":
        return ""
    values = ", ".join(f"{name} = {x:.3g}" for name, x in fitted.estimates["value"].items())
    return f"The same ODE does match {_fitted_runs(found)} with other values: {values}."


def _fitted_runs(found: Diagnosis) -> str:
    assert found.effective is not None
    some = found.effective.comparison.replicates < found.comparison.replicates
    return "the runs that took off" if some else f"the {sides(found.comparison)[0]}"


def alternatives_section(found: Diagnosis) -> Section | None:
    if not found.alternatives:
        return None
    named = {"the reference above": found.comparison}
    named |= {REFERENCES[name]: other for name, other in found.alternatives.items()}
    named = {name[0].upper() + name[1:]: other for name, other in named.items()}
    rows = [[name, percent(other.widest_gap), other.verdict] for name, other in named.items()]
    blocks: list[Figure | Table] = [
        Table("The same runs and the same test.", ["Equations", "Widest gap", "Verdict"], rows)
    ]
    if all(other.pairing.ill for other in named.values()) and not found.walk.is_foreign:
        draw = functools.partial(_plot_references, found.comparison, named)
        blocks.insert(0, Figure("The infectious, in the runs and in each ODE.", draw))
    return Section("Other equations", blocks)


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
    told = (
        f"The ODE was fitted to {_fitted_runs(found)}. The widest gap that remains is "
        f"{percent(rest.widest_gap)}, {_REMAINS[rest.verdict]}. Effective values describe this "
        "outbreak, and need not hold with other seeds or interventions."
    )
    rows = [
        [str(name), given, value, f"{number(low)} to {number(high)}"]
        for name, given, value, low, high in fitted.estimates.itertuples()
    ]
    blocks: list[str | Figure | Table] = [
        told + " The fit did not converge." * (not fitted.converged),
        Table(
            "The intervals allow for chance in the runs.",
            ["Parameter", "Given", "Effective", "95% interval"],
            rows,
        ),
        Figure("The runs, with the fitted ODE dashed.", rest.plot, (7.2, 3.0)),
    ]
    return Section("The nearest ODE", blocks)


def tuning_section(tuning: Tuning) -> Section:
    blocks: list[str | Figure] = [
        f"{tuning!r} {tuning.comparison.explanation}",
        Figure("The share of runs that reach the target, at the values tried.", tuning.plot),
        Figure("The tuned runs, with the ODE dashed.", tuning.comparison.plot, (7.2, 3.0)),
    ]
    return Section("Tuning the agents to the ODE", blocks)


def contest_section(rivals: Contest) -> Section:
    rows = [
        [str(name), score, percent(inside), _estimates(rivals.fits[str(name)])]
        for name, score, inside in rivals.scores.itertuples()
    ]
    blocks: list[str | Figure | Table] = [
        repr(rivals),
        Figure("The first series, with each fit's median and 95% band.", rivals.plot),
        Table(
            "The continuous ranked probability score (CRPS) is in the data's units, and lower is "
            "better. It is a proper score: false confidence and vagueness both cost.",
            ["Fit", "CRPS", "Values in the 95% band", "Estimates"],
            rows,
        ),
    ]
    return Section("Which predicts the data better?", blocks)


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
    caption = (
        "A higher log-likelihood is better: a lead of 2 makes the data 7 times as likely. The "
        "errors are those of the particle filter."
    )
    table = Table(caption, ["Engine", "Log-likelihood", "Behind the best", "Estimates"], rows)
    return Section("Which explains the data best?", [ranking.explanation, table])


def _estimates(found: Fit | Filtered) -> str:
    if isinstance(found, Filtered):
        return "as given"
    return listed((f"{name} = {x:.3g}" for name, x in found.estimates["value"].items()), 6)
