"""Confidence bands that hold for many curves at once, and what they say about a tolerance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

VERDICTS = ("agree", "undecided", "differ")  # from best to worst
_MOST_RUNS = 10**7


@dataclass(frozen=True)
class Gap:
    """The difference between the means of two sets of curves. Arrays are `[day, group]`."""

    ours: np.ndarray
    theirs: np.ndarray
    error: np.ndarray
    # The angle through which the runs' scatter turns from day to day, summed over the curves. A
    # smooth curve turns little, and so has few chances to stray from its band.
    turning: float

    @classmethod
    def between(cls, ours: np.ndarray, theirs: np.ndarray) -> Self:
        """From two `[run, day, group]` arrays; a lone run is taken as exact."""
        scatter = np.concatenate([_scatter(ours), _scatter(theirs)], dtype=ours.dtype)
        error = np.sqrt(sum(np.square(run, dtype=float) for run in scatter))
        scatter /= np.where(error > 0, error, 1)
        chords = np.sqrt(sum(np.diff(run, axis=0) ** 2 for run in scatter))
        turning = 2 * np.arcsin(np.minimum(chords / 2, 1)).sum()
        return cls(ours.mean(0, float), theirs.mean(0, float), error, float(turning))

    @property
    def size(self) -> np.ndarray:
        return self.ours - self.theirs


def _scatter(runs: np.ndarray) -> np.ndarray:
    return (runs - runs.mean(0)) / math.sqrt(max(len(runs) * (len(runs) - 1), 1))


def critical_value(gaps: Sequence[Gap], runs: int, alpha: float) -> float:
    """The standard errors either way within which all the gaps lie, but for a chance `alpha`.

    A curve leaves its band by starting outside or by crossing out, and Rice's formula gives the
    expected crossings of a t process. For ragged curves Bonferroni's bound is the tighter.
    """
    freedom, turning = runs - 1, sum(gap.turning for gap in gaps)
    if freedom < 1:
        return 0.0
    curves, points = (sum(g.error.shape[1] for g in gaps), sum(g.error.size for g in gaps))
    bonferroni = -float(special.stdtrit(freedom, alpha / 2 / points))

    def excess(u: float) -> float:
        crossings = turning / math.pi * (1 + u**2 / freedom) ** ((1 - freedom) / 2)
        return 2 * curves * special.stdtr(freedom, -u) + crossings - alpha

    return bonferroni if excess(bonferroni) >= 0 else optimize.brentq(excess, 0, bonferroni)


def grades(gap: Gap, allowed: np.ndarray, critical: float) -> np.ndarray:
    """Each point's position in `VERDICTS`."""
    size, reach = np.abs(gap.size), critical * gap.error
    return (size + reach > allowed).astype(int) + (size - reach > allowed)


def runs_to_settle(
    gaps: Sequence[Gap], allowed: Sequence[np.ndarray], runs: int, alpha: float
) -> int:
    """About how many runs would give a verdict, if the gaps are what they now seem."""
    pairs = list(zip(gaps, allowed, strict=True))
    over = np.concatenate([(np.abs(g.size) / a - 1).ravel() for g, a in pairs])
    error = np.concatenate([(g.error / a).ravel() for g, a in pairs])
    # A gap that seems to sit on the tolerance is, in truth, about a standard error to one side.
    strain = error / np.maximum(np.abs(over), error + 1e-12)
    # One point beyond the tolerance settles `differ`; `agree` waits for the slowest.
    deciding = strain[over > 0].min() if (over > 0).any() else strain.max()
    needed = runs + 1
    # One standard error to spare makes the verdict likely, and not merely as likely as not.
    while (critical_value(gaps, needed, alpha) + 1) * deciding > math.sqrt(needed / runs):
        if needed > _MOST_RUNS:
            break
        needed = math.ceil(1.1 * needed)
    unit = 10 ** max(len(str(needed)) - 2, 0)
    return unit * math.ceil(needed / unit)


def interval(value: float, influences: Sequence[np.ndarray]) -> tuple[float, float]:
    """95% limits of an estimate, from each run's influence on it, in independent sets of runs."""
    parts = [(x.var(ddof=1) / len(x), len(x) - 1) for x in influences if len(x) > 1]
    variance = sum(part for part, _ in parts)
    if not variance > 1e-100:
        return value, value
    freedom = 1 / sum((part / variance) ** 2 / own for part, own in parts)  # Welch's
    reach = float(special.stdtrit(freedom, 0.975)) * math.sqrt(variance)
    return value - reach, value + reach
