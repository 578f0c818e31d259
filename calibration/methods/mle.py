"""Maximum likelihood on the ODE, from several starts."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from calibration.methods import normal_approximation, profile_likelihood, trust_region
from calibration.methods.base import Method, Solution, open_interval
from calibration.methods.normal_approximation import FLAT
from calibration.methods.trust_region import ON_BOUND, covariance, free_coordinates
from calibration.problem.log_density import Quadratic
from calibration.problem.problem import Problem
from epimodels.support import progress
from epimodels.support.arguments import check_flags, whole_number
from epimodels.support.errors import listed, warn
from epimodels.translation import marked, tr

_GAIN_ALLOWED = 0.01
_MOST_RESTARTS = 3


@dataclass(frozen=True, kw_only=True)
class Mle(Method):
    """The method of `fit` that finds the maximum likelihood of the ODE.

    A prior other than plain bounds acts as a penalty. The fit has not converged if a step still
    promises 0.01 of log-likelihood. For hundreds of places, set `starts=1` and `profile=False`.

    Args:
        starts: The number of searches. Each climbs from the best of eight points, and the setup's
            own values are among those tried.
        profile: True takes intervals from the profile likelihood. False takes them from the
            curvature, which is quicker.
        draws: The number of points to draw around the optimum, for bands, R0 and projections. They
            are approximate.
    """

    starts: int = 8
    profile: bool = True
    draws: int = 400

    name: ClassVar[str] = "mle"

    def solve(self, problem: Problem, seed: int) -> Solution:
        check_flags(profile=self.profile)
        draws = whole_number("draws", self.draws)
        ends = trust_region.optima(problem, whole_number("starts", self.starts), seed)
        best, edges = ends[0], _curvature_edges(problem, ends[0])
        if self.profile:
            best, edges = _profile_edges(problem, best)
        _warn_of_doubts(problem, best, edges, self.profile)
        free = free_coordinates(problem)
        faults = []
        if (left := trust_region.gain_left(problem, best, free)) > _GAIN_ALLOWED:
            faults.append(
                tr(
                    "the search stopped with about {left:.2g} of log-likelihood left to gain. Try "
                    "more starts, narrower bounds or fewer unknowns.",
                    left=left,
                )
            )
        shares = trust_region.informed_shares(problem, best)
        return Solution(
            best.point,
            normal_approximation.draw(problem, best, draws, np.random.default_rng(seed))[None],
            _intervals(problem, best, edges, shares),
            faults,
            {
                "starts": len(ends),
                "starts_agreeing": sum(end.loss < ends[0].loss + 0.05 for end in ends),
                "degrees_of_freedom": float(shares[free].sum()),
                "intervals": marked("profile") if self.profile else marked("curvature"),
            },
        )


Edges = dict[int, list[profile_likelihood.Edge]]


def _named(problem: Problem) -> list[int]:
    return np.flatnonzero(free_coordinates(problem)[: len(problem.unknowns.names)]).tolist()


def _curvature_edges(problem: Problem, best: Quadratic) -> Edges:
    reach = profile_likelihood.REACH * np.sqrt(
        covariance(best, free_coordinates(problem)).diagonal()
    )
    ends = np.clip([best.point - reach, best.point + reach], *problem.unknowns.box)
    is_open = (ends == problem.unknowns.box).tolist()
    return {
        i: [profile_likelihood.Edge(ends[side, i], is_open[side][i]) for side in (0, 1)]
        for i in _named(problem)
    }


def _profile_edges(problem: Problem, best: Quadratic) -> tuple[Quadratic, Edges]:
    """A profile can stumble on a better optimum, and then starts again from there."""
    for _ in range(_MOST_RESTARTS):
        edges: Edges = {}
        with progress.bar("Profiling", len(_named(problem))) as advance:
            for index in _named(problem):
                edges[index] = [
                    profile_likelihood.edge(problem, best, index, side) for side in (-1, 1)
                ]
                if better := edges[index][0].better or edges[index][1].better:
                    break
                advance(1)
            else:
                return best, edges
        best = trust_region.polish(problem, better.point)
    warn(tr("The profiles kept finding better optima, so intervals come from the curvature alone."))
    return best, _curvature_edges(problem, best)


def _intervals(
    problem: Problem, best: Quadratic, edges: Edges, shares: np.ndarray
) -> dict[str, tuple[float, float]]:
    unknowns, intervals = problem.unknowns, {}
    for index, pair in edges.items():
        points = np.array([np.full(unknowns.size, edge.position) for edge in pair])
        low, high = sorted(unknowns.plain(points)[:, index])
        intervals[unknowns.names[index]] = low, high
    for index, field in unknowns.spreads.items():
        # As for the standard deviation of so many independent values.
        count = max(1, shares[field.members].sum())
        ratios = np.sqrt(count / scipy.stats.chi2.ppf([0.975, 0.025], count))
        intervals[unknowns.names[index]] = tuple(unknowns.plain(best.point)[index] * ratios)
    return intervals


def _tangled(problem: Problem, best: Quadratic) -> np.ndarray:
    """The coordinates that owe most of their uncertainty to directions along which the
    likelihood is flat, although each one alone is well determined."""
    telling = free_coordinates(problem) & (best.information.diagonal() > FLAT)
    strengths, directions = np.linalg.eigh(best.information[np.ix_(telling, telling)])
    parts = directions**2 / np.maximum(strengths, FLAT / 100)
    flat = strengths < FLAT
    return np.flatnonzero(telling)[parts[:, flat].sum(1) > parts[:, ~flat].sum(1)]


def _warn_of_doubts(problem: Problem, best: Quadratic, edges: Edges, is_profiled: bool) -> None:
    unknowns = problem.unknowns
    # A noise's own parameter runs to its limit when the data are no noisier than counts must be.
    mine = [index for index in edges if not unknowns.axes.even[index]]
    tangled = [index for index in _tangled(problem, best) if index in mine]
    tangled = tangled if len(tangled) > 1 else []
    if tangled:
        warn(
            tr(
                "The data cannot separate {names}: they determine only a combination of these. "
                "Fix one or more of them, or give them priors.",
                names=listed(unknowns.names[i] for i in tangled),
            )
        )
    for index in (index for index in mine if index not in tangled):
        name, bounded = unknowns.names[index], unknowns.axes.bounded[index]
        open_ends = sum(edge.is_open for edge in edges[index])
        is_on_bound = bounded and abs(best.point[index] - 0.5) > 0.5 - 10 * ON_BOUND
        # The curvature at one bound cannot tell that the other fits too.
        if is_on_bound and (open_ends < 2 or not is_profiled):
            warn(
                tr(
                    "The estimate of {name} sits on a bound, so its interval is unreliable. Widen "
                    "the bounds, if that makes sense.",
                    name=name,
                )
            )
        elif open_ends:
            warn(open_interval(name, open_ends))
