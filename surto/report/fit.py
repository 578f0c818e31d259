"""The report of a fit."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from calibration import Filtered, Fit
from calibration.problem.unknowns import BY_DAY, BY_PLACE
from epimodels import ComputeError, InputError, UndefinedError
from epimodels.display import plots
from surto.report.model import model_section, r0_sentence
from surto.report.page import Figure, Page, Section, Table, number, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "mle": "maximum likelihood",
    "nuts": "drawing from the posterior with the No-U-Turn sampler",
    "if2": "maximum likelihood, with iterated filtering",
    "pmmh": "drawing from the posterior with particle marginal Metropolis-Hastings",
    "abc": "approximate Bayesian computation",
}
_DIAGNOSTICS = {
    "starts": "Starts",
    "starts_agreeing": "Starts that reached the best optimum",
    "degrees_of_freedom": "Effective number of unknowns",
    "intervals": "Source of the intervals",
    "r_hat": "Largest R-hat",
    "ess": "Smallest effective sample size",
    "divergences": "Divergences",
    "failed_solves": "Runs that failed, and were rejected",
    "generations": "Generations",
    "simulations": "Simulations",
    "tolerance": "Distance reached",
    "acceptance": "Share of proposals kept",
    "particles": "Particles in each filter",
    "log_likelihood_error": "Monte Carlo error of the log-likelihood",
    "blocks": "Blocks of places, filtered apart",
    "blocks_are_exact": "The blocks are exact, as no links join them",
}
_HEADERS = {
    "value": "Estimate",
    "low": "Low",
    "high": "High",
    "r_hat": "R-hat",
    "ess": "Effective size",
}
_GROUPS_SHOWN = 4
_PLURALS = {"place": "places", "stratum": "strata"}
# A band that holds fewer of the data than this is too narrow to pass without a word.
_POOR_COVER = 0.85


def _with_interval(value: Any, low: Any, high: Any) -> str:
    return f"{number(value)} ({number(low)} to {number(high)})"


def fit_page(
    title: str,
    fit: Fit,
    summary: dict[str, Any],
    projections: Mapping[str, xr.Dataset] | None = None,
    filtered: Filtered | None = None,
) -> Page:
    single = [str(name) for name in fit.best if not fit.best[name].ndim]
    values = [f"{name} = {number(fit.best[name])}" for name in single]
    headline = f"The data are best explained by {', '.join(values[:4])}."
    if not fit.converged:
        headline = "The fit did not converge, so do not rely on these estimates."
    method = _METHODS.get(fit.method, fit.method)
    lead = [
        *(fault[0].upper() + fault[1:] for fault in fit.faults),
        f"{len(fit.rows):,} observed values were fitted by {method}. {_cover(fit)}",
        r0_sentence(fit.setup.model, summary),
    ]
    facts = [("R0", number(summary["r0"]))]
    if "r0_low" in summary:
        span = f"{summary['r0_low']:.3g} to {summary['r0_high']:.3g}"
        lead[-1] += f" Its 95% interval is {span}."
        facts.append(("R0, 95% interval", span))
    if fit.diagnostics.get("blocks_are_exact") is False:
        lead.insert(-1, "Linked places were filtered in blocks, so the fit is an approximation.")
    if fit.log_likelihood is not None:
        error = fit.diagnostics.get("log_likelihood_error", 0)
        facts.append(("Log-likelihood", with_error(fit.log_likelihood, error)))
    if fit.aic is not None:
        facts.append(("AIC", f"{fit.aic:,.1f}"))
    sections = [_data_section(fit), _estimates_section(fit, single)]
    if filtered and (over_time := _rt_section(filtered)):
        sections.append(over_time)
    if projections:
        sections.append(_projections_section(fit, projections, summary["projections"]))
    return Page(
        title, headline, lead, facts, [*sections, _checks_section(fit), model_section(fit.setup)]
    )


def _cover(fit: Fit) -> str:
    share = fit.rows["observed"].between(fit.rows["low"], fit.rows["high"]).mean()
    doubt = (
        " The data scatter more than this model and noise allow, so the intervals are too narrow."
    )
    return f"{share:.0%} of them lie in the 95% predictive band." + doubt * bool(
        share < _POOR_COVER
    )


def _span_sentence(rows: pd.DataFrame) -> str:
    """What is left of an observation within the run."""
    lengths, of = rows["period"], rows["of"].iloc[0]
    before = (lengths - 1).clip(lower=0)
    if "date" in rows:
        first = (rows["date"] - pd.to_timedelta(before, "D")).min()
        span = f"from {first:%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}"
    else:
        span = f"from day {(rows['day'] - before).min()} to {rows['day'].max()}"
    total = f", add up to {number(rows['observed'].sum())} and" if lengths.any() else ","
    return f"The values of {of} that were fitted, {len(rows):,} in all{total} run {span}."


def _data_section(fit: Fit) -> Section:
    figures: list[Any] = []
    for series, rows in fit.rows.groupby("series"):
        figures.append(_span_sentence(rows))
        of, draw = rows["of"].iloc[0], functools.partial(fit.plot, series)
        largest = {
            kind: rows.groupby(kind)["observed"].sum().nlargest(_GROUPS_SHOWN).index
            for kind in _PLURALS
            if kind in rows
        }
        several = {kind: names for kind, names in largest.items() if len(names) > 1}
        only = "".join(
            f" in {names[0]}" for names in largest.values() if len(names) == 1 and names[0]
        )
        over = " and ".join(_PLURALS[kind] for kind in several)
        ending = f", summed over the observed {over}." if several else ": data and fitted model."
        figures.append(Figure(f"{of}{only}{ending}", draw))
        figures += [
            Figure(f"{of} in {name}.", functools.partial(draw, **{kind: name}), (7.2, 2.6))
            for kind, names in several.items()
            for name in names
        ]
    return Section("The fit", figures)


def _rt_section(found: Filtered) -> Section | None:
    """In the places with the most cases; None where the model or the engine has no Rt."""
    totals = found.rows.groupby("place")["observed"].sum()
    known = totals.index.intersection(found.setup.places if found.setup.region else [])
    places = [*totals[known].nlargest(_GROUPS_SHOWN).index] if found.setup.region else [None]
    try:
        found.rt()
    except (UndefinedError, ComputeError, InputError):
        return None
    figures = [
        Figure(
            f"Rt{f' in {place}' if place else ''}: how many people a case infects, as the "
            "outbreak goes on. The band holds 95% of the runs that agree with the data, at the "
            "estimates.",
            functools.partial(found.plot_rt, place=place),
            (7.2, 2.8),
        )
        for place in places
    ]
    return Section("The reproduction number over time", figures) if figures else None


def _estimates_section(fit: Fit, single: list[str]) -> Section:
    headers = ["Unknown", *(_HEADERS.get(column, column) for column in fit.estimates)]
    rows = list(fit.estimates.loc[single].itertuples())
    blocks: list[Any] = [Table("Estimates, with 95% intervals.", headers, rows)]
    for name in single:
        for suffix, how in (BY_DAY, "over time"), (BY_PLACE, "by place"):
            if name + suffix in fit.best:
                draw = functools.partial(fit.plot_unknown, name)
                blocks.append(Figure(f"{name} {how}, with 95% intervals.", draw))
    if local := list(fit.estimates.drop(single).iloc[:, :3].itertuples()):
        blocks.append(Table("Values by place and by day", headers[:4], local, folded=True))
    if fit.draws.sizes["draw"] >= 20:
        is_optimum = fit.method in ("mle", "if2")
        source = "an approximation around the optimum" if is_optimum else "the posterior"
        side = min(7.2, 2.4 + 1.2 * len(single))
        caption = f"Draws from {source}. A thin cloud shows two unknowns that trade off."
        blocks.append(Figure(caption, fit.plot_pairs, (7.2, side)))
    return Section("The unknowns", blocks)


def _checks_section(fit: Fit) -> Section:
    figures = [
        Figure(
            f"Residuals of {of}. With the right model and noise they show no pattern, and 95% lie "
            "in the shaded strip.",
            functools.partial(fit.plot_residuals, series),
            (7.2, 2.8),
        )
        for series, of in fit.rows.groupby("series")["of"].first().items()
    ]
    rows = [(_DIAGNOSTICS.get(name, name), value) for name, value in fit.diagnostics.items()]
    return Section("Checks", [*figures, Table("The search.", ["Measure", "Value"], rows)])


def _plot_projections(
    runs: Mapping[str, xr.Dataset], of: str, last_day: int, *, ax: "Axes"
) -> None:
    plots.styled_axes(ax)
    for index, (name, run) in enumerate(runs.items()):
        is_flow = run[of].attrs["kind"] != "compartment"
        times, colour = plots.time_axis(ax, run, is_flow), plots.PALETTE[index % len(plots.PALETTE)]
        low, middle, high = np.quantile(run[of].values[:, is_flow:], [0.025, 0.5, 0.975], axis=0)
        ax.fill_between(times[is_flow:], low, high, color=colour, alpha=0.18, linewidth=0)
        ax.plot(times[is_flow:], middle, color=colour, label=plots.literal(name))
    ax.axvline(
        times[min(last_day, len(times) - 1)], color="grey", linestyle=":", label="End of the data"
    )
    plots.count_axis(ax, of + " per day" * is_flow)
    ax.legend(frameon=False)


def _projections_section(
    fit: Fit, runs: Mapping[str, xr.Dataset], outcomes: dict[str, Any]
) -> Section:
    blocks: list[Any] = [
        "Each replicate takes another draw of the unknowns, and all projections share the draws. "
        "These are the model's own numbers, before any under-reporting or delay."
        + " Each starts afresh on day 0, and does not follow this outbreak's own path."
        * fit.engine.is_random
    ]
    for of in map(str, next(iter(runs.values()))):
        draw = functools.partial(_plot_projections, runs, of, int(fit.rows["day"].max()))
        blocks.append(Figure(f"{of}: the median and the middle 95%.", draw))
    rows = [
        [name, *(_with_interval(**each) for each in found.values())]
        for name, found in outcomes.items()
    ]
    if rows:
        blocks.append(
            Table("From day 0, with 95% intervals.", ["Projection", "Infections", "Averted"], rows)
        )
    return Section("Projections", blocks)
