"""An equivalence test: whether each gap, with its confidence band, lies within the tolerance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from calibration.comparison.equivalence import bands
from calibration.comparison.equivalence.bands import VERDICTS, Gap
from calibration.comparison.equivalence.curves import Curves, Pairing

PEAK_HEIGHT, PEAK_DAY, FINAL_SIZE = "peak height", "peak day", "final size"
Verdict = Literal["agree", "differ", "undecided"]


class Measure(NamedTuple):
    """One curve or number, in the groups that have it."""

    gap: Gap
    groups: np.ndarray
    unit: np.ndarray  # what its gaps are shares of
    allowed: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Gaps:
    """The numbers of a `Comparison`, which its words and figures are made from."""

    runs: xr.Dataset
    reference: xr.Dataset
    tolerance: float
    confidence: float
    pairing: Pairing
    ours: Curves
    theirs: Curves

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of any measure anywhere, out of `agree`, `undecided` and `differ`."""
        return cast(Verdict, max(set(self._table["verdict"]), key=VERDICTS.index))

    @property
    def replicates(self) -> int:
        """The number of runs that were tested."""
        return len(self.ours)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """The overall gaps, as a DataFrame indexed by `measure`.

        There is a row for each curve, and for the peak height, peak day and final size. `runs` and
        `reference` are means; for a curve, they are those of the `day` that decides its `verdict`.
        `gap`, its band (`low`, `high`) and `tolerance` are shares of the reference's peak or final
        size; for the peak day they are days.
        """
        return self._table[self._table["group"] == 0].drop(columns="group")

    @property
    def widest_gap(self) -> float:
        """The size of the widest overall gap in any curve, as a share of that curve's peak."""
        each = (self.measures[name] for name in self.ours.curves)
        return max(float(np.abs(m.gap.size[:, 0]).max() / m.unit[0]) for m in each)

    @cached_property
    def local_gaps(self) -> pd.DataFrame:
        """The rows of `gaps` for each place and stratum, which `by` and `name` tell apart."""
        rows = self._table[self._table["group"] > 0].reset_index()
        labels = [self.pairing.labels[group - 1] for group in rows.pop("group")]
        return pd.concat([pd.DataFrame(labels, columns=["by", "name"]), rows], axis=1)

    @cached_property
    def replicates_needed(self) -> int | None:
        """About how many runs in all would settle an undecided verdict; otherwise None."""
        if self.verdict != "undecided":
            return None
        gaps, _, _, allowed = zip(*self.measures.values(), strict=True)
        return bands.runs_to_settle(gaps, allowed, self._sample, 1 - self.confidence)

    @property
    def beyond_chance(self) -> bool:
        """Whether there is surely some gap, of at least a fifth of the tolerance."""
        each = self.measures.values()
        return any((bands.grades(m.gap, m.allowed / 5, self.critical) == 2).any() for m in each)

    @cached_property
    def measures(self) -> dict[str, Measure]:
        ours, theirs = self.ours, self.theirs
        found = {name: self._share(ours.curves[name], x) for name, x in theirs.curves.items()}
        if ours.ill is not None and theirs.ill is not None:
            found |= self._peaks(ours.ill, theirs.ill)
        if ours.infected is not None and theirs.infected is not None:
            found[FINAL_SIZE] = self._share(ours.infected[:, -1:], theirs.infected[:, -1:])
        return found

    @cached_property
    def critical(self) -> float:
        """The bands' half-width, in standard errors."""
        gaps = [measure.gap for measure in self.measures.values()]
        return bands.critical_value(gaps, self._sample, 1 - self.confidence)

    @property
    def _sample(self) -> int:
        return min((len(side) for side in (self.ours, self.theirs) if len(side) > 1), default=1)

    def _share(self, ours: np.ndarray, theirs: np.ndarray) -> Measure:
        scale = self.pairing.scale(theirs)
        groups = np.arange(len(scale))
        return Measure(Gap.between(ours, theirs), groups, scale, self.tolerance * scale)

    def _peaks(self, ours: np.ndarray, theirs: np.ndarray) -> dict[str, Measure]:
        """Each run's own peak, in the groups where the reference rises to one and falls again."""
        days, mean = self.ours.days, theirs.mean(0)
        top = mean >= mean.max(0) - self.tolerance * self.pairing.scale(theirs)
        groups = np.flatnonzero(~top[0] & ~top[-1])
        if not len(groups):
            return {}
        ours, theirs, top = ours[..., groups], theirs[..., groups], top[:, groups]
        heights = self._share(ours.max(1, keepdims=True), theirs.max(1, keepdims=True))
        # A flat top has no sharp day: allow any until the reference has left it.
        peak = days[mean.argmax(0)[groups]]
        before, after = days[top.argmax(0) - 1], days[len(days) - top[::-1].argmax(0)]
        timing = Gap.between(_peak_days(days, ours), _peak_days(days, theirs))
        allowed = np.maximum(peak - before, after - peak).astype(float)
        return {
            PEAK_HEIGHT: heights._replace(groups=groups),
            PEAK_DAY: Measure(timing, groups, np.ones(len(groups)), allowed),
        }

    @cached_property
    def _table(self) -> pd.DataFrame:
        return pd.concat(self._rows(*pair) for pair in self.measures.items())

    def _rows(self, name: str, measure: Measure) -> pd.DataFrame:
        gap, groups, unit, allowed = measure
        grades, reach = bands.grades(gap, allowed, self.critical), self.critical * gap.error
        worst = grades.max(0)
        widest = np.where(grades == worst, np.abs(gap.size) + reach * (worst == 1), -1)
        at = widest.argmax(0), np.arange(len(groups))
        columns = {
            "group": groups,
            "day": self.ours.days[at[0]] if name in self.ours.curves else np.nan,
            "runs": gap.ours[at],
            "reference": gap.theirs[at],
            "gap": gap.size[at] / unit,
            "low": (gap.size - reach)[at] / unit,
            "high": (gap.size + reach)[at] / unit,
            "tolerance": allowed / unit,
            "verdict": np.array(VERDICTS)[worst],
        }
        return pd.DataFrame(columns, pd.Index([name] * len(groups), name="measure"))


def _peak_days(days: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Values by run whose mean is the peak day, weighted by height, and whose spread is its error.

    Unweighted, a run that dies out would count as a peak on day 0.
    """
    heights, peaks = curves.max(1, keepdims=True) + 1e-100, days[curves.argmax(1, keepdims=True)]
    weights = heights / heights.mean(0)
    mean = (weights * peaks).mean(0)
    return mean + weights * (peaks - mean)
