"""Whether Markov chains have converged: R-hat, and effective sizes."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import special

from calibration.methods.base import Solution
from calibration.problem.unknowns import Unknowns
from epimodels.support.errors import listed, warn
from epimodels.translation import tr

# Each limit: beyond the first there is a warning, and beyond the second no convergence.
_R_HAT, _EFFECTIVE_SIZE = (1.01, 1.05), (400, 100)


def _normal_scores(points: np.ndarray) -> np.ndarray:
    ranks = scipy.stats.rankdata(points.reshape(-1, points.shape[-1]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(points.shape)


def mixing(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat, and the bulk's effective size, from `[chain, draw, ...]`."""
    from numpyro import diagnostics

    half = points.shape[1] // 2
    halves = np.concatenate([points[:, :half], points[:, -half:]])
    bulk, tails = _normal_scores(halves), _normal_scores(abs(halves - np.median(halves, (0, 1))))
    with np.errstate(all="ignore"):
        r_hat = np.maximum(diagnostics.gelman_rubin(bulk), diagnostics.gelman_rubin(tails))
        size = diagnostics.effective_sample_size(bulk)
    # Chains that never move have neither.
    return np.nan_to_num(r_hat, nan=1e3, posinf=1e3), np.nan_to_num(size, posinf=0).clip(0)


def judged(
    unknowns: Unknowns,
    points: np.ndarray,
    stats: dict[str, np.ndarray],
    diagnostics: dict[str, object],
    own_troubles: Callable[[int], list[str]] = lambda _: [],
) -> Solution:
    """The medians of `[chain, draw, coordinate]`. A sampler's `own_troubles` take the level: 0 for
    those that draw a warning, and 1 for faults."""
    r_hat, size = mixing(points)
    names = np.array(
        [*unknowns.names, *(f.name + f.suffix for f in unknowns.fields for _ in range(f.size))]
    )

    def troubles(level: int) -> list[str]:
        found = []
        if (apart := r_hat > _R_HAT[level]).any():
            who = listed(dict.fromkeys(names[apart]))
            found.append(
                tr(
                    "the chains disagree on {who} (R-hat {most:.3f}). Run them longer.",
                    who=who,
                    most=r_hat.max(),
                )
            )
        if (few := size < _EFFECTIVE_SIZE[level]).any():
            who = listed(dict.fromkeys(names[few]))
            found.append(
                tr(
                    "the draws of {who} are worth only {least:.0f} independent ones. Take more.",
                    who=who,
                    least=size.min(),
                )
            )
        return found + own_troubles(level)

    faults = troubles(1)
    for trouble in () if faults else troubles(0):
        warn(trouble[0].upper() + trouble[1:])
    overall = {"r_hat": float(r_hat.max()), "ess": float(size.min())} | diagnostics
    columns = {"r_hat": r_hat, "ess": size}
    return Solution(unknowns.median(points), points, {}, faults, overall, columns, stats)
