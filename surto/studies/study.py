"""What every study is made of: settings, findings, and the output that sets them side by side."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import xarray as xr

from epimodels.display import plots
from epimodels.support.errors import listed
from surto.commands.common import provenance
from surto.output import Output
from surto.report import page
from surto.scenario.section import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Settings(Section):
    """The keys that `--set` may change. A study adds its own."""

    seed: int = 1


@dataclass(frozen=True)
class Finding:
    """One quantity. `passed` is None where it is only shown, and `rule` then says why."""

    what: str
    published: float | str | None
    obtained: float | str
    passed: bool | None = None
    rule: str = ""


def conclude(
    title: str,
    settings: Settings,
    result: xr.Dataset,
    findings: Sequence[Finding],
    lead: Sequence[str],
    sections: Sequence[page.Section],
    credits: str = "",
) -> Output:
    """A study's output. `result` is its main run; a failed check makes the command exit 1."""
    checks = [finding for finding in findings if finding.passed is not None]
    failed = [finding.what for finding in checks if not finding.passed]
    headline = f"{len(checks) - len(failed)} of {len(checks)} checks pass."
    marks = {None: "shown only", True: "passes", False: "FAILS"}
    rows = [[f.what, f.published, f.obtained, marks[f.passed], f.rule] for f in findings]
    headers = ["Quantity", "Published", "Obtained", "Check", "Rule or reason"]
    table = page.Section("Published beside obtained", [page.Table("", headers, rows)])
    summary: dict[str, Any] = provenance(result, settings.seed) | {
        "r0": None,
        "passed": not failed,
        "findings": [_plain(finding) for finding in findings],
        "scenario": settings.model_dump(mode="json", exclude_none=True),
    }
    report = page.Page(title, headline, lead, sections=[table, *sections], credits=credits)
    return Output(result, summary, report, f"checks failed: {listed(failed)}." if failed else None)


def _plain(finding: Finding) -> dict[str, Any]:
    fields = dataclasses.asdict(finding).items()
    return {key: value.item() if hasattr(value, "item") else value for key, value in fields}


def mean_curves(curves: Mapping[str, xr.DataArray], counted: str, ax: "Axes") -> None:
    """The mean of each set of runs. That of an `"ODE"` is dashed, and lies on top."""
    plots.styled_axes(ax)
    for colour, (label, runs) in zip(plots.PALETTE, curves.items(), strict=False):
        style, layer = ("--", 3) if label == "ODE" else ("-", 2)
        days = plots.time_axis(ax, runs)
        ax.plot(days, runs.mean("replicate"), style, color=colour, label=label, zorder=layer)
    plots.count_axis(ax, counted)
    ax.legend(frameon=False)
