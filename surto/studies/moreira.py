"""Moreira (2012): dengue in one isolated town, then carried across Bahia by weekly buses."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

import epimodels
import metapop
from epimodels import InputError, Ode, Setup
from epimodels.catalogue import pinho_dengue
from epimodels.execution import results
from epimodels.support import progress
from epimodels.tables.writing import write_csv
from metapop import Region
from metapop.analysis.arrivals import residents
from surto.output import Output
from surto.report import page
from surto.report.places import spread
from surto.scenario.loading import load
from surto.scenario.places import PlacesSection, TravelSection
from surto.scenario.section import FilePath
from surto.studies import study
from surto.studies.study import Finding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BUNDLED = Path(__file__).parent.parent / "data" / "bahia.toml"
# For each share of mosquitoes infected at first, the day of the peak: in the thesis, and in an
# independent solution of its equations.
_PEAK_DAYS = {
    0.001: (670, 819),
    0.003: (632, 682),
    0.005: (571, 617),
    0.01: (498, 529),
    0.015: (443, 476),
    0.02: (411, 438),
}
_PUBLISHED_PEAK, _REFERENCE_PEAKS, _REFERENCE_R0 = 69, (9.07, 9.56), 1.2273795838
_PUBLISHED_NETWORK = {
    "places": ("Linked towns", 409),
    "clustering": ("Clustering", 0.34034),
    "mean_path": ("Mean path", 5.33335),
    "mean_degree": ("Mean degree", 4.16137),
}
_NOT_PUBLIC = "The thesis's network is not public; this is another."


class Settings(study.Settings):
    """The network is the bundled one, unless a `scenario` file or `places` and `travel` give it."""

    replicates: int = Field(50, ge=1)
    days: int = Field(1500, ge=1)
    origin: str | int = "Salvador"
    scenario: FilePath | None = None
    places: PlacesSection | None = None
    travel: TravelSection | None = None


def reproduce(settings: Settings) -> Output:
    region = _region(settings)
    setup = _setup(region, {settings.origin: 0.003}, settings.days)
    setup.system  # noqa: B018  (bad input fails before any long work)
    progress.announce("The isolated town, at six seedings")
    alone, findings = _isolated_town()
    progress.announce(f"{settings.replicates} runs with weekly migration")
    totals, by_place, drift = _runs(setup, settings)
    findings += _across_bahia(region, totals, by_place, drift)
    headline, across = spread(region, by_place)
    peaks = alone["Hi"].max("day")
    lead = [
        f"The isolated town peaks at {peaks.min():.1f} to {peaks.max():.1f} ill people. The thesis "
        f"reports {_PUBLISHED_PEAK}, and earlier, which does not follow from the values it states.",
        f"With weekly buses: {headline} The network is not the thesis's, so these figures stand "
        "beside its own and are not checked against them.",
    ]
    curves = [
        page.Figure("The isolated town of 1,000 people.", functools.partial(_plot_seedings, alone)),
        page.Figure(
            "Ill people in the whole state: the mean, and the middle 95% of runs.",
            functools.partial(epimodels.plot, totals, "Hi"),
        ),
        page.Figure(
            "How often the whole state has each number of new infections in a day.",
            metapop.case_frequencies(totals["infection"]).plot,
        ),
    ]
    own_places = settings.scenario or settings.places
    output = study.conclude(
        "Moreira 2012: dengue by bus",
        settings,
        totals,
        findings,
        lead,
        [page.Section("Over time", curves), across],
        "" if own_places else "Places: GeoNames (geonames.org), CC BY 4.0.",
    )
    answers = metapop.place_summary(by_place).reset_index()
    return dataclasses.replace(output, extra_files={"answers.csv": lambda p: write_csv(answers, p)})


def _region(settings: Settings) -> Region:
    scenario = load(settings.scenario or _BUNDLED)
    places, travel = settings.places or scenario.places, settings.travel or scenario.travel
    if places is None or travel is None:
        raise InputError(f"{settings.scenario} has no network. Add [places] and [travel] to it.")
    return dataclasses.replace(places.region(travel), kind="weekly", random=True)


def _setup(region: Region, seeded: dict[str | int, float], days: int) -> Setup:
    """The thesis's start. Breeding sites scale with people: 500 to its town of 1,000."""
    initial = {
        "Hs": "population",
        "Ms": "0.3 * population",
        "A": "0.03 * population",
        "Mi": "seeded * 0.3 * population",
    }
    parameters = {"C": "0.5 * population", "seeded": {**seeded, "*": 0}}
    return Setup(pinho_dengue, parameters, initial, days=days, region=region)


def _isolated_town() -> tuple[xr.Dataset, list[Finding]]:
    seeded: dict[str | int, float] = {f"{share:.1%}": share for share in _PEAK_DAYS}
    towns = metapop.read_places(pd.DataFrame({"name": list(seeded), "population": 1000}))
    setup = _setup(Region(towns), seeded, 1500)
    alone = epimodels.run(setup, Ode(), keep="Hi").isel(replicate=0)
    days, peaks = alone["Hi"].idxmax("day").values, alone["Hi"].max("day").values
    r0 = epimodels.r0(setup)
    findings = [
        Finding(
            f"Isolated town, {name} of mosquitoes infected: day of the peak",
            published,
            day,
            bool(abs(day - reference) <= 1),
            f"Differs from the thesis. Within a day of an independent solution, {reference}.",
        )
        for name, day, (published, reference) in zip(seeded, days, _PEAK_DAYS.values(), strict=True)
    ]
    findings += [
        Finding(
            f"Isolated town: {which} peak of ill people",
            _PUBLISHED_PEAK,
            peak,
            bool(abs(peak - reference) <= 0.01),
            f"Differs from the thesis. Within 0.01 of an independent solution, {reference}.",
        )
        for which, peak, reference in zip(
            ("lowest", "highest"), (peaks.min(), peaks.max()), _REFERENCE_PEAKS, strict=True
        )
    ]
    close = bool(abs(r0 / _REFERENCE_R0 - 1) <= 1e-5)
    rule = f"The closed form gives {_REFERENCE_R0:.5f}, the square root of the human-to-human one."
    return alone, [*findings, Finding("Isolated town: R0", None, r0, close, rule)]


def _runs(setup: Setup, settings: Settings) -> tuple[xr.Dataset, xr.Dataset, float]:
    """The state's totals, the cases by place, and the most that any town's size drifted.

    Seeds follow one another, as in the thesis. Each run is cut down before the next is made.
    """
    totals, cases, drift = [], [], 0.0
    with progress.bar("Running weekly migration", settings.replicates) as advance:
        for number in range(settings.replicates):
            with progress.quiet():
                # The draws of travellers are far noisier than this tolerance.
                run = epimodels.run(setup, Ode(rtol=1e-5), seed=settings.seed + number)
            run = run.assign_coords(replicate=[number])
            drift = max(drift, float(abs(residents(run) - run["population"]).max()))
            totals.append(results.total(run))
            cases.append(run[["Hi", "infection"]].astype(np.float32))
            advance(1)
    return xr.concat(totals, "replicate"), xr.concat(cases, "replicate"), drift


def _across_bahia(
    region: Region, totals: xr.Dataset, by_place: xr.Dataset, drift: float
) -> list[Finding]:
    assert region.links is not None
    metrics = metapop.graph_metrics(region.links).loc["observed"]
    active = metapop.places_infected(by_place)["active"].mean("replicate")
    findings = [
        Finding("Largest change in any town's size", 0, drift, drift < 1e-3, "Under 0.001 people."),
        *(
            Finding(label, published, metrics[key], rule=_NOT_PUBLIC)
            for key, (label, published) in _PUBLISHED_NETWORK.items()
        ),
        Finding("Most towns with ill people at once", 351, float(active.max()), rule=_NOT_PUBLIC),
        Finding("The day of that", 732, float(active.idxmax()), rule=_NOT_PUBLIC),
    ]
    for whose, cases in ("the state's", totals), ("the towns'", by_place):
        fit = metapop.case_frequencies(cases["infection"])
        rule = f"A line fits with R² {fit.r_squared:.2f}. The thesis gives no sign, bins or fit."
        slope = "too few cases" if np.isnan(fit.slope) else -fit.slope
        findings.append(
            Finding(f"Downward log-log slope of {whose} daily cases", 1.53, slope, rule=rule)
        )
    return findings


def _plot_seedings(alone: xr.Dataset, ax: "Axes") -> None:
    curves = alone["Hi"].reset_coords(drop=True).to_dataset("place")
    axes = epimodels.plot(curves, list(map(str, curves)), ax=ax)
    axes.set_ylabel("Ill people")
    axes.legend(title="Mosquitoes infected", frameon=False)
