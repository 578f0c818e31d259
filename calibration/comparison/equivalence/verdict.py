"""Do random runs follow a reference? The verdict, with its words and figures."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from calibration.comparison.equivalence import figures, take_off, wording
from calibration.comparison.equivalence.curves import Pairing, Variables
from calibration.comparison.equivalence.gaps import Gaps
from epimodels import InputError
from epimodels.support.arguments import check_share

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Gaps):
    """The verdict, and the evidence. Get one from `compare`."""

    def __repr__(self) -> str:
        return f"{self.verdict}: {self.explanation}"

    def _repr_html_(self) -> str:
        return wording.as_html(wording.headline(self), self.explanation, self.gaps)

    @property
    def explanation(self) -> str:
        """The evidence in plain words."""
        return " ".join([*wording.outcomes(self), wording.evidence(self)])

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
        runs, ours = self.runs, self.ours
        if not alive.all():
            runs, ours = runs.isel(replicate=alive), ours.mapped(lambda x: x[alive])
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


def check_levels(tolerance: float, confidence: float = 0.95) -> None:
    check_share("tolerance", tolerance, 0.05)
    check_share("confidence", confidence, 0.95)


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
