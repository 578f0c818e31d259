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
from epimodels.display.notebook import card
from epimodels.support.arguments import check_share

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Gaps):
    """The verdict on whether runs follow a reference, and the evidence for it.

    Get one from `compare`.

    Attributes:
        runs: The result that was tested.
        reference: The result that it was tested against.
        tolerance: The largest gap that counts as agreement, as a share of the reference's peak.
        confidence: The chance that the band holds all the true gaps at once.
    """

    def __repr__(self) -> str:
        return f"{self.verdict}: {self.explanation}"

    def _repr_html_(self) -> str:
        return card(wording.headline(self), self.explanation, self.plot, self.gaps)

    @property
    def explanation(self) -> str:
        """The evidence in plain words."""
        return " ".join([*wording.outcomes(self), wording.evidence(self)])

    @cached_property
    def died_out(self) -> np.ndarray:
        """Whether each run ended with no cases and under a tenth of the reference's infections."""
        return take_off.died_out(self.runs, self.ours, self.theirs)

    def given_take_off(self) -> Self:
        """Repeat the test without the runs that died out.

        Returns:
            A new `Comparison`. It needs at least two runs that took off.
        """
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
        """Repeat the test on the runs that took off, each moved in time to rise with the reference.

        Each passes the reference's steepest point on the same day, which hides any delay that all
        runs share. The last days, which late runs no longer reach, are left out.

        Returns:
            A new `Comparison`. Its gaps and plots are of the moved curves, and its `runs` are not
            moved.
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
        """Draw the runs' mean and middle 95%, with the reference dashed.

        Args:
            variables: The name or names of the curves to draw. None draws those that were compared.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return figures.curves(self, variables, ax)

    def plot_gaps(
        self, variables: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the test itself, as each curve's gap and its band against the tolerance.

        Args:
            variables: The name or names of the curves to draw. None draws those that were compared.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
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
    """Test whether the mean of some runs follows a reference, such as the ODE.

    One confidence band holds at once for every curve, day, place and stratum, and for the peak
    height, peak day and final size. The verdict is `agree` if all of it lies within the tolerance,
    `differ` if some of it lies wholly outside, and otherwise `undecided`.

    Args:
        runs: The result to test, from `epimodels.run` or `read_runs`. A random one needs at least
            two replicates, and should have 20 or more.
        reference: The result to test against, usually the ODE's. It may be random, or of another
            model.
        tolerance: The largest gap that counts as agreement, as a share of the reference's peak or
            final size. A peak under 10 people counts as 10. The peak day may be off by the days
            until the reference is this share below its peak.
        variables: The compartments or flows to compare. For two different models, map each name of
            the reference to the names in the runs that add up to it, as in
            `{"I": ["mild", "severe"]}`. None takes the hosts' compartments that both have.
        confidence: The chance, from 0 to 1, that the band holds all the true gaps at once.

    Returns:
        A `Comparison`, with the `verdict` and the `gaps`.

    Example:
        >>> import calibration
        >>> from epimodels import Counts, Ode, Setup, catalogue, run
        >>> setup = Setup(catalogue.sir, {"beta": 0.4}, {"S": 99_000, "I": 1000}, days=20)
        >>> runs = run(setup, Counts(), replicates=20, seed=1)
        >>> calibration.compare(runs, run(setup, Ode())).verdict
        'agree'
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
    """Check in a test suite that runs follow a reference, as `compare` judges it.

    Args:
        runs: The result to test, from `epimodels.run` or `read_runs`. A random one needs at least
            two replicates, and should have 20 or more.
        reference: The result to test against, usually the ODE's. It may be random, or of another
            model.
        tolerance: The largest gap that counts as agreement, as a share of the reference's peak. A
            peak under 10 people counts as 10.
        variables: The compartments or flows to compare. For two different models, map each name of
            the reference to the names in the runs that add up to it, as in
            `{"I": ["mild", "severe"]}`. None takes the hosts' compartments that both have.
        confidence: The chance, from 0 to 1, that the band holds all the true gaps at once.

    Returns:
        The `Comparison`, whose verdict is `agree`.

    Raises:
        AssertionError: If the verdict is `differ` or `undecided`. The message lists the gaps.
    """
    __tracebackhide__ = True
    found = compare(
        runs, reference, tolerance=tolerance, variables=variables, confidence=confidence
    )
    if found.verdict != "agree":
        raise AssertionError(f"{found!r}\n\n{found.gaps.to_string(float_format='{:.4g}'.format)}")
    return found
