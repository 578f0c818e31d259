"""A problem as the methods that filter meet it: a likelihood that can only be estimated."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np

from calibration.filtering import estimate, passes
from calibration.filtering.blocks import Blocks, Partition, partition
from calibration.filtering.bootstrap import Filter
from calibration.filtering.collapse import collapses
from calibration.filtering.estimate import Estimate
from calibration.methods.base import Solution
from calibration.problem.problem import Problem
from calibration.problem.simulator import prepare
from calibration.problem.unknowns import Unknowns
from epimodels.execution.checkpoints import Snapshot
from epimodels.support.compiling import compiled
from epimodels.support.errors import warn

_FINAL_FILTERS, _FINAL_STREAM = 10, 0


@dataclass
class Ledger:
    """Keeps each finished piece of a search. Its random numbers follow from its place alone, so a
    search that finds pieces here goes on as if it had never stopped."""

    snapshot: Snapshot
    done: dict[str, np.ndarray] = field(init=False)

    def __post_init__(self) -> None:
        self.done = self.snapshot.load() or {}
        if self.done:
            self.snapshot.announce("part of the search was already finished.")

    def keep(self, arrays: dict[str, np.ndarray]) -> None:
        self.done |= arrays
        self.snapshot.save(self.done)


@dataclass(frozen=True)
class FilteredProblem:
    problem: Problem
    blocks: Partition
    filter: Filter
    ledger: Ledger
    seed: int

    @classmethod
    def of(
        cls, problem: Problem, method: object, blocks: Blocks, particles: int, seed: int
    ) -> Self:
        problem.check_head_count()
        unknowns, simulator = problem.unknowns, problem.simulator
        cut = partition(problem.setup, simulator, blocks)
        filter = passes.prepared(simulator, cut, particles, 0, far_values(unknowns))
        # A prior is callable, so it has to be told by its kind and its numbers.
        priors = [type(prior) for prior in unknowns.priors.values()]
        identity = method, seed, simulator, unknowns.names, priors, jax.tree.leaves(unknowns)
        return cls(problem, cut, filter, Ledger(Snapshot(*identity)), seed)

    @property
    def unknowns(self) -> Unknowns:
        return self.problem.unknowns

    def settled_at(self, point: np.ndarray) -> Self:
        """With the engine's default step, and its room for agents, chosen for these values."""
        problem, values = self.problem, self.unknowns.values(point)
        own = prepare(problem.setup, problem.engine, problem.observations, values, problem.left_out)
        return dataclasses.replace(self, filter=dataclasses.replace(self.filter, simulator=own))

    def with_particles(self, particles: int) -> Self:
        return dataclasses.replace(self, filter=passes.with_particles(self.filter, particles))

    def each(
        self,
        piece: tuple[int, ...],
        work: Callable[[Any, Any], np.ndarray],
        items: Sequence[Any],
        each_passes: float = 1,
        others: Sequence[Any] | None = None,
    ) -> np.ndarray:
        """`passes.each`, for items to which a seed is added. No two calls share a `piece`."""
        name, seeds = "-".join(map(str, piece)), passes.seeds(len(items), self.seed, *piece)
        found = [*self.ledger.done.get(name, ())]
        passes.skipped(len(found) * each_passes)
        waiting = [*zip(items, seeds, strict=True)][len(found) :]
        for answer in passes.each(work, self.filter, waiting, each_passes, others):
            found.append(answer)
            self.ledger.keep({name: np.array(found)})
        return np.array(found)

    def log_likelihoods(
        self, piece: tuple[int, ...], points: np.ndarray, filters: int = 1
    ) -> np.ndarray:
        """`[point, filter]`."""
        values = [self.unknowns.values(point) for point in points for _ in range(filters)]
        return self.each(piece, _log_likelihood, values).reshape(len(points), filters)

    def scores(self, piece: tuple[int, ...], points: np.ndarray, filters: int = 1) -> np.ndarray:
        """The same, with the priors as penalties."""
        log_prior = compiled(Unknowns.log_prior, self.unknowns)
        priors = np.array([[log_prior(point)] for point in points])
        return self.log_likelihoods(piece, points, filters) + priors

    def estimate_at(self, point: np.ndarray) -> Estimate:
        """By fresh filters, which no search has picked for their luck."""
        seeds = passes.seeds(_FINAL_FILTERS, self.seed, _FINAL_STREAM)
        return estimate.estimate(self.filter, self.unknowns.values(point), seeds)

    def completed(self, solution: Solution) -> Solution:
        """With the filter's account of the estimates, and any collapse as a fault."""
        found = self.estimate_at(solution.best)
        if failed := estimate.failures(found):
            warn(failed)
        own: dict[str, Any] = {"particles": self.filter.particles}
        if np.isfinite(found.error):
            own["log_likelihood_error"] = found.error
        if self.blocks.size > 1:
            own |= {"blocks": self.blocks.size, "blocks_are_exact": self.blocks.is_exact}
        return dataclasses.replace(
            solution,
            faults=[*collapses(found, self.problem.setup), *solution.faults],
            diagnostics=own | dict(solution.diagnostics),
            filtered=found,
        )


def _log_likelihood(filter: Filter, item: tuple[dict[str, Any], int]) -> np.ndarray:
    return np.array(estimate.total(passes.account_of(filter, item)))


def far_values(unknowns: Unknowns) -> dict[str, Any]:
    """At many corners of the bounds, and at one point between; under a prior with none, far out in
    its tails."""
    rng, size = np.random.default_rng(0), unknowns.size
    corners = np.r_[rng.integers(2, size=(256, size)), rng.random((1, size))]
    return unknowns.values(np.where(unknowns.axes.bounded, corners, 3.0 * corners - 1))
