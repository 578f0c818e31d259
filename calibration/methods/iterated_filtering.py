"""IF2 (Ionides and others, 2015): filters whose particles carry the unknowns on a random walk that
cools from pass to pass, so that the swarm gathers at the highest likelihood."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from calibration.filtering import passes
from calibration.filtering.bootstrap import Filter
from calibration.filtering.random_walk import RandomWalk
from calibration.methods.filtered_problem import FilteredProblem
from calibration.problem.simulator import with_estimates
from calibration.problem.unknowns import BY_PLACE, Unknowns
from epimodels import InputError
from epimodels.expansion.values import reached
from epimodels.system.quantities import initial_key

# How far the walk goes in a whole pass, as a share of the bounds: in the first, and in the last.
HOT, COLD = 0.4, 0.04
_CANDIDATES_PER_START = 4
_PASSES_AT_ONCE = 5
_CANDIDATES, _CLIMBING, _JUDGING = 1, 2, 3


class Ends(NamedTuple):
    """Where the swarms ended, the best first."""

    points: np.ndarray
    scores: np.ndarray
    noise: float  # the standard deviation of one filter's score at the best
    covariance: np.ndarray  # of the best swarm


def step_shares(search: FilteredProblem) -> np.ndarray:
    """`[2, coordinate]`: of a pass's walk, the share taken before day 0, and after each stop.
    What only sets the initial state moves only at first."""
    simulator, stops = search.filter.simulator, search.filter.schedule.stops
    system = simulator.kernel.system
    formulas = dict(system.formulas)
    starts = reached(map(initial_key, system.model.parts), formulas)
    terms = [term for model in simulator.observation_models for _, term in model.terms]
    used = [*terms, *(each for flow in system.model.flows for each in flow.expressions)]
    later = reached([name for each in used for name in each.names], formulas)
    names = search.unknowns.names
    is_initial = np.array([bool({n, initial_key(n)} & starts) and n not in later for n in names])
    return np.where(is_initial, [[0.5], [0.0]], 1 / math.sqrt(stops + 1))


def check_blocks(search: FilteredProblem) -> None:
    """In blocks, each has values of its own while the search lasts."""
    if search.blocks.size == 1:
        return
    problem, places = search.problem, len(search.blocks.of_place)
    values = search.unknowns.values(np.full(search.unknowns.size, 0.5))
    for name in search.filter.simulator.names:
        own = values | {name + BY_PLACE: np.full(places, values[name])}
        try:
            with_estimates(problem.setup, own, problem.left_out).system  # noqa: B018
        except InputError:
            raise InputError(
                f"'{name}' cannot differ by place, as a search in blocks needs. Fix it, or set "
                "blocks = false."
            ) from None


def gathered(
    runner: passes.Runner,
    unknowns: Unknowns,
    shares: np.ndarray,
    swarm: np.ndarray,
    sizes: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The swarm after a pass with a walk of each size; and its mean over the last few.

    That is over all their stops: where a pass ends, a swarm fits its latest rows alone.
    """
    means = []
    for size, own in zip(sizes, passes.seeds(len(sizes), seed), strict=True):
        walk = RandomWalk(unknowns, *(size * shares))
        found = runner.whole(walk, own, swarm)
        swarm = np.asarray(found.particles.points)
        means.append(np.asarray(found.centre))
    return swarm, np.mean(means[-_PASSES_AT_ONCE:], 0)


def swarm_at(filter: Filter, point: np.ndarray) -> np.ndarray:
    return np.tile(point[:, None], (filter.schedule.weighs.shape[1], 1, filter.particles))


def _climbed(shared: tuple[Filter, Unknowns, np.ndarray], item: tuple) -> tuple[np.ndarray, ...]:
    filter, unknowns, shares = shared
    return gathered(passes.Runner(filter), unknowns, shares, *item)


def starts(search: FilteredProblem, count: int) -> np.ndarray:
    """The setup's own values, if it has them all; and the best of many spread-out points."""
    unknowns, given = search.unknowns, search.problem.given_point()
    spread = scipy.stats.qmc.LatinHypercube(unknowns.size, rng=search.seed)
    candidates = spread.random(count * _CANDIDATES_PER_START)
    candidates = np.where(np.isnan(unknowns.axes.guess), candidates, unknowns.axes.guess)
    is_given = (given >= 0) & (given <= 1)
    candidates[0] = np.where(is_given, given, candidates[0])
    with passes.reporting("Choosing starts", len(candidates)):
        scores = search.scores((_CANDIDATES,), candidates)[:, 0]
    scores[0] += np.inf if (is_given | ~np.isnan(unknowns.axes.guess)).all() else 0
    return candidates[np.argsort(-scores)[:count]]


def climb(search: FilteredProblem, count: int, iterations: int) -> tuple[FilteredProblem, Ends]:
    """From so many starts. The problem comes back settled at the best end."""
    check_blocks(search)
    points, ledger = starts(search, count), search.ledger
    sizes, others = np.geomspace(HOT, COLD, iterations), (search.unknowns, step_shares(search))
    done = int(ledger.done.get("passes", 0))
    swarms = ledger.done.get("swarms", [swarm_at(search.filter, point) for point in points])
    path = ledger.done.get("path", points[None])  # [batch of passes, start, coordinate]
    with passes.reporting("Iterated filtering", count * iterations):
        passes.skipped(count * done)
        for first in range(done, iterations, _PASSES_AT_ONCE):
            own = sizes[first : first + _PASSES_AT_ONCE]
            seeds = passes.seeds(count, search.seed, _CLIMBING, first)
            items = [(swarm, own, seed) for swarm, seed in zip(swarms, seeds, strict=True)]
            found = passes.each(_climbed, search.filter, items, len(own), others)
            swarms, means = map(np.array, zip(*found, strict=True))
            path = np.concatenate([path, means[None]])
            ledger.keep({"swarms": swarms, "path": path, "passes": np.array(first + len(own))})
    late = path[-max(1, len(path) // 3) :]
    means, scores = _best_means(search, path)
    order = np.argsort(-np.median(scores, 1))
    best = swarms[order[0]].swapaxes(0, 1).reshape(search.unknowns.size, -1)
    # What moves only at first ends with one ancestor, and so with no spread.
    covariance = np.atleast_2d(np.cov(best)) + (COLD / 4) ** 2 * np.eye(len(best))
    covariance += np.cov(late[:, order[0]].T, bias=True)
    alike = np.median(scores, 1) > np.median(scores[order[0]]) - 5
    noise = float(min(np.sqrt(scores[alike].var(1, ddof=1).mean()), 10))
    ends = Ends(means[order], np.median(scores, 1)[order], noise, covariance)
    return search.settled_at(ends.points[0]), ends


def _best_means(search: FilteredProblem, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each start, the best mean over its last passes; and `[start, filter]`, its scores.

    Resampling makes a swarm wander, which a long mean undoes; but such a mean leaves a bent ridge.
    """
    lengths = np.unique(np.maximum(len(path) // np.array([2, 3, 4, len(path)]), 1))
    means = np.stack([path[-length:].mean(0) for length in lengths], 1)
    count, filters = len(means), max(4, 8 // len(means))
    with passes.reporting("Comparing the starts", count * (3 * len(lengths) + filters)):
        first = search.scores((_JUDGING, 0), means.reshape(-1, means.shape[-1]), 3)
        best = means[np.arange(count), np.median(first, 1).reshape(count, -1).argmax(1)]
        return best, search.scores((_JUDGING, 1), best, filters)
