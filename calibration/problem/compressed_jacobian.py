"""Fisher's information of many coordinates, from a few derivatives (Curtis, Powell and Reid).

One tangent moves a pooled field in all the places of a colour. What that does to a place's rows is
put down to the one of them that affects it the most, which for its own colour is itself. That is
exact between isolated places, and with a colour for each place.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from calibration.problem import linear_algebra
from calibration.problem.colouring import coloured, influences
from calibration.problem.log_density import LogDensity
from calibration.problem.unknowns import BY_PLACE
from epimodels import Setup
from epimodels.support import progress
from epimodels.support.compiling import compiled

_MOST_TOGETHER = 16  # tangents in one solve
_LINKED_COLOURS, _MORE_COLOURS = 4, 4
_TANGENTS_PER_GRADIENT = 5
# The most that compression may misjudge any place's rows, in standard deviations of their noise,
# when the deviations move as far as they are uncertain.
_CLOSE = 0.05


class _Seeds(NamedTuple):
    directions: np.ndarray  # [tangent, coordinate]
    columns: np.ndarray  # [place, tangent]: the coordinate that its effect there is put down to


class CompressedJacobian:
    """Of the rows that `LogDensity.tangents` gives, whose squares add up to the information.

    Args:
        gradient: The compiled `LogDensity.gradient`.
    """

    def __init__(
        self, log_density: LogDensity, setup: Setup, gradient: Callable[..., np.ndarray]
    ) -> None:
        simulator, self._unknowns = log_density.simulator, log_density.unknowns
        self._tangents = compiled(LogDensity.tangents, log_density.with_forward_mode())
        self._gradient, self._in_model = gradient, simulator.names
        self._pooled = [field for field in self._unknowns.fields if field.suffix == BY_PLACE]
        self._influence = influences(setup) if self._pooled else np.ones((1, 1))
        models, places = simulator.observation_models, len(self._influence)
        summed = np.concatenate([np.full(len(each.data), not each.by_place) for each in models])
        # A sum over places feels them all. It takes a pass in reverse, or else a colour for each.
        reverse = _TANGENTS_PER_GRADIENT * summed.sum() < places * len(self._pooled)
        self._summed, self._compresses = np.flatnonzero(summed & reverse), reverse
        homes = np.tile(np.concatenate([each.places for each in models]), 2) * reverse
        homes[self._summed] = -1
        self._rows = [np.flatnonzero(homes == place) for place in range(homes.max() + 1)]
        is_linked = np.count_nonzero(self._influence) > places
        self._enough = _LINKED_COLOURS if is_linked else 1  # colours, as far as is known
        self._rough = self._seeds(self._enough)
        count = len(self._rough.directions)
        self._together = math.ceil(count / math.ceil(count / _MOST_TOGETHER))

    def rough(self, point: np.ndarray) -> np.ndarray:
        """The information as a search needs it: quickly."""
        return self._information(point, self._rough)[0]

    def checked(self, point: np.ndarray) -> np.ndarray:
        """The information with as many colours as it takes to pass a test on random tangents."""
        while True:
            seeds = self._seeds(self._enough)
            information, tangents = self._information(point, seeds)
            is_whole = self._enough >= len(self._influence) or not self._compresses
            if is_whole or self._error(point, seeds, tangents, information) <= _CLOSE:
                return information
            self._enough *= _MORE_COLOURS
            if 2 * self._enough > len(self._influence):
                self._enough = len(self._influence)

    def _seeds(self, colours: int) -> _Seeds:
        size, places = self._unknowns.size, len(self._influence)
        is_single = np.ones(size, bool)
        for field in self._pooled:
            is_single[field.members] = False
        singles = np.flatnonzero(is_single)
        directions = [singles[:, None] == np.arange(size)]
        columns = [np.broadcast_to(singles, (places, len(singles)))]
        for field in self._pooled:
            # What only the observations use never reaches another place.
            count = colours if field.name in self._in_model else 1
            colouring = coloured(self._influence, count if self._compresses else places)
            directions.append(np.zeros((colouring.sources.shape[1], size), bool))
            directions[-1][colouring.colours, field.first + np.arange(places)] = True
            columns.append(field.first + colouring.sources)
        return _Seeds(1.0 * np.vstack(directions), np.hstack(columns))

    def _along(self, point: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, ...]:
        """The `[row, direction]` tangents, each mean's weight in them, and the priors' bends."""
        parts = []
        with progress.bar("Differentiating", len(directions)) as advance:
            for first in range(0, len(directions), self._together):
                some = directions[first : first + self._together]
                found = self._tangents(point, np.resize(some, (self._together, len(point))))
                parts.append(np.asarray(found.rows)[: len(some)].T)
                advance(len(some))
        return np.hstack(parts), np.asarray(found.weights), np.asarray(found.bends)

    def _information(self, point: np.ndarray, seeds: _Seeds) -> tuple[np.ndarray, np.ndarray]:
        tangents, weights, bends = self._along(point, seeds.directions)
        information = np.diag(bends)
        for rows, columns in zip(self._rows, seeds.columns, strict=False):
            own = tangents[rows]
            information[np.ix_(columns, columns)] += own.T @ own
        with progress.bar("Differentiating sums", len(self._summed)) as advance:
            for row in self._summed:
                only = np.where(np.arange(len(weights)) == row, weights, 0)
                slopes = np.asarray(self._gradient(point, 0.0, only))[1:]
                information += np.outer(slopes, slopes)
                advance(1)
        return information, tangents

    def _error(
        self, point: np.ndarray, seeds: _Seeds, tangents: np.ndarray, information: np.ndarray
    ) -> float:
        """In the worst place, over draws of the pooled deviations."""
        if not np.isfinite(information).all():
            return 0.0  # more colours would not mend it
        members = np.concatenate([field.first + np.arange(field.size) for field in self._pooled])
        root = linear_algebra.factor(information[np.ix_(members, members)], 0)
        normal = np.random.default_rng(0).normal(size=(len(members), max(8, self._together)))
        probes = np.zeros((len(point), normal.shape[1]))
        probes[members] = scipy.linalg.solve_triangular(root.T, normal)
        true = self._along(point, probes.T)[0]
        squares = [
            ((tangents[rows] @ probes[columns] - true[rows]) ** 2).sum(0).mean()
            for rows, columns in zip(self._rows, seeds.columns, strict=False)
        ]
        return math.sqrt(max(squares))
