"""Laplace's normal approximation: draws around a maximum-likelihood estimate."""

from typing import NamedTuple

import numpy as np

from calibration.methods.trust_region import ROUGH, covariance, free_coordinates, minimise
from calibration.problem.log_density import Quadratic
from calibration.problem.problem import Problem
from epimodels.support import progress
from epimodels.support.errors import warn
from epimodels.translation import tr

# Information below this leaves a 95% interval wider than the bounds, twice over.
FLAT = 4.0
_MISFITS_ALLOWED = 0.15
# A ridge is followed until the log-likelihood has fallen so far, in strides of at most this.
_DEPTH, _STRIDE, _MOST_STRIDES = 5.0, 0.05, 20


class Draws(NamedTuple):
    centres: np.ndarray
    offsets: np.ndarray
    allowed: np.ndarray  # the most loss that each may have, if the approximation holds there

    def misfits(self, problem: Problem, which: np.ndarray) -> np.ndarray:
        points = (self.centres + self.offsets)[which]
        with progress.bar("Drawing", len(points)) as advance:
            return which[problem.at(points, advance=advance).losses > self.allowed[which]]


def draw(problem: Problem, best: Quadratic, count: int, rng: np.random.Generator) -> np.ndarray:
    """From the normal approximation. Where the likelihood curves away from that, from a chain of
    normals along its longest ridge; and a draw that still fits too badly is pulled in."""
    free = free_coordinates(problem)
    draws = _normal(problem, best, free, np.zeros((count, len(free))), rng)
    misfits = draws.misfits(problem, np.arange(count))
    # With many coordinates, each point of a ridge would cost nearly as much as the fit.
    if len(misfits) > _MISFITS_ALLOWED * max(count, 50) and not problem.is_large:
        draws = _along_ridge(problem, best, count, rng)
        misfits = draws.misfits(problem, np.arange(count))
    if len(misfits) > 2 * _MISFITS_ALLOWED * max(count, 50):
        warn(
            tr(
                "The likelihood is far from normal, so bands, projections and the interval of R0 "
                'may be too narrow. Use method = "nuts" for those.'
            )
        )
    for _ in range(12):
        if misfits.size:
            draws.offsets[misfits] *= 0.7
            misfits = draws.misfits(problem, misfits)
    draws.offsets[misfits] = 0
    return draws.centres + draws.offsets


def _normal(
    problem: Problem,
    centre: Quadratic,
    free: np.ndarray,
    shifts: np.ndarray,
    rng: np.random.Generator,
) -> Draws:
    """A draw for each shift from the centre, cut to the bounds."""
    low, high = (edge - centre.point for edge in problem.unknowns.box)
    strengths, directions = np.linalg.eigh(covariance(centre, free, FLAT))
    root, shifts = directions * np.sqrt(strengths.clip(0)), shifts.clip(low, high)
    offsets, waiting = shifts.copy(), np.ones(len(shifts), bool)
    for _ in range(200):
        offsets[waiting] = shifts[waiting] + free * (
            rng.normal(size=shifts[waiting].shape) @ root.T
        )
        if not (waiting := ((offsets < low) | (offsets > high)).any(1)).any():
            break
    offsets = offsets.clip(low, high)
    allowed = centre.loss + 3 + ((offsets @ centre.information) * offsets).sum(1)
    return Draws(np.broadcast_to(centre.point, offsets.shape), offsets, allowed)


def _along_ridge(problem: Problem, best: Quadratic, count: int, rng: np.random.Generator) -> Draws:
    """Profile the least certain unknown, and draw around its points by their likelihood."""
    free, box = free_coordinates(problem), problem.unknowns.box
    variances = covariance(best, free).diagonal()[: len(problem.unknowns.names)]
    index = int(variances.argmax())
    stride = min(_STRIDE, np.sqrt(variances[index]) / 2)
    others = free & (np.arange(len(free)) != index)

    def heading(node: Quadratic) -> np.ndarray:
        follow = -covariance(node, others, FLAT) @ node.information[index]
        return stride * np.where(others, follow, free)

    nodes = [best]
    for side in -1, 1:
        node = best
        for _ in range(_MOST_STRIDES):
            start = node.point + side * heading(node)
            if node.loss > best.loss + _DEPTH or not box[0][index] <= start[index] <= box[1][index]:
                break
            nodes.append(node := minimise(problem, start.clip(*box), others, ROUGH))
    losses = np.array([node.loss for node in nodes])
    weights = np.exp(losses.min() - losses)
    parts = [
        _normal(problem, node, others, rng.uniform(-0.5, 0.5, (share, 1)) * heading(node), rng)
        for node, share in zip(nodes, rng.multinomial(count, weights / weights.sum()), strict=True)
        if share
    ]
    order = rng.permutation(count)
    return Draws(*(np.concatenate(each)[order] for each in zip(*parts, strict=True)))
