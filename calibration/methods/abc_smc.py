"""ABC-SMC: approximate Bayesian computation by sequential Monte Carlo, for any engine."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from calibration.methods import trust_region
from calibration.methods.abc_proposals import Proposal
from calibration.methods.base import Method, Solution
from calibration.observations.noise_models import NOISES
from calibration.problem.log_density import LogDensity
from calibration.problem.problem import Problem
from calibration.problem.simulator import Simulator
from epimodels import ComputeError, InputError, Ode
from epimodels.execution import batches
from epimodels.execution.checkpoints import Snapshot
from epimodels.support import progress
from epimodels.support.arguments import as_float, check_share, whole_number
from epimodels.support.errors import check_known, warn
from epimodels.translation import tr

_ROUND_BYTES, _LARGEST_ROUND = 2**28, 1024
# A random engine's posterior is wider than the ODE's: its standard errors are stretched so much.
_WIDER_THAN_ODE = 4
_FEWEST_EFFECTIVE = 0.1  # of the particles


def distances(simulator: Simulator, simulated: np.ndarray) -> np.ndarray:
    """The root mean square gap from the data: between square roots, which evens out the noise
    of counts; or for normal noise, in units of the data's own standard deviation."""
    gaps = [
        (rows - observed.data) / (observed.data.std() or 1)
        if observed.noise == "normal"
        else np.sqrt(rows.clip(0)) - np.sqrt(observed.data.clip(0))
        for observed, rows in simulator.split(simulated)
    ]
    return np.nan_to_num(
        np.sqrt((np.concatenate(gaps, -1) ** 2).mean(-1)), nan=np.inf, posinf=np.inf
    )


@dataclass
class Search:
    """All that a checkpoint holds. A row of `found` or `done` is a point, its distance and its
    weight."""

    proposal: Proposal
    tolerance: float
    found: np.ndarray  # in this generation
    done: np.ndarray  # in the last one
    history: np.ndarray  # [generation, (tolerance, simulations, failed simulations)]
    tried: int = 0  # in this generation
    failed: int = 0

    def arrays(self) -> dict[str, Any]:
        return {n: x for n, x in vars(self).items() if n != "proposal"} | self.proposal._asdict()

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Search":
        parts: dict[str, Any] = {
            name: array if array.ndim else array.item() for name, array in arrays.items()
        }
        return cls(Proposal(*map(parts.pop, Proposal._fields)), **parts)

    @property
    def spent(self) -> int:
        return int(self.history[:, 1].sum()) + self.tried


def _round(shared: tuple[LogDensity, Proposal, tuple[int, int], int], tried: int) -> np.ndarray:
    """Simulate some more particles. Their random numbers follow from their place in the search
    alone, so it does not matter when or where this runs. A failed run is infinitely far."""
    log_density, proposal, generation, count = shared
    rng = np.random.default_rng([*generation, tried])
    points, seeds = proposal.draw(log_density.unknowns, count, rng), rng.integers(2**53, size=count)
    simulated = log_density.simulator.noisy(log_density.at(points, seeds).prediction, rng)
    return np.column_stack([points, distances(log_density.simulator, simulated), np.ones(count)])


@dataclass(frozen=True, kw_only=True)
class Abc(Method):
    """The method of `fit` that works on any engine, by approximate Bayesian computation.

    Each generation keeps the values whose simulated data lie closer to the real ones. The distance
    is the root mean square gap between square roots; for normal noise, the gap is in units of the
    data's standard deviation. The answer is wider than the true posterior. The fit has not
    converged if the simulations run out, or the effective sample size is under a tenth of the
    particles.

    Inside `epimodels.resumable`, an interrupted search resumes and gives the same answer.

    Args:
        particles: The number of sets of values to keep in each generation, from 20 to 100,000.
        tolerance: The distance to reach. None lets it shrink until under `min_acceptance` of the
            simulations pass, or it stops shrinking.
        min_acceptance: With no `tolerance`, the search ends once under this share of the
            simulations pass.
        simulations: The most simulations to run in all.
        start: `"prior"` looks everywhere alike, and `"ode"` looks first around the ODE's fit. The
            weights make the answer the same.
    """

    particles: int = 1000
    tolerance: float | None = None
    min_acceptance: float = 0.02
    simulations: int = 2_000_000
    start: str = "prior"

    name: ClassVar[str] = "abc"
    needs_likelihood: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.__dict__["particles"] = whole_number("particles", self.particles, 20, 100_000)
        whole_number("simulations", self.simulations, minimum=self.particles)
        check_known("start", self.start, ("prior", "ode"))
        check_share("min_acceptance", self.min_acceptance, 0.02)
        if not (self.tolerance is None or 0 <= as_float(self.tolerance) < math.inf):
            raise InputError(f"tolerance must be a number of 0 or more, not {self.tolerance!r}.")

    def solve(self, problem: Problem, seed: int) -> Solution:
        problem.check_head_count()
        # A prior is callable, so it has to be told by its kind and its numbers.
        unknowns = problem.unknowns
        priors = [type(prior) for prior in unknowns.priors.values()]
        snapshot = Snapshot(
            self, seed, problem.simulator, unknowns.names, priors, jax.tree.leaves(unknowns)
        )
        if saved := snapshot.load():
            search = Search.of(saved)
            snapshot.announce(f"{search.spent:,} simulations were already finished.")
        else:
            search = self._first(problem, seed)
        while not self._is_over(search) and search.spent < self.simulations:
            self._fill(problem, search, seed, snapshot)
            if len(search.found) == self.particles:
                search = self._next(problem, search)
                snapshot.save(search.arrays())
        return self._solution(problem, search, seed)

    def _first(self, problem: Problem, seed: int) -> Search:
        size = problem.unknowns.size
        proposal = _around_ode_fit(problem, seed) if self.start == "ode" else Proposal.prior(size)
        nothing = np.zeros((0, size + 2))
        return Search(proposal, np.inf, nothing, nothing, np.zeros((0, 3)))

    def _fill(self, problem: Problem, search: Search, seed: int, snapshot: Snapshot) -> None:
        """Simulate until the generation is full, or the simulations run out."""
        count = int(
            np.clip(_ROUND_BYTES // problem.simulator.kernel.working_bytes(), 1, _LARGEST_ROUND)
        )
        count = 2 ** int(np.log2(count))
        shared = problem.log_density, search.proposal, (seed, len(search.history)), count
        rounds = range(search.tried, search.tried + int(self.simulations) - search.spent, count)
        label = tr(
            "Generation {count}, within {tolerance:.3g}",
            count=len(search.history) + 1,
            tolerance=search.tolerance,
        )
        with progress.bar(label, self.particles) as advance:
            advance(len(search.found))
            for rows in batches.each(_round, shared, rounds):
                solved = rows[rows[:, -2] < np.inf]
                close = solved[solved[:, -2] <= search.tolerance][
                    : self.particles - len(search.found)
                ]
                search.found = np.concatenate([search.found, close])
                search.tried += count
                search.failed += count - len(solved)
                advance(len(close))
                if search.tried == search.failed >= self.particles:
                    raise ComputeError(
                        f"all {search.tried:,} simulations failed. Narrow the bounds to values at "
                        "which the model runs."
                    )
                if len(search.found) == self.particles:
                    return
                snapshot.save(search.arrays())

    def _next(self, problem: Problem, search: Search) -> Search:
        done = search.found.copy()
        points, gaps = done[:, :-2], done[:, -2]
        done[:, -1] = search.proposal.weights(problem.unknowns, points)
        closer = gaps[gaps < search.tolerance]
        tolerance = min(np.median(gaps), closer.max()) if closer.size else search.tolerance
        tolerance = max(float(tolerance), self.tolerance or 0)
        # Those that already pass show best where the next generation lies.
        leaders = gaps <= max(tolerance, np.quantile(gaps, 0.3))
        # While a few stragglers from the prior outweigh the rest, they must not steer the search.
        steering = np.minimum(done[:, -1], 10 * np.median(done[leaders, -1])) + 1e-300
        proposal = Proposal.around(points[leaders], steering[leaders])
        history = np.vstack([search.history, [search.tolerance, search.tried, search.failed]])
        return Search(proposal, tolerance, done[:0], done, history)

    def _is_over(self, search: Search) -> bool:
        if not len(search.history):
            return False
        reached, tried, _ = search.history[-1]
        if self.tolerance is not None:
            return bool(reached <= self.tolerance)
        return bool(self.particles < self.min_acceptance * tried or search.tolerance >= reached)

    def _solution(self, problem: Problem, search: Search, seed: int) -> Solution:
        if not len(search.history):
            raise ComputeError("the simulations ran out within the first generation. Allow more.")
        reached, tried, _ = search.history[-1]
        shares = search.done[:, -1] / search.done[:, -1].sum()
        effective, faults = float(1 / (shares**2).sum()), []
        if not self._is_over(search):
            faults.append(
                tr(
                    "the {simulations:,} simulations ran out at a distance of {reached:.3g}. "
                    "Allow more `simulations`, or a larger `tolerance`.",
                    simulations=self.simulations,
                    reached=reached,
                )
            )
        if effective < _FEWEST_EFFECTIVE * self.particles:
            faults.append(
                tr(
                    "the {particles:,} particles are worth only {effective:.0f} of equal weight. "
                    'Use more particles, fewer unknowns, or start = "prior".',
                    particles=self.particles,
                    effective=effective,
                )
            )
        if failed := int(search.history[:, 2].sum()) + search.failed:
            warn(
                tr(
                    "{failed:,} of {spent:,} simulations failed, and were rejected.",
                    failed=failed,
                    spent=search.spent,
                )
            )
        rng = np.random.default_rng(seed)
        teeth = (rng.random() + np.arange(self.particles)) / self.particles
        chosen = np.searchsorted(shares.cumsum(), teeth).clip(max=self.particles - 1)
        kept = rng.permutation(search.done[chosen])
        diagnostics = {
            "generations": len(search.history),
            "simulations": search.spent,
            "failed_solves": failed,
            "tolerance": float(reached) if np.isfinite(reached) else float(kept[:, -2].max()),
            "acceptance": float(self.particles / tried),
            "ess": effective,
        }
        points, stats = kept[None, :, :-2], {"distance": kept[None, :, -2]}
        best = problem.unknowns.median(points)
        return Solution(best, points, {}, faults, diagnostics, stats=stats)


def _around_ode_fit(problem: Problem, seed: int) -> Proposal:
    observations = [
        each
        if NOISES[each.noise].log_density
        else dataclasses.replace(each, noise="poisson", values=each.values.round().clip(0))
        for each in problem.observations
    ]
    twin = Problem(problem.setup, observations, problem.estimate, Ode())
    best = trust_region.optima(twin, 4, seed)[0]
    covariance = trust_region.covariance(best, np.ones(len(best.point), bool), ridge=100)
    return Proposal(best.point[None], np.ones(1), _WIDER_THAN_ODE**2 * covariance)
