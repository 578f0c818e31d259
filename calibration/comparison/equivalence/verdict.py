"""Do random runs follow a reference? An equivalence test, not a search for any difference."""

import dataclasses
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from calibration.comparison.equivalence import bands, figures, take_off, wording
from calibration.comparison.equivalence.bands import VERDICTS, Gap
from calibration.comparison.equivalence.curves import Curves, Pairing, Variables
from calibration.comparison.equivalence.wording import FINAL_SIZE, PEAK_DAY, PEAK_HEIGHT
from epimodels import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["agree", "differ", "undecided"]


class Measure(NamedTuple):
    """One curve or number, in the groups that have it."""

    gap: Gap
    groups: np.ndarray
    unit: np.ndarray  # what its gaps are shares of
    allowed: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The verdict, and the evidence. Get one from `compare`."""

    runs: xr.Dataset
    reference: xr.Dataset
    tolerance: float
    confidence: float
    pairing: Pairing
    ours: Curves
    theirs: Curves

    def __repr__(self) -> str:
        return f"{self.verdict}: {self.explanation}"

    def _repr_html_(self) -> str:
        return wording.as_html(wording.headline(self), self.explanation, self.gaps)

    @property
    def verdict(self) -> Verdict:
        """`agree`, `differ` or `undecided`: the worst of any measure, anywhere."""
        return cast(Verdict, max(set(self._table["verdict"]), key=VERDICTS.index))

    @property
    def explanation(self) -> str:
        """The evidence in plain words."""
        return " ".join([*wording.outcomes(self), wording.evidence(self)])

    @property
    def replicates(self) -> int:
        return len(self.ours)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """A row for each curve, and for the peak height, peak day and final size.

        `runs` and `reference` are means, for a curve on the `day` that decides its `verdict`.
        `gap`, its band (`low`, `high`) and `tolerance` are shares of the reference's peak, or for
        the peak day, days.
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
        """If undecided, about how many runs in all would settle it."""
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
    def died_out(self) -> np.ndarray:
        """For each run, whether it ended with under a tenth of the reference's infections."""
        return take_off.died_out(self.runs, self.ours, self.theirs)

    def given_take_off(self) -> Self:
        """The same test on the runs that did not die out."""
        alive = ~self.died_out
        if alive.sum() < 2:
            raise InputError(f"only {alive.sum()} of {len(alive)} runs took off. Use more runs.")
        theirs, reference = self.theirs, self.reference
        if len(theirs) > 1 and (kept := ~take_off.died_out(reference, theirs, theirs)).sum() > 1:
            theirs, reference = theirs.mapped(lambda x: x[kept]), reference.isel(replicate=kept)
        runs, ours = self.runs.isel(replicate=alive), self.ours.mapped(lambda x: x[alive])
        return dataclasses.replace(self, runs=runs, reference=reference, ours=ours, theirs=theirs)

    def aligned(self) -> Self:
        """The same test on the runs that took off, each moved in time to rise with the reference.

        `runs` stay as they were. The last days, which late runs no longer reach, are left out.
        """
        given = self.given_take_off()
        ours, theirs = take_off.aligned(given.ours, given.theirs)
        return dataclasses.replace(given, ours=ours, theirs=theirs)

    @cached_property
    def without_luck(self) -> dict[str, Self]:
        """`given_take_off` and `aligned`, by those names, as far as they have something to add."""
        alive = int((~self.died_out).sum())
        views = {"given_take_off": self.given_take_off()} if 1 < alive < self.replicates else {}
        if alive > 1 and self.verdict != "agree" and take_off.can_align(self.ours, self.theirs):
            views["aligned"] = self.aligned()
        return views

    def plot(
        self, variables: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """The runs' mean and middle 95%, with the reference dashed."""
        return figures.curves(self, variables, ax)

    def plot_gaps(
        self, variables: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """The test itself: each curve's gap and its band, over the tolerance."""
        return figures.gaps(self, variables, ax)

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


def check_levels(tolerance: float, confidence: float = 0.95) -> None:
    for name, value, example in ("tolerance", tolerance, 0.05), ("confidence", confidence, 0.95):
        if not (isinstance(value, numbers.Real) and 0 < value < 1):
            raise InputError(
                f"{name} is a share between 0 and 1, such as {example}; not {value!r}."
            )


def compare(
    runs: xr.Dataset,
    reference: xr.Dataset,
    *,
    tolerance: float = 0.05,
    variables: Variables = None,
    confidence: float = 0.95,
) -> Comparison:
    """Test whether the mean of `runs` stays within `tolerance` of the reference's peak.

    One band holds for every curve, day, place and stratum, and for the peak and the final size.
    `agree`: all of it lies within the tolerance. `differ`: some of it lies wholly outside.
    Otherwise `undecided`. Either result may be random.

    Args:
        variables: By default, the hosts' compartments that both have. For two models, map each of
            the reference's to those of the runs that add up to it: `{"I": ["mild", "severe"]}`.
    """
    check_levels(tolerance, confidence)
    pairing = Pairing.of(runs, reference, variables)
    for result in runs, reference:
        if result.sizes["replicate"] < 2 and wording.is_random(result):
            raise InputError("one run says nothing about chance. Use 20 replicates or more.")
    ours, theirs = pairing.course(runs), pairing.course(reference, like_reference=True)
    return Comparison(runs, reference, tolerance, confidence, pairing, ours, theirs)


def assert_agrees(
    runs: xr.Dataset,
    reference: xr.Dataset,
    *,
    tolerance: float = 0.05,
    variables: Variables = None,
    confidence: float = 0.95,
) -> Comparison:
    """For test suites: `compare`, raising `AssertionError` unless the verdict is `agree`."""
    __tracebackhide__ = True
    found = compare(
        runs, reference, tolerance=tolerance, variables=variables, confidence=confidence
    )
    if found.verdict != "agree":
        raise AssertionError(f"{found!r}\n\n{found.gaps.to_string(float_format='{:.4g}'.format)}")
    return found
