"""`surto demo`: the main job, on bundled data."""

import dataclasses
from pathlib import Path

from epimodels.support import progress
from surto.commands.common import collected_warnings, summarise
from surto.commands.compare import compare_summary, compared
from surto.commands.fit import fit_summary, fitted
from surto.commands.run import run
from surto.output import Output
from surto.report.compare import compare_page
from surto.report.fit import fit_page
from surto.report.page import Page
from surto.scenario.loading import Changes, load

_DATA = Path(__file__).parent.parent / "data"
_CREDITS = (
    "School outbreak: British Medical Journal, 4 March 1978. "
    "Places: GeoNames (geonames.org), CC BY 4.0."
)


def demo(changes: Changes = ()) -> Output:
    """Fit the 1978 school outbreak, compare it as agents, and send dengue across Bahia.

    `changes` apply to the Bahia scenario, whose result is the one returned.
    """
    school, bahia = load(_DATA / "school.toml"), load(_DATA / "bahia.toml", changes)
    with collected_warnings() as messages:
        progress.announce("1/3 Fitting the 1978 boarding-school outbreak")
        found = fitted(school)
        progress.announce("2/3 Running the fitted model as agents")
        _, comparison = compared(school, found.setup)
    progress.announce("3/3 Sending dengue across Bahia, with Salvador as agents")
    spread = run(bahia)
    chapters = (
        compare_page("The fitted outbreak as agents", comparison),
        fit_page(
            str(school.title), found, summarise(school, found.setup, found.result, found.engine)
        ),
        spread.page,
    )
    lead = (
        f"Influenza in a boarding school, 1978. {comparison.reason or comparison.explanation}",
        f"The fit behind it: {chapters[1].headline}",
        f"Dengue from Salvador (as agents), over modelled bus links: {spread.page.headline}",
    )
    page = Page("Demo", chapters[0].headline, lead, chapters=chapters, credits=_CREDITS)
    summary = spread.summary | fit_summary(found) | compare_summary(comparison)
    summary["warnings"] = messages + summary["warnings"]
    return dataclasses.replace(spread, summary=summary, page=page)
