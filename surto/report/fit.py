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
from epimodels.execution import results
from epimodels.support.errors import listed
from epimodels.translation import formatted, marked, spanned, tr
from surto.report.model import model_section, r0_sentence
from surto.report.page import Figure, Page, Section, Table, number, span, with_error
from surto.report.strains import by_strain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AS_FITTED = marked("as fitted")
_METHODS = {
    "mle": marked("maximum likelihood"),
    "nuts": marked("drawing from the posterior with the No-U-Turn sampler"),
    "if2": marked("maximum likelihood, with iterated filtering"),
    "pmmh": marked("drawing from the posterior with particle marginal Metropolis-Hastings"),
    "abc": marked("approximate Bayesian computation"),
}
_DIAGNOSTICS = {
    "starts": marked("Starts"),
    "starts_agreeing": marked("Starts that reached the best optimum"),
    "degrees_of_freedom": marked("Effective number of unknowns"),
    "intervals": marked("Source of the intervals"),
    "r_hat": marked("Largest R-hat"),
    "ess": marked("Smallest effective sample size"),
    "divergences": marked("Divergences"),
    "failed_solves": marked("Runs that failed, and were rejected"),
    "generations": marked("Generations"),
    "simulations": marked("Simulations"),
    "tolerance": marked("Distance reached"),
    "acceptance": marked("Share of proposals kept"),
    "particles": marked("Particles in each filter"),
    "log_likelihood_error": marked("Monte Carlo error of the log-likelihood"),
    "blocks": marked("Blocks of places, filtered apart"),
    "blocks_are_exact": marked("The blocks are exact, as no links join them"),
}
_HEADERS = {
    "value": marked("Estimate"),
    "low": marked("Low"),
    "high": marked("High"),
    "r_hat": marked("R-hat"),
    "ess": marked("Effective size"),
}
_GROUPS_SHOWN = 4
_PLURALS = {"place": marked("places"), "stratum": marked("strata")}
# A band that holds fewer of the data than this is too narrow to pass without a word.
_POOR_COVER = 0.85


def _with_interval(value: Any, low: Any, high: Any) -> str:
    return f"{number(value)} ({span(low, high)})"


def fit_page(
    title: str,
    fit: Fit,
    summary: dict[str, Any],
    projections: Mapping[str, xr.Dataset] | None = None,
    filtered: Filtered | None = None,
) -> Page:
    values = [f"{name} = {number(fit.best[name])}" for name in _single(fit)]
    headline = tr("The data are best explained by {names}.", names=listed(values[:4]))
    if not fit.converged:
        headline = tr("The fit did not converge, so do not rely on these estimates.")
    method = tr(_METHODS.get(fit.method, fit.method))
    lead = [
        *(fault[0].upper() + fault[1:] for fault in fit.faults),
        tr(
            "{count:,} observed values were fitted by {method}. {cover}",
            count=len(fit.rows),
            method=method,
            cover=_cover(fit),
        ),
        r0_sentence(fit.setup.model, summary),
    ]
    facts = [("R0", "–" if summary["r0"] is None else formatted(summary["r0"], ".3g"))]
    if "r0_low" in summary:
        interval = spanned(summary["r0_low"], summary["r0_high"], ".3g")
        lead[-1] += tr(" Its 95% interval is {interval}.", interval=interval)
        facts.append((tr("R0, 95% interval"), interval))
    if fit.diagnostics.get("blocks_are_exact") is False:
        lead.insert(
            -1, tr("Linked places were filtered in blocks, so the fit is an approximation.")
        )
    if fit.log_likelihood is not None:
        error = fit.diagnostics.get("log_likelihood_error", 0)
        facts.append((tr("Log-likelihood"), with_error(fit.log_likelihood, error)))
    if fit.aic is not None:
        facts.append(("AIC", formatted(fit.aic, ",.1f")))
    sections = [_data_section(fit), estimates_section(fit), *by_strain(fit.setup.model, fit.result)]
    if filtered and (over_time := _rt_section(filtered)):
        sections.append(over_time)
    if projections:
        sections.append(_projections_section(fit, projections, summary["projections"]))
    return Page(
        title, headline, lead, facts, [*sections, _checks_section(fit), model_section(fit.setup)]
    )


def share_in_band(fit: Fit) -> float:
    return fit.rows["observed"].between(fit.rows["low"], fit.rows["high"]).mean()


def _cover(fit: Fit) -> str:
    share = share_in_band(fit)
    doubt = tr(
        " The data scatter more than this model and noise allow, so the intervals are too narrow."
    )
    return tr("{share:.0%} of them lie in the 95% predictive band.", share=share) + doubt * bool(
        share < _POOR_COVER
    )


def _span_sentence(rows: pd.DataFrame) -> str:
    """What is left of an observation within the run."""
    lengths, of = rows["period"], rows["of"].iloc[0]
    before = (lengths - 1).clip(lower=0)
    if "date" in rows:
        first = (rows["date"] - pd.to_timedelta(before, "D")).min()
        last = rows["date"].max()
        times = tr("from {first:%Y-%m-%d} to {last:%Y-%m-%d}", first=first, last=last)
    else:
        first, last = (rows["day"] - before).min(), rows["day"].max()
        times = tr("from day {first} to {last}", first=first, last=last)
    total = (
        tr(", add up to {count} and", count=number(rows["observed"].sum()))
        if lengths.any()
        else ","
    )
    return tr(
        "The values of {of} that were fitted, {count:,} in all{total} run {times}.",
        of=of,
        count=len(rows),
        total=total,
        times=times,
    )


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
        only = "".join(_in(names[0]) for names in largest.values() if len(names) == 1)
        over = tr(" and ").join(tr(_PLURALS[kind]) for kind in several)
        ending = (
            tr(", summed over the observed {over}.", over=over)
            if several
            else tr(": data and fitted model.")
        )
        figures.append(Figure(f"{of}{only}{ending}", draw))
        figures += [
            Figure(f"{of}{_in(name)}.", functools.partial(draw, **{kind: name}), (7.2, 2.6))
            for kind, names in several.items()
            for name in names
        ]
    return Section(tr("The fit"), figures)


def _in(place: str | None) -> str:
    return tr(" in {place}", place=place) if place else ""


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
            tr(
                "Rt{where}: how many people a case infects, as the outbreak goes on. The band "
                "holds 95% of the runs that agree with the data, at the estimates.",
                where=_in(place),
            ),
            functools.partial(found.plot_rt, place=place),
            (7.2, 2.8),
        )
        for place in places
    ]
    return Section(tr("The reproduction number over time"), figures) if figures else None


def _single(fit: Fit) -> list[str]:
    """The unknowns that are one number, and not one for each place or day."""
    return [str(name) for name in fit.best if not fit.best[name].ndim]


def estimates_section(fit: Fit) -> Section:
    single = _single(fit)
    headers = [tr("Unknown"), *(tr(_HEADERS.get(column, column)) for column in fit.estimates)]
    rows = list(fit.estimates.loc[single].itertuples())
    blocks: list[Any] = [Table(tr("Estimates, with 95% intervals."), headers, rows)]
    for name in single:
        for suffix, how in (BY_DAY, tr("over time")), (BY_PLACE, tr("by place")):
            if name + suffix in fit.best:
                draw = functools.partial(fit.plot_unknown, name)
                blocks.append(
                    Figure(tr("{name} {how}, with 95% intervals.", name=name, how=how), draw)
                )
    if local := list(fit.estimates.drop(single).iloc[:, :3].itertuples()):
        blocks.append(Table(tr("Values by place and by day"), headers[:4], local, folded=True))
    if fit.draws.sizes["draw"] >= 20:
        is_optimum = fit.method in ("mle", "if2")
        source = tr("an approximation around the optimum") if is_optimum else tr("the posterior")
        side = min(7.2, 2.4 + 1.2 * len(single))
        caption = tr(
            "Draws from {source}. A thin cloud shows two unknowns that trade off.", source=source
        )
        blocks.append(Figure(caption, fit.plot_pairs, (7.2, side)))
    return Section(tr("The unknowns"), blocks)


def _checks_section(fit: Fit) -> Section:
    figures = [
        Figure(
            tr(
                "Residuals of {of}. With the right model and noise they show no pattern, and 95% "
                "lie in the shaded strip.",
                of=of,
            ),
            functools.partial(fit.plot_residuals, series),
            (7.2, 2.8),
        )
        for series, of in fit.rows.groupby("series")["of"].first().items()
    ]
    rows = [
        (tr(_DIAGNOSTICS.get(name, name)), tr(value) if isinstance(value, str) else value)
        for name, value in fit.diagnostics.items()
    ]
    return Section(
        tr("Checks"), [*figures, Table(tr("The search."), [tr("Measure"), tr("Value")], rows)]
    )


def _projection(name: str) -> str:
    return tr(name) if name == AS_FITTED else name


def _plot_projections(
    runs: Mapping[str, xr.Dataset], of: str, last_day: int, *, ax: "Axes"
) -> None:
    plots.styled_axes(ax)
    for index, (name, run) in enumerate(runs.items()):
        is_flow = run[of].attrs["kind"] != "compartment"
        times, colour = plots.time_axis(ax, run, is_flow), plots.PALETTE[index % len(plots.PALETTE)]
        low, middle, high = np.quantile(run[of].values[:, is_flow:], [0.025, 0.5, 0.975], axis=0)
        ax.fill_between(times[is_flow:], low, high, color=colour, alpha=0.18, linewidth=0)
        ax.plot(times[is_flow:], middle, color=colour, label=plots.literal(_projection(name)))
    ax.axvline(
        times[min(last_day, len(times) - 1)],
        color="grey",
        linestyle=":",
        label=tr("End of the data"),
    )
    plots.count_axis(ax, of + tr(" per day") * is_flow)
    ax.legend(frameon=False)


def _projections_section(
    fit: Fit, runs: Mapping[str, xr.Dataset], outcomes: dict[str, Any]
) -> Section:
    blocks: list[Any] = [
        tr(
            "Each replicate takes another draw of the unknowns, and all projections share the "
            "draws. These are the model's own numbers, before any under-reporting or delay."
        )
        + tr(" Each starts afresh on day 0, and does not follow this outbreak's own path.")
        * fit.engine.is_random
    ]
    first, observed = next(iter(runs.values())), " + ".join(fit.rows["of"].unique()).split(" + ")
    copies = results.select(first, infection=True) if fit.setup.model.strains else ()
    for of in (str(name) for name in first if name in observed or name not in copies):
        draw = functools.partial(_plot_projections, runs, of, int(fit.rows["day"].max()))
        blocks.append(Figure(tr("{of}: the median and the middle 95%.", of=of), draw))
    rows = [
        [_projection(name), *(_with_interval(**each) for each in found.values())]
        for name, found in outcomes.items()
    ]
    if rows:
        blocks.append(
            Table(
                tr("From day 0, with 95% intervals."),
                [tr("Projection"), tr("Infections"), tr("Averted")],
                rows,
            )
        )
    return Section(tr("Projections"), blocks)
