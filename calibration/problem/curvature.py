"""The curvature that a search steps by: Fisher's information, with corrections by BFGS.

Close in, the information misjudges a model that fits badly, and the gradients met show by how much.
"""

import collections

import numpy as np

from calibration.problem.log_density import Quadratic

_CLOSE_IN = 0.3  # a step's gain in log-likelihood
# A gain for each coordinate, after which the information is out of date.
_STALE = 0.05
_STEPS_REMEMBERED = 5


def _bfgs(matrix: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """So that the step gives this change in the gradient. As in Powell's damping, the curvature
    along it falls to a tenth at most."""
    pushed = matrix @ step
    expected, found = step @ pushed, step @ change
    if not expected > 0:
        return matrix
    if found < expected / 10:
        change = pushed + 0.9 * expected / (expected - found) * (change - pushed)
    return matrix - np.outer(pushed, pushed) / expected + np.outer(change, change) / (step @ change)


class Renewed:
    """Where the information comes free with each gradient."""

    def __init__(self, start: Quadratic) -> None:
        self.matrix = start.information

    def known(self, here: Quadratic) -> Quadratic:
        """With the best information that costs nothing more."""
        return here

    def learn(self, here: Quadratic, there: Quadratic, step: np.ndarray) -> None:
        """From a step that was tried. The search takes it if it gains anything."""
        gained, change = here.loss - there.loss, there.gradient - here.gradient
        if gained > 0:
            is_near = 10 > step @ change / (step @ self.matrix @ step + 1e-300) > 0.1
            corrects = gained < _CLOSE_IN and is_near
            self.matrix = _bfgs(self.matrix, step, change) if corrects else there.information


class Kept(Renewed):
    """Where the information costs several gradients, and so is renewed only after a long way."""

    def __init__(self, start: Quadratic) -> None:
        super().__init__(start)
        self._renewed_at = start.loss
        self._steps: collections.deque[tuple[np.ndarray, np.ndarray]] = collections.deque(
            maxlen=_STEPS_REMEMBERED
        )

    def known(self, here: Quadratic) -> Quadratic:
        return here.with_information(self.matrix)

    def learn(self, here: Quadratic, there: Quadratic, step: np.ndarray) -> None:
        if abs(here.loss - there.loss) < len(step):  # a longer step tells of somewhere else
            self._steps.append((step, there.gradient - here.gradient))
            self.matrix = _bfgs(self.matrix, *self._steps[-1])
        if self._renewed_at - there.loss > _STALE * len(step):
            self.matrix, self._renewed_at = there.information, there.loss
            for earlier in self._steps:
                self.matrix = _bfgs(self.matrix, *earlier)
