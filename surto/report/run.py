"""The report of a simulation."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import epimodels
from epimodels import Model, Setup
from epimodels.display.plots import dimension_name
from epimodels.execution import results
from epimodels.support.errors import so_many
from epimodels.translation import formatted, tr
from metapop import Region
from surto.report.model import model_section, r0_sentence
from surto.report.page import Figure, Page, Section, Table, number
from surto.report.places import spread
from surto.report.strains import by_strain, over_strains


def run_page(
    title: str,
    setup: Setup,
    result: xr.Dataset,
    summary: dict[str, Any],
    more: Sequence[Section] = (),
    findings: Sequence[str] = (),
) -> Page:
    whole = over_strains(setup.model, result)
    summed = results.total(whole)
    headline, facts = _outbreak(summed)
    lead = [*findings, how_it_ran(result), r0_sentence(setup.model, summary)]
    sections = [
        Section(
            tr("Over time"), [*_curves(summed, setup.model), *_by_stratum(whole), *_vectors(whole)]
        ),
        *by_strain(setup.model, result),
        *more,
        model_section(setup),
    ]
    if summary["r0"] is not None:
        facts.insert(0, ("R0", formatted(summary["r0"], ".3g")))
    if isinstance(setup.region, Region) and results.infections(summed) is not None:
        lead.insert(0, headline)
        headline, section = spread(setup.region, result, summary)
        sections.insert(0, section)
    return Page(title, headline, lead, facts, sections)


def how_it_ran(result: xr.Dataset) -> str:
    attrs, days = result.attrs, result.sizes["day"] - 1
    runs = result.sizes["replicate"]
    if "dt" not in attrs:
        many = tr(" Figures are means of {runs:,} runs.", runs=runs) if runs > 1 else ""
        done = (
            tr("Every event was simulated")
            if attrs["engine"] == "gillespie"
            else tr("The equations were solved")
        )
        return tr("{done} for {days:,} days.{many}", done=done, days=days, many=many)
    steps = round(1 / attrs["dt"])
    space = tr(" in the space “{space}”", space=attrs["space"]) if "space" in attrs else ""
    many = tr("One run") if runs == 1 else tr("Figures are means of {runs:,} runs", runs=runs)
    return tr(
        "{many} of {days:,} days on the {engine} engine{space}, at {steps} a day.",
        many=many,
        days=days,
        engine=attrs["engine"],
        space=space,
        steps=so_many(steps, "step"),
    )


def _outbreak(summed: xr.Dataset) -> tuple[str, list[tuple[str, str]]]:
    days = summed.sizes["day"] - 1
    daily = results.infections(summed)
    infectious = results.select(summed, host=True, infectious=True)
    if daily is None or not infectious:
        return tr("The model ran for {days:,} days.", days=days), []
    total = daily.sum("day").mean()
    ill = summed[infectious].to_dataarray().sum("variable").mean("replicate").values
    day = int(ill.argmax())
    peak = number(ill[day])
    course = tr("peak at {peak} on day {day:,}", peak=peak, day=day)
    if day == days:
        course = tr("are at their highest, {peak}, on the last day", peak=peak)
    elif day == 0:
        course = tr("are at their highest, {peak}, on the first day", peak=peak)
    facts = [
        (tr("Infections"), number(total)),
        (tr("Peak of {infectious}", infectious=results.sum_label(infectious)), peak),
        (tr("Peak day"), formatted(day, ",")),
    ]
    return tr(
        "{total} infections in {days:,} days; the infectious {course}.",
        total=number(total),
        days=days,
        course=course,
    ), facts


def _curves(summed: xr.Dataset, model: Model) -> list[str | Figure | Table]:
    band = tr(" Bands hold the middle 95% of runs.") if summed.sizes["replicate"] > 1 else ""
    others = results.select(summed, kind="compartment", host=False)
    reservoirs = (model.strains.original if model.strains else model).reservoirs
    groups = {
        tr("People in each compartment."): results.select(summed, kind="compartment", host=True),
        tr("New infections each day."): results.select(summed, infection=True, host=True),
        tr("Vectors in each compartment."): [name for name in others if name not in reservoirs],
        tr("Pathogen in each reservoir."): [name for name in others if name in reservoirs],
        tr("The factor on each parameter that drifts."): results.select(summed, kind="factor"),
    }
    blocks: list[str | Figure | Table] = [
        Figure(caption + band, functools.partial(epimodels.plot, summed, names))
        for caption, names in groups.items()
        if names
    ]
    rows = []
    for name in results.select(summed, kind="compartment"):
        mean = summed[name].mean("replicate").values
        rows.append([name, mean[0], mean.max(), np.argmax(mean), mean[-1]])
    headers = [tr("Compartment"), tr("Day 0"), tr("Peak"), tr("Peak day"), tr("Last day")]
    return [*blocks, Table(tr("Compartments, as means over any runs."), headers, rows)]


def _vectors(result: xr.Dataset) -> list[Figure]:
    if results.VECTOR_STRATUM not in result.dims:
        return []
    names = results.select(result, kind="compartment", host=False, dead=False)
    draw = functools.partial(epimodels.plot, result, names, by=results.VECTOR_STRATUM)
    return [Figure(tr("Vectors, by stratum."), draw)]


def _by_stratum(result: xr.Dataset) -> list[Figure | Table]:
    daily = results.infections(results.total(result, keep=("stratum",)))
    if "stratum" not in result.dims or daily is None:
        return []
    hosts = results.select(result, kind="compartment", host=True)
    people = results.total(result[hosts].isel(day=0), keep=("stratum",)).to_dataarray()
    sizes, cases = people.sum("variable").mean("replicate"), daily.sum("day").mean("replicate")
    columns = result["stratum"], sizes, cases, 100 * cases / sizes.where(sizes > 0)
    rows = list(zip(*(column.values.tolist() for column in columns), strict=True))
    axes = [str(name) for name in result["stratum"].coords if name != "stratum"]
    return [
        *(
            Figure(
                tr("The infectious, by {by}.", by=dimension_name(by)),
                functools.partial(epimodels.plot, result, by=by),
            )
            for by in axes or ["stratum"]
        ),
        Table(
            tr("Strata."),
            [tr("Stratum"), tr("People on day 0"), tr("Infections"), tr("Per 100 people")],
            rows,
        ),
    ]
