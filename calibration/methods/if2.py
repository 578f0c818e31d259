"""Maximum likelihood on a random engine, by iterated filtering from several starts."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from calibration.filtering import estimate, passes
from calibration.filtering.blocks import Blocks
from calibration.filtering.bootstrap import IMPOSSIBLE, Filter
from calibration.filtering.random_walk import reflected
from calibration.methods import iterated_filtering, noisy_profile, response_surface
from calibration.methods.base import Method, Solution, open_interval
from calibration.methods.filtered_problem import FilteredProblem
from calibration.methods.iterated_filtering import COLD, Ends
from calibration.methods.noisy_profile import Interval
from calibration.methods.profile_likelihood import REACH
from calibration.methods.response_surface import Surface
from calibration.problem.problem import Problem
from calibration.problem.unknowns import Unknowns
from epimodels import InputError
from epimodels.support.arguments import check_flags, each_of, whole_number
from epimodels.support.errors import check_known, listed, warn
from epimodels.translation import tr

_SURFACE, _CHOOSING, _PROFILE, _REFITTING = 4, 5, 6, 7
_PROFILE_PASSES, _FILTERS_A_ROUND = 10, 200
# In log-likelihood: a gain that shows a search to have stopped short, and an error too large to
# tell good values from bad.
_GAIN_ALLOWED, _ERROR_ALLOWED = 2.0, 3.0


@dataclass(frozen=True, kw_only=True)
class If2(Method):
    """The method of `fit` that finds a random engine's maximum likelihood, by iterated filtering.

    The search is sized by the unknowns' bounds, so give bounds that you believe. Any other prior
    acts as a penalty. It takes no `Smooth` or `Pooled` unknown. The fit has not converged if the
    filter collapses, its log-likelihood varies by over 3, or 2 of log-likelihood are left to gain.

    Inside `epimodels.resumable`, an interrupted search resumes and gives the same answer.

    Args:
        particles: The number of particles in each filter. A long series needs more.
        starts: The number of points to search from. The first is the setup's own values, if it has
            them all.
        iterations: The number of passes through the data from each start.
        profile: True takes intervals from the profile likelihood, at some hundreds of filters for
            each unknown. False takes them from the curvature. A list names the unknowns to profile.
        draws: The number of points to draw around the optimum, for R0 and projections.
        blocks: How to split places into blocks that are weighed and resampled apart, as in
            `particle_filter`.
    """

    particles: int = 1000
    starts: int = 4
    iterations: int = 40
    profile: bool | list[str] = True
    draws: int = 400
    blocks: Blocks = None

    name: ClassVar[str] = "if2"
    filters: ClassVar[bool] = True

    def solve(self, problem: Problem, seed: int) -> Solution:
        unknowns, rng = problem.unknowns, np.random.default_rng(seed)
        for field in unknowns.fields:
            raise InputError(
                f"if2 takes no pooled or smooth unknown, such as '{field.name}'. Give it plain "
                'bounds and perhaps a drift, or use method = "pmmh".'
            )
        draws, names = whole_number("draws", self.draws), self._profiled(unknowns)
        starts, iterations = (whole_number(n, getattr(self, n)) for n in ("starts", "iterations"))
        search = FilteredProblem.of(problem, self, self.blocks, self.particles, seed)
        search, ends = iterated_filtering.climb(search, starts, iterations)
        surface, score, faults = _polished(search, ends, rng)
        found = {name: _curvature(search, surface, name) for name in unknowns.names}
        # Where no particle can give the data, there is no profile to follow.
        names = names if score > -IMPOSSIBLE / 2 else []
        for name in names:
            found[name] = _profile(search, surface, name, max(3, _filters(ends)))
        if (gain := max(each.top for each in found.values()) - score) > _GAIN_ALLOWED + ends.noise:
            faults.append(
                tr(
                    "a profile passed {gain:.2g} of log-likelihood above the estimates. Try more "
                    "starts or iterations, or narrower bounds.",
                    gain=gain,
                )
            )
        shifts = rng.multivariate_normal(0 * surface.centre, surface.covariance, draws)
        agreeing = ends.scores > ends.scores[0] - _GAIN_ALLOWED - 2 * ends.noise
        solution = search.completed(
            Solution(
                surface.centre,
                reflected(surface.centre + shifts, unknowns.axes.bounded)[None],
                {name: _values(unknowns, name, each.ends) for name, each in found.items()},
                faults,
                {
                    "starts": starts,
                    "starts_agreeing": int(agreeing.sum()),
                    "degrees_of_freedom": unknowns.size,
                    "intervals": _source(names, unknowns.size),
                },
            )
        )
        if not solution.faults:
            _warn_of_doubts(unknowns, found)
            if not surface.is_settled and {*names} != {*unknowns.names}:
                warn(
                    tr(
                        "The curvature had not settled, so intervals from it may be too narrow. "
                        "Name the unknowns that matter in `profile`."
                    )
                )
            elif ends.noise**2 > _filters(ends) * search.blocks.size:
                warn(
                    tr(
                        "One filter's log-likelihood varies by {noise:.2g}, so the estimates are "
                        "rough. Use more particles.",
                        noise=ends.noise,
                    )
                )
        return solution

    def _profiled(self, unknowns: Unknowns) -> list[str]:
        if not np.iterable(self.profile):
            check_flags(profile=self.profile)
            return [*unknowns.names] * bool(self.profile)
        for name in (names := each_of(self.profile)):
            check_known("name in profile:", name, unknowns.names)
        return names


def _source(profiled: list[str], size: int) -> str:
    if len({*profiled}) == size or not profiled:
        return "profile" if profiled else "curvature"
    return tr("profile for {names}; otherwise curvature", names=listed(profiled))


def _filters(ends: Ends) -> int:
    """How many to average at each point. The logarithm of one is too low by half its variance,
    which favours the values at which that is small."""
    affordable = _FILTERS_A_ROUND // response_surface.cloud_size(len(ends.covariance))
    return max(1, min(math.ceil(2 * ends.noise**2), affordable))


def _polished(
    search: FilteredProblem, ends: Ends, rng: np.random.Generator
) -> tuple[Surface, float, list[str]]:
    """The surface around the best end, its score, and any faults."""

    def measure(number: int, points: np.ndarray) -> np.ndarray:
        with passes.reporting(tr("Measuring the curvature"), len(points) * filters):
            return estimate.log_mean(search.scores((_SURFACE, number), points, filters).T)

    if ends.scores[0] < -IMPOSSIBLE / 2:
        return Surface(ends.points[0], ends.covariance, 0, False), ends.scores[0], []
    box, filters = search.unknowns.box, _filters(ends)
    surface = response_surface.explored(
        measure, ends.points[0], ends.covariance, ends.noise / math.sqrt(filters), box, rng
    )
    with passes.reporting(tr("Comparing the optima"), 12):
        scores = search.scores((_CHOOSING,), np.array([surface.centre, ends.points[0]]), 6)
    (polished, rough), noise = np.median(scores, 1), scores.std(1, ddof=1).min()
    faults = []
    if rough > polished + noise:  # the likelihood is far from a quadratic
        surface = surface._replace(centre=ends.points[0])
    elif surface.gain > _GAIN_ALLOWED:
        faults.append(
            tr(
                "the search stopped with about {gain:.2g} of log-likelihood left to gain. Try "
                "more iterations or particles, narrower bounds or fewer unknowns.",
                gain=surface.gain,
            )
        )
    if _ERROR_ALLOWED * np.sqrt(search.blocks.size) < noise < IMPOSSIBLE / 10:
        faults.append(
            tr(
                "one filter's log-likelihood varies by {noise:.2g}, which hides the optimum. Use "
                "more particles, or allow more noise.",
                noise=noise,
            )
        )
    return surface, max(polished, rough), faults


def _values(unknowns: Unknowns, name: str, positions: np.ndarray) -> tuple[float, float]:
    low, high = sorted(unknowns.values(np.outer(positions, np.ones(unknowns.size)))[name])
    return low, high


def _curvature(search: FilteredProblem, surface: Surface, name: str) -> Interval:
    index = search.unknowns.names.index(name)
    limits = np.array(search.unknowns.box)[:, index]
    reach = REACH * np.sqrt(surface.covariance[index, index]) * np.array([-1, 1])
    ends = np.clip(surface.centre[index] + reach, *limits)
    return Interval(ends, ends == limits, -np.inf)


def _refitted(shared: tuple[Filter, Unknowns, np.ndarray], item: tuple[Any, int]) -> np.ndarray:
    (filter, unknowns, shares), (point, seed) = shared, item
    runner, swarm = passes.Runner(filter), iterated_filtering.swarm_at(filter, point)
    sizes = np.geomspace(4 * COLD, COLD, _PROFILE_PASSES)
    return iterated_filtering.gathered(runner, unknowns, shares, swarm, sizes, seed)[1]


def _profile(search: FilteredProblem, surface: Surface, name: str, filters: int) -> Interval:
    """At each value of this unknown, the others follow the surface's ridge; or where a short search
    from there does better, they take its values."""
    unknowns, (centre, covariance, _, _) = search.unknowns, surface
    index, others = unknowns.names.index(name), np.array(unknowns.names) != name
    shared = unknowns, iterated_filtering.step_shares(search) * others

    def measure(number: int, positions: np.ndarray) -> np.ndarray:
        follow = covariance[index] / covariance[index, index]
        points = np.clip(centre + np.outer(positions - centre[index], follow), *unknowns.box)
        count = len(points) * (filters + others.any() * (_PROFILE_PASSES + 4))
        with passes.reporting(tr("Profiling {name}", name=name), count):
            if others.any():
                piece = _REFITTING, index, number
                moved = search.each(piece, _refitted, [*points], _PROFILE_PASSES, shared)
                both = search.scores((*piece, 1), np.r_[points, moved], 2).mean(1).reshape(2, -1)
                points = np.where((both[1] > both[0])[:, None], moved, points)
            return estimate.log_mean(search.scores((_PROFILE, index, number), points, filters).T)

    low, high = np.clip(np.array(unknowns.box)[:, index], centre[index] - 2, centre[index] + 2)
    sd = np.sqrt(covariance[index, index])
    return noisy_profile.profiled(measure, centre[index], sd, (low, high))


def _warn_of_doubts(unknowns: Unknowns, intervals: dict[str, Interval]) -> None:
    for name, is_noise in zip(unknowns.names, unknowns.axes.even, strict=True):
        # A noise's own parameter runs to its limit when the data are no noisier than counts.
        if open_ends := 0 if is_noise else intervals[name].is_open.sum():
            warn(open_interval(name, open_ends))
