"""Where approximate Bayesian computation looks next, and the weights that undo that choice."""

from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg, special
from scipy.spatial import distance

from calibration.problem.unknowns import Unknowns
from epimodels.execution import batches
from epimodels.support.compiling import compiled

# So much of every proposal is the prior itself. No weight can then exceed its inverse, and no
# start, however wrong, can hide a part of the posterior.
PRIOR_SHARE = 0.1
_ROWS_AT_ONCE = 1024


def _log_densities(unknowns: Unknowns, points: jax.Array) -> jax.Array:
    return jax.vmap(unknowns.log_density)(points)


class Proposal(NamedTuple):
    """Normal steps from weighted centres, mixed with the prior. With no centres, the prior."""

    centres: np.ndarray
    shares: np.ndarray
    covariance: np.ndarray

    @classmethod
    def prior(cls, size: int) -> "Proposal":
        return cls(np.zeros((0, size)), np.zeros(0), np.eye(size))

    @classmethod
    def around(cls, points: np.ndarray, weights: np.ndarray) -> "Proposal":
        shares = weights / weights.sum()
        offsets = points - shares @ points
        return cls(points, shares, (offsets.T * shares) @ offsets + 1e-12 * np.eye(points.shape[1]))

    def draw(self, unknowns: Unknowns, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points within the bounds. Discarding the others scales every weight alike."""
        if not len(self.centres):
            return unknowns.draw(count, rng)
        (low, high), root = unknowns.box, np.linalg.cholesky(self.covariance)
        kept = np.zeros((0, unknowns.size))
        while len(kept) < count:
            near = rng.choice(self.centres, count, p=self.shares)
            near += rng.standard_normal(near.shape) @ root.T
            points = np.where(rng.random((count, 1)) < PRIOR_SHARE, unknowns.draw(count, rng), near)
            kept = np.concatenate([kept, points[((low <= points) & (points <= high)).all(1)]])
        return kept[:count]

    def weights(self, unknowns: Unknowns, points: np.ndarray) -> np.ndarray:
        """The prior's density over the proposal's."""
        if not len(self.centres):
            return np.ones(len(points))
        program = compiled(_log_densities, unknowns)
        prior = batches.padded_map(program, _ROWS_AT_ONCE, points) + unknowns.log_constant()
        root = np.linalg.cholesky(self.covariance)
        at, centres = (
            linalg.solve_triangular(root, x.T, lower=True).T for x in (points, self.centres)
        )
        steps = np.concatenate(
            [
                special.logsumexp(-distance.cdist(rows, centres, "sqeuclidean") / 2, 1, self.shares)
                for rows in np.array_split(at, -(-len(at) // _ROWS_AT_ONCE))
            ]
        )
        steps -= np.log(root.diagonal() * np.sqrt(2 * np.pi)).sum()
        return np.exp(-np.logaddexp(np.log(PRIOR_SHARE), np.log1p(-PRIOR_SHARE) + steps - prior))
