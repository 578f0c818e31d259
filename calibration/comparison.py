"""Do random runs follow a reference? An equivalence test, not a search for any difference."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from epimodels import InputError, plots, results
from epimodels.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["agree", "differ", "undecided"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The verdict, and the evidence.

    Attributes:
        gaps: A row for each variable: its largest `gap` as a share of the reference's peak, the
            `day` of it, the band's `low` and `high` there, and its own `verdict`.
    """

    verdict: Verdict
    tolerance: float
    gaps: pd.DataFrame
    runs: xr.Dataset
    reference: xr.Dataset

    def __repr__(self) -> str:
        return f"{self.verdict}: {self.explanation}"

    @property
    def explanation(self) -> str:
        """The verdict in plain words."""
        deciding = self.gaps[self.gaps["verdict"] == self.verdict]
        name = deciding["gap"].abs().idxmax()
        gap, day = deciding.loc[name, ["gap", "day"]]
        worst = (
            f"The largest gap is in {name} on day {day:.0f}, where the mean of "
            f"{self.runs.sizes['replicate']} runs is {'above' if gap > 0 else 'below'} the ODE by "
            f"{abs(gap):.1%} of its peak."
        )
        endings = {
            "agree": f"Every curve stays within the tolerance of {self.tolerance:.0%}.",
            "differ": f"That is beyond the tolerance of {self.tolerance:.0%}, and beyond chance.",
            "undecided": f"The runs vary too much to tell if it is within {self.tolerance:.0%}.",
        }
        return f"{worst} {endings[self.verdict]}"

    def plot(
        self, variables: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """The runs' mean and middle 95%, with the reference dashed."""
        variables = self.gaps.index if variables is None else variables
        names = [variables] if isinstance(variables, str) else list(variables)
        ax = plots.plot(self.runs, names, ax=ax)
        times = plots.time_axis(ax, self.runs)
        for name, line in zip(names, list(ax.lines)[-len(names) :], strict=True):
            ax.plot(times, self.reference[name].mean("replicate"), "--", color=line.get_color())
        ax.plot([], [], "-", color="grey", label="Runs")
        ax.plot([], [], "--", color="grey", label="ODE")
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax)
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return ax


def compare(
    runs: xr.Dataset,
    reference: xr.Dataset,
    *,
    tolerance: float = 0.05,
    variables: Iterable[str] | None = None,
) -> Comparison:
    """Test whether the mean of `runs` stays within `tolerance` of the reference's peak.

    A 95% band, simultaneous over all days and variables, surrounds the gap. `agree`: all of it
    lies within the tolerance. `differ`: some of it lies wholly outside. Otherwise `undecided`.
    The variables are the hosts' compartments unless given.
    """
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is a share of the peak, such as 0.05; not {tolerance}.")
    if runs.sizes["day"] != reference.sizes["day"]:
        raise InputError("the two results cover different days. Run both for as long.")
    replicates = runs.sizes["replicate"]
    if replicates < 2:
        raise InputError("one run says nothing about chance. Use 20 replicates or more.")
    names = list(variables or results.select(runs, kind="compartment", host=True))
    for result in runs, reference:
        for name in names:
            if name not in result:
                raise unknown("compartment or flow", name, map(str, result))
    runs, reference = results.total(runs), results.total(reference)
    critical = stats.t.isf(0.025 / (len(names) * runs.sizes["day"]), replicates - 1)
    rows = {}
    for name in names:
        expected = reference[name].mean("replicate").values
        gaps = (runs[name].values - expected) / max(expected.max(), 1)
        gap, reach = gaps.mean(0), critical * stats.sem(gaps)
        verdict = "agree" if (np.abs(gap) + reach <= tolerance).all() else "undecided"
        verdict = "differ" if (np.abs(gap) - reach > tolerance).any() else verdict
        day = int(np.abs(gap).argmax())
        rows[name] = gap[day], day, gap[day] - reach[day], gap[day] + reach[day], verdict
    table = pd.DataFrame(list(rows.values()), names, ["gap", "day", "low", "high", "verdict"])
    worst_first: tuple[Verdict, ...] = ("differ", "undecided", "agree")
    overall = next(verdict for verdict in worst_first if verdict in set(table["verdict"]))
    return Comparison(overall, tolerance, table, runs, reference)
