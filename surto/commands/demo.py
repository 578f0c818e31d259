"""`surto demo`: the main job, on bundled data."""

import dataclasses
from pathlib import Path

import xarray as xr

from calibration import Diagnosis, Fit
from epimodels.execution import results
from epimodels.support import progress
from epimodels.translation import in_language, tr
from metapop.analysis.arrivals import residents
from surto.commands.common import collected_warnings, summarise
from surto.commands.compare import compare_summary, compared
from surto.commands.fit import fit_summary, fitted, r0_interval
from surto.commands.run import run
from surto.output import Output
from surto.report.compare import compare_page
from surto.report.fit import fit_page, share_in_band
from surto.report.page import Page
from surto.scenario.loading import Changes, load

_SCENARIOS = Path(__file__).parent.parent / "data" / "demo"


def demo(changes: Changes = ()) -> Output:
    """Fit the school outbreak of 1978, compare it as agents, and run a dengue season in Bahia.

    Args:
        changes: Keys of the dengue scenario to replace, as in `load`. Its `language` is that of
            the whole report.

    Returns:
        The dengue season's result. The summary and the report cover all three parts.
    """
    school, bahia = load(_SCENARIOS / "school.toml"), load(_SCENARIOS / "dengue.toml", changes)
    with in_language(bahia.language):
        with collected_warnings() as messages:
            progress.announce("1/3 Fitting the 1978 boarding-school outbreak")
            found = fitted(school)
            about = summarise(school, found.setup, found.result, found.engine) | r0_interval(found)
            progress.announce("2/3 Running the fitted model as agents")
            _, diagnosis = compared(school, found.setup)
        progress.announce("3/3 Running a dengue season in Bahia's 417 towns")
        season = run(bahia)
        chapters = (
            fit_page(tr("1. Influenza in a boarding school, 1978"), found, about),
            compare_page(tr("2. The same school, as agents"), diagnosis),
            dataclasses.replace(season.page, title=tr("3. An illustrative dengue season in Bahia")),
        )
        page = Page(
            tr("Demo"),
            tr(
                "From one school to a whole state: fit a model, test it against chance, scale it "
                "up."
            ),
            [_school(found, about["r0"]), _agents(diagnosis), _dengue(season.result)],
            chapters=chapters,
            credits=tr(
                "School outbreak: British Medical Journal, 4 March 1978. Places: GeoNames "
                "(geonames.org), CC BY 4.0."
            ),
        )
    summary = season.summary | fit_summary(found) | compare_summary(diagnosis)
    summary["warnings"] = messages + summary["warnings"]
    return dataclasses.replace(season, summary=summary, page=page)


def _school(found: Fit, r0: float) -> str:
    return tr(
        "1. In 1978, influenza swept through a school of 763 boys. In the model, a boy spreads it "
        "while he is up and about (I), and is then counted in bed (B). Fitted to those counts as "
        "an ODE, it gives an R0 of {r0:.2g}, and its 95% band holds {share:.0%} of them.",
        r0=r0,
        share=share_in_band(found),
    )


def _agents(diagnosis: Diagnosis) -> str:
    assert diagnosis.extinction is not None
    return tr(
        "2. The ODE makes that outbreak look certain. When each boy is an agent, with the same "
        "rates, {share:.0%} of {runs:,} runs fizzle out from the one first case. So the outbreak "
        "also took bad luck.",
        share=diagnosis.extinction.share,
        runs=diagnosis.extinction.runs,
    )


def _dengue(result: xr.Dataset) -> str:
    first = results.total(result.isel(day=0)).mean("replicate")
    people = float(residents(result).sum("place").mean())
    infections = float(result["infection"].sum()) / result.sizes["replicate"]
    return tr(
        "3. Chance also decides when a disease reaches each town, so a dengue season in Bahia "
        "runs as random counts. It starts in Salvador, with {immune:.0%} of people immune from "
        "earlier epidemics; it follows the buses, and fades as the mosquitoes do. It infects "
        "{attack:.0%} of the state's people, of whom surveillance would see only a part. This "
        "season is illustrative: its rates and its bus links are assumed, and nothing in it was "
        "fitted to data.",
        immune=float(first["Hr"]) / people,
        attack=infections / people,
    )
