"""What chance does to the first few cases: outbreaks die out, or start early or late."""

import numpy as np
import xarray as xr

from calibration.comparison.equivalence.curves import Curves, carrying
from epimodels import InputError
from epimodels.execution import results

# A run with less than this share of the reference's infections has not taken off.
MINOR = 0.1


def died_out(runs: xr.Dataset, ours: Curves, theirs: Curves) -> np.ndarray:
    if ours.infected is None or theirs.infected is None:
        return np.zeros(len(ours), bool)
    new, usual = (x[:, -1, 0] - x[:, 0, 0] for x in (ours.infected, theirs.infected))
    left = 0 if ours.ill is None else ours.ill[:, -1, 0]
    if cases := carrying(runs):
        left = results.total(runs[cases].isel(day=-1)).to_dataarray().sum("variable").values
    return (new < MINOR * usual.mean()) & (left == 0)


def can_align(ours: Curves, theirs: Curves) -> bool:
    """Whether the reference has an outbreak, and so have two runs or more."""
    if ours.infected is None or theirs.infected is None:
        return False
    new, usual = (np.ptp(x[..., 0], axis=1) for x in (ours.infected, theirs.infected))
    return bool(usual.mean() > 0 and (new >= MINOR * usual.mean()).sum() > 1)


def aligned(ours: Curves, theirs: Curves) -> tuple[Curves, Curves]:
    """Both, moved so that every run passes the reference's steepest point on the same day."""
    delays = _delays(ours, theirs)
    kept = max(int((ours.days + np.quantile(delays, 0.9) <= ours.days[-1]).sum()), 2)
    moved = _moved(ours, delays), _moved(theirs, _delays(theirs, theirs))
    return moved[0].first_days(kept), moved[1].first_days(kept)


def in_step(ours: Curves, theirs: Curves) -> Curves:
    """The runs aligned with one another, keeping any delay that they share."""
    delays = _delays(ours, theirs)
    return _moved(ours, delays - np.median(delays))


def _delays(ours: Curves, theirs: Curves) -> np.ndarray:
    if ours.infected is None or theirs.infected is None:
        raise InputError("runs are aligned by their infections, and these results have none.")
    days, usual = ours.days, theirs.infected[..., 0].mean(0)
    # Not too early, where a run is still at the mercy of chance.
    steepest = np.diff(usual).argmax()
    level = max(usual[steepest : steepest + 2].mean(), usual[0] + MINOR * np.ptp(usual))

    def delay(run: np.ndarray) -> float:
        reached = min(level, run[0] + 0.75 * np.ptp(run))
        return _passing(days, run, reached) - _passing(days, usual, reached)

    return np.array([delay(run) for run in ours.infected[..., 0]])


def _passing(days: np.ndarray, rising: np.ndarray, level: float) -> float:
    after = max(int(np.argmax(rising >= level)), 1)
    return float(np.interp(level, rising[after - 1 : after + 1], days[after - 1 : after + 1]))


def _moved(course: Curves, delays: np.ndarray) -> Curves:
    from scipy.interpolate import CubicSpline  # straight lines would shave a sharp peak

    days = course.days
    times = np.clip(days + delays[:, None], days[0], days[-1])

    def move(curves: np.ndarray) -> np.ndarray:
        moved = np.empty_like(curves)
        for number, (run, at) in enumerate(zip(curves, times, strict=True)):
            moved[number] = np.maximum(CubicSpline(days, run)(at), 0)
        return moved

    return course.mapped(move)
