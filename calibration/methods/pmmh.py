"""The posterior under a random engine, by particle marginal Metropolis-Hastings (Andrieu, Doucet
and Holenstein, 2010). A filter's likelihood is unbiased, so the posterior is exact."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from calibration.filtering import estimate, passes
from calibration.filtering.blocks import Blocks
from calibration.filtering.bootstrap import IMPOSSIBLE, Filter
from calibration.methods import convergence, iterated_filtering
from calibration.methods.base import Method, Solution
from calibration.methods.filtered_problem import FilteredProblem
from calibration.methods.iterated_filtering import Ends
from calibration.problem.problem import Problem
from calibration.problem.unknowns import Unknowns
from epimodels.support import limits
from epimodels.support.arguments import whole_number
from epimodels.support.compiling import compiled
from epimodels.support.errors import warn
from epimodels.translation import tr

_TUNING, _SAMPLING = 4, 5
_PILOT_PARTICLES, _PILOT_PASSES, _PILOT_FILTERS = 512, 25, 24
_FEWEST_PARTICLES, _MOST_PARTICLES = 64, 2**14
# Of one filter's log-likelihood. Sampling is cheapest near 1, and sticks far above it.
_VARIANCE, _STICKY_SD = 0.7, 2.0
_CHUNK = 50  # transitions between two tunings of the proposal
_TAILS = 5  # degrees of freedom
_RIVAL = 5.0  # an optimum this close to the best, in log-likelihood, gets a chain
# A transition's record: these, then the point, and then each row's log-likelihood.
_STATS = "lp", "log_likelihood_estimate", "acceptance_rate", "is_leap"


class Proposal(NamedTuple):
    """A random walk; or a leap, to a draw from Student's t around the posterior."""

    centre: np.ndarray
    root: np.ndarray  # of the posterior's covariance
    leaps: float  # their share

    def drawn(self, point: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float, bool]:
        """A new point, the logarithm of Hastings's ratio, and whether it is a leap."""
        shift = self.root @ rng.normal(size=len(point))
        if rng.random() >= self.leaps:
            # Some short steps get a chain moving where the covariance is still too wide.
            return point + rng.choice([2.2, 2.2, 0.5]) / math.sqrt(len(point)) * shift, 0.0, False
        new = self.centre + shift / math.sqrt(rng.chisquare(_TAILS) / _TAILS)
        return new, self._log_density(point) - self._log_density(new), True

    def _log_density(self, point: np.ndarray) -> float:
        gap = np.linalg.solve(self.root, point - self.centre)
        return -(_TAILS + len(point)) / 2 * math.log1p(gap @ gap / _TAILS)

    def learnt(self, records: np.ndarray, is_last: bool) -> "Proposal":
        """From `[chain, transition, ...]`, the later half of the warm-up so far."""
        size = len(self.centre)
        _, _, chances, leaps = np.moveaxis(records[..., : len(_STATS)], -1, 0)
        points = records[..., len(_STATS) : len(_STATS) + size].reshape(-1, size)
        # A few moves say little of a covariance, but that the last one was too wide.
        trust = chances.sum() / (chances.sum() + 3 * size)
        seen = np.atleast_2d(np.cov(points.T))
        covariance = trust * seen + (1 - trust) * self.root @ self.root.T / (2 - trust)
        walks, jumps = (
            chances[leaps == kind].sum() / (1 + (leaps == kind).sum()) for kind in (0, 1)
        )
        # An accepted leap is worth about as many steps as there are unknowns.
        share = size * jumps / (size * jumps + walks + 1e-9) if is_last else 0.3
        return Proposal(points.mean(0), np.linalg.cholesky(covariance), min(share, 0.8))


def _walked(shared: tuple[Filter, Unknowns, Proposal], item: tuple[np.ndarray, int]) -> np.ndarray:
    """The records of a chain's next transitions, from its last."""
    (filter, unknowns, proposal), (record, seed) = shared, item
    runner, log_prior = passes.Runner(filter), compiled(Unknowns.log_density, unknowns)
    rng, (low, high), records = np.random.default_rng(seed), unknowns.box, []
    for _ in range(_CHUNK):
        point = record[len(_STATS) : len(_STATS) + unknowns.size]
        new, hastings, is_leap = proposal.drawn(point, rng)
        chance, record = 0.0, record.copy()
        if ((low <= new) & (new <= high)).all():
            account = runner.account(unknowns.values(new), int(rng.integers(2**53)))
            found = estimate.total(account)
            density = found + float(log_prior(new))
            chance = math.exp(min(density - record[0] + hastings, 0)) if density > -np.inf else 0
            if rng.random() < chance:
                rows = estimate.by_row(filter, estimate.running(account))
                record = np.r_[density, found, 0, 0, new, rows]
        else:
            passes.skipped(1)
        record[2:4] = chance, is_leap
        records.append(record)
    return np.array(records)


@dataclass(frozen=True, kw_only=True)
class Pmmh(Method):
    """The method of `fit` that draws from a random engine's posterior, by particle MCMC.

    Each proposal costs one filter, so it suits a handful of unknowns. Estimates are medians. The
    fit has not converged if the filter collapses, R-hat is over 1.05, or an effective sample size
    is under 100.

    Inside `epimodels.resumable`, interrupted chains resume and give the same answer.

    Args:
        particles: The number of particles in each filter. None takes enough to keep the variance of
            its log-likelihood under 1, up to 16,384.
        chains: The number of chains. They start around the best optima that a short iterated
            filtering finds.
        warmup: The transitions of each chain that tune the proposal, and are discarded.
        draws: The draws kept from each chain.
        blocks: How to split places into blocks that are weighed and resampled apart, as in
            `particle_filter`.
    """

    particles: int | None = None
    chains: int = 4
    warmup: int = 400
    draws: int = 2000
    blocks: Blocks = None

    name: ClassVar[str] = "pmmh"
    filters: ClassVar[bool] = True

    def solve(self, problem: Problem, seed: int) -> Solution:
        chains, warmup = whole_number("chains", self.chains), whole_number("warmup", self.warmup)
        draws, size = whole_number("draws", self.draws, minimum=4), problem.unknowns.size
        particles = _PILOT_PARTICLES if self.particles is None else self.particles
        pilot = FilteredProblem.of(problem, self, self.blocks, particles, seed)
        each = 24 * (size + len(problem.simulator.data))
        limits.check_memory(chains * (warmup + draws), each, "draws", "Take fewer.")
        pilot, ends = _first_look(pilot, chains)
        search, sd = _tuned(pilot, ends.points[0], self.particles is None)
        if ends.scores[0] < -IMPOSSIBLE / 2:  # no particle can give the data
            stuck = Solution(
                ends.points[0], ends.points[:, None], faults=[tr("no chain could start.")]
            )
            return pilot.completed(stuck)
        if sd > _STICKY_SD:
            warn(
                tr(
                    "With {particles:,} particles, a filter's log-likelihood varies by {sd:.2g}, "
                    "so the chains will stick. Use more particles, or allow more noise.",
                    particles=search.filter.particles,
                    sd=sd,
                )
            )
        records = _sampled(search, ends, chains, warmup, draws)
        stats, points, rows = np.split(records, [len(_STATS), len(_STATS) + size], -1)
        own = dict(zip(_STATS[:-1], np.moveaxis(stats, -1, 0), strict=False))
        found = {"particles": search.filter.particles, "acceptance": float(stats[..., 2].mean())}
        solution = convergence.judged(problem.unknowns, points, own, {**found})
        larger = max(pilot, search, key=lambda each: each.filter.particles)
        return larger.completed(dataclasses.replace(solution, pointwise=rows))


def _first_look(search: FilteredProblem, count: int) -> tuple[FilteredProblem, Ends]:
    """Iterated filtering takes no pooled or smooth unknowns, whose chains start with none."""
    if not search.unknowns.fields:
        return iterated_filtering.climb(search, count, _PILOT_PASSES)
    points = iterated_filtering.starts(search, count)
    ends = Ends(points, np.zeros(count), 0, 0.05**2 * np.eye(search.unknowns.size))
    return search.settled_at(points[0]), ends


def _tuned(
    search: FilteredProblem, point: np.ndarray, may_change: bool
) -> tuple[FilteredProblem, float]:
    """With as many particles as this point needs; and the sd of a filter's log-likelihood there."""
    for number in range(4):
        with passes.reporting("Tuning the particles", _PILOT_FILTERS):
            found = search.log_likelihoods((_TUNING, number), point[None], _PILOT_FILTERS)
        sd, now = float(found.std(ddof=1)), search.filter.particles
        # The variance falls as one over the particles, once it is small.
        wanted = 2 ** math.ceil(math.log2(now * np.clip(sd**2 / _VARIANCE, 1e-3, 8)))
        affordable = passes.most_particles(search.filter)
        wanted = int(np.clip(wanted, _FEWEST_PARTICLES, max(now, min(_MOST_PARTICLES, affordable))))
        if not may_change or wanted == now or (number and (wanted < now or sd < 1)) or number == 3:
            break
        search = search.with_particles(wanted)
    return search, sd


def _sampled(
    search: FilteredProblem, ends: Ends, chains: int, warmup: int, draws: int
) -> np.ndarray:
    """`[chain, draw, ...]`: the records that are kept."""
    unknowns, rng = search.unknowns, np.random.default_rng([search.seed, _SAMPLING])
    rivals = ends.points[ends.scores >= ends.scores[0] - _RIVAL - 2 * ends.noise]
    scatter = rng.multivariate_normal(0 * rivals[0], ends.covariance, chains)
    points = np.clip(np.resize(rivals, scatter.shape) + scatter, *unknowns.box)
    # Any first move beats this density.
    blank = np.zeros((chains, len(search.filter.simulator.data)))
    last = np.column_stack([np.tile([-1e300, 0, 0, 0], (chains, 1)), points, blank])
    proposal = Proposal(rivals[0], np.linalg.cholesky(ends.covariance), 0)
    tuning, chunks = math.ceil(warmup / _CHUNK), []
    count = tuning + math.ceil(draws / _CHUNK)
    with passes.reporting("Sampling", chains * count * _CHUNK):
        for number in range(count):
            piece, shared = (_SAMPLING, number), (unknowns, proposal)
            chunks.append(search.each(piece, _walked, [*last], _CHUNK, shared))
            last = chunks[-1][:, -1]
            if number < tuning:
                recent = np.concatenate(chunks[len(chunks) // 2 :], 1)
                proposal = proposal.learnt(recent, number == tuning - 1)
    return np.concatenate(chunks[tuning:], 1)[:, :draws]
