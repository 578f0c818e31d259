"""The report of a simulation."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import epimodels
from epimodels import Model, Setup
from epimodels.execution import results
from epimodels.support.errors import so_many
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
            "Over time", [*_curves(summed, setup.model), *_by_stratum(whole), *_vectors(whole)]
        ),
        *by_strain(setup.model, result),
        *more,
        model_section(setup),
    ]
    if summary["r0"] is not None:
        facts.insert(0, ("R0", f"{summary['r0']:.3g}"))
    if isinstance(setup.region, Region) and results.infections(summed) is not None:
        lead.insert(0, headline)
        headline, section = spread(setup.region, result, summary)
        sections.insert(0, section)
    return Page(title, headline, lead, facts, sections)


def how_it_ran(result: xr.Dataset) -> str:
    attrs, days = result.attrs, result.sizes["day"] - 1
    runs = result.sizes["replicate"]
    if "dt" not in attrs:
        many = f" Figures are means of {runs:,} runs." if runs > 1 else ""
        done = (
            "Every event was simulated"
            if attrs["engine"] == "gillespie"
            else "The equations were solved"
        )
        return f"{done} for {days:,} days.{many}"
    steps = round(1 / attrs["dt"])
    space = f" in the space “{attrs['space']}”" if "space" in attrs else ""
    return (
        f"{'One run' if runs == 1 else f'Figures are means of {runs:,} runs'} of {days:,} days on "
        f"the {attrs['engine']} engine{space}, at {so_many(steps, 'step')} a day."
    )


def _outbreak(summed: xr.Dataset) -> tuple[str, list[tuple[str, str]]]:
    days = summed.sizes["day"] - 1
    daily = results.infections(summed)
    infectious = results.select(summed, host=True, infectious=True)
    if daily is None or not infectious:
        return f"The model ran for {days:,} days.", []
    total = daily.sum("day").mean()
    ill = summed[infectious].to_dataarray().sum("variable").mean("replicate").values
    day = int(ill.argmax())
    course = f"peak at {number(ill[day])} on day {day:,}"
    if day in (0, days):
        course = (
            f"are at their highest, {number(ill[day])}, on the {'last' if day else 'first'} day"
        )
    facts = [
        ("Infections", number(total)),
        (f"Peak of {results.sum_label(infectious)}", number(ill[day])),
        ("Peak day", f"{day:,}"),
    ]
    return f"{number(total)} infections in {days:,} days; the infectious {course}.", facts


def _curves(summed: xr.Dataset, model: Model) -> list[str | Figure | Table]:
    band = " Bands hold the middle 95% of runs." if summed.sizes["replicate"] > 1 else ""
    others = results.select(summed, kind="compartment", host=False)
    reservoirs = (model.strains.original if model.strains else model).reservoirs
    groups = {
        "People in each compartment.": results.select(summed, kind="compartment", host=True),
        "New infections each day.": results.select(summed, infection=True, host=True),
        "Vectors in each compartment.": [name for name in others if name not in reservoirs],
        "Pathogen in each reservoir.": [name for name in others if name in reservoirs],
        "The factor on each parameter that drifts.": results.select(summed, kind="factor"),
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
    headers = ["Compartment", "Day 0", "Peak", "Peak day", "Last day"]
    return [*blocks, Table("Compartments, as means over any runs.", headers, rows)]


def _vectors(result: xr.Dataset) -> list[Figure]:
    if results.VECTOR_STRATUM not in result.dims:
        return []
    names = results.select(result, kind="compartment", host=False, dead=False)
    draw = functools.partial(epimodels.plot, result, names, by=results.VECTOR_STRATUM)
    return [Figure("Vectors, by stratum.", draw)]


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
            Figure(f"The infectious, by {by}.", functools.partial(epimodels.plot, result, by=by))
            for by in axes or ["stratum"]
        ),
        Table("Strata.", ["Stratum", "People on day 0", "Infections", "Per 100 people"], rows),
    ]
