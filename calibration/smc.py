"""Approximate Bayesian computation by sequential Monte Carlo, for any engine."""

import dataclasses
import hashlib
import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
import xarray as xr

from calibration import climbing, programs
from calibration.forward import Forward
from calibration.method import Method, Solution
from calibration.noise import NOISES
from calibration.problem import Problem
from calibration.proposals import Proposal
from epimodels import ComputeError, InputError, Ode, progress, storage
from epimodels.errors import unknown, warn, whole_number

_SECONDS_BETWEEN_SAVES = 5.0
# A random engine's posterior is wider than the ODE's: its standard errors are stretched so much.
_WIDER_THAN_ODE = 4
_FEWEST_EFFECTIVE = 0.1  # of the particles


def distances(forward: Forward, simulated: np.ndarray) -> np.ndarray:
    """The root mean square gap from the data: between square roots, which evens out the noise
    of counts; or for normal noise, in units of the data's own standard deviation."""
    gaps = [
        (rows - probe.data) / (probe.data.std() or 1)
        if probe.noise == "normal"
        else np.sqrt(rows.clip(0)) - np.sqrt(probe.data.clip(0))
        for probe, rows in forward.split(simulated)
    ]
    return np.nan_to_num(
        np.sqrt((np.concatenate(gaps, -1) ** 2).mean(-1)), nan=np.inf, posinf=np.inf
    )


@dataclass
class Search:
    """All that a checkpoint holds. A row of `found` or `done` is a point, its distance, its seed
    and its weight."""

    proposal: Proposal
    tolerance: float
    found: np.ndarray  # in this generation
    done: np.ndarray  # in the last one
    history: np.ndarray  # [generation, (tolerance, simulations, failed simulations)]
    tried: int = 0  # in this generation
    failed: int = 0

    def save(self, path: Path, fingerprint: str) -> None:
        parts = {**vars(self), **self.proposal._asdict()}
        del parts["proposal"]
        arrays = {
            name: ([f"{name}_{i}" for i in range(np.ndim(x))], x) for name, x in parts.items()
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        storage.save_dataset(xr.Dataset(arrays, attrs={"abc": fingerprint}), path)

    @classmethod
    def load(cls, path: Path, fingerprint: str) -> "Search | None":
        if not path.exists():
            return None
        saved = storage.load_dataset(path)
        if "abc" not in saved.attrs:
            raise InputError(f"{path} is not a checkpoint of abc. Choose another file.")
        if saved.attrs["abc"] != fingerprint:
            raise InputError(
                f"{path} is the checkpoint of a different fit. Delete it, or choose another file."
            )
        parts = {str(name): x.values if x.ndim else x.item() for name, x in saved.items()}
        return cls(Proposal(*map(parts.pop, Proposal._fields)), **parts)


@dataclass(frozen=True, kw_only=True)
class Abc(Method):
    """Keep the values whose simulated data lie close to the real ones, ever closer.

    Args:
        particles: How many to keep in each generation.
        tolerance: The distance to reach. By default it shrinks until fewer than `min_acceptance`
            of the simulations are kept, or it stops shrinking.
        simulations: The most to run. A search that they cut short has not converged.
        start: `"ode"` looks first around the ODE's fit, and `"prior"` everywhere alike. The
            weights make the answer the same.
        checkpoint: A file that holds the search as it goes. If it exists, the search resumes.
    """

    particles: int = 1000
    tolerance: float | None = None
    min_acceptance: float = 0.02
    simulations: int = 2_000_000
    start: str = "prior"
    checkpoint: str | os.PathLike[str] | None = None

    name: ClassVar[str] = "abc"
    needs_likelihood: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.__dict__["particles"] = whole_number("particles", self.particles, 20, 100_000)
        whole_number("simulations", self.simulations, minimum=self.particles)
        if self.start not in ("prior", "ode"):
            raise unknown("start", self.start, ("prior", "ode"))
        if not 0 < self.min_acceptance < 1:
            raise InputError(f"min_acceptance must lie between 0 and 1, not {self.min_acceptance}.")
        if not (self.tolerance is None or 0 <= self.tolerance < math.inf):
            raise InputError(f"tolerance must be 0 or more, not {self.tolerance}.")

    def solve(self, problem: Problem, seed: int) -> Solution:
        problem.check_head_count()
        path = None if self.checkpoint is None else Path(self.checkpoint)
        fingerprint = self.fingerprint(problem, seed)
        search = (path and Search.load(path, fingerprint)) or self._first(problem, seed)
        saved_at = time.monotonic()
        while not self._is_over(search) and self._spent(search) < self.simulations:
            label = f"Generation {len(search.history) + 1}, within {search.tolerance:.3g}"
            with progress.bar(label, self.particles) as advance:
                advance(len(search.found))
                while len(search.found) < self.particles and self._spent(search) < self.simulations:
                    advance(self._try_batch(problem, search, seed))
                    if path and time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                        search.save(path, fingerprint)
                        saved_at = time.monotonic()
            if len(search.found) == self.particles:
                search = self._next(problem, search)
            if path:
                search.save(path, fingerprint)
        return self._solution(search, seed)

    def fingerprint(self, problem: Problem, seed: int) -> str:
        """Of all that decides the search. More `simulations` may continue it."""
        target, system = problem.target, problem.forward.kernel.system
        settings = dataclasses.replace(self, checkpoint=None, simulations=self.particles)
        probes = [(p.of, p.noise, p.terms) for p in target.forward.probes]
        priors = [type(prior) for prior in target.unknowns.priors.values()]
        described = settings, seed, system.model.flows, system.formulas, probes, priors
        described += type(system.coupling), problem.engine.name, target.forward.kernel.describe()  # type: ignore[assignment]
        digest = hashlib.sha256(repr((described, target.unknowns.names)).encode())
        for leaf in filter(eqx.is_array_like, jax.tree.leaves(target)):
            digest.update(np.asarray(leaf).tobytes())
        return digest.hexdigest()

    @staticmethod
    def _spent(search: Search) -> int:
        return int(search.history[:, 1].sum()) + search.tried

    def _first(self, problem: Problem, seed: int) -> Search:
        size = problem.unknowns.size
        proposal = _around_ode_fit(problem, seed) if self.start == "ode" else Proposal.prior(size)
        nothing = np.zeros((0, size + 3))
        return Search(proposal, np.inf, nothing, nothing, np.zeros((0, 3)))

    def _try_batch(self, problem: Problem, search: Search, seed: int) -> int:
        """Simulate once more; its random numbers follow from its place in the search alone."""
        rng = np.random.default_rng([seed, len(search.history), search.tried])
        count = max(16, 2 * programs.batch_size(problem.forward.kernel, problem.forward.is_random))
        points = search.proposal.draw(problem.unknowns, count, rng)
        seeds = rng.integers(2**53, size=count)
        prediction = problem.at(points, seeds).prediction
        gaps = distances(problem.forward, problem.forward.noisy(prediction, rng))
        rows = np.column_stack([points, gaps, seeds, np.ones(count)])
        close = rows[prediction.solved & (gaps <= search.tolerance)][
            : self.particles - len(search.found)
        ]
        search.found = np.concatenate([search.found, close])
        search.tried += count
        search.failed += int((~prediction.solved).sum())
        if search.tried == search.failed >= self.particles:
            raise ComputeError(
                f"all {search.tried:,} simulations failed. Narrow the bounds to values at which "
                "the model runs."
            )
        return len(close)

    def _next(self, problem: Problem, search: Search) -> Search:
        done = search.found.copy()
        points, gaps = done[:, :-3], done[:, -3]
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

    def _solution(self, search: Search, seed: int) -> Solution:
        if not len(search.history):
            raise ComputeError("the simulations ran out within the first generation. Allow more.")
        reached, tried, _ = search.history[-1]
        shares = search.done[:, -1] / search.done[:, -1].sum()
        effective, faults = float(1 / (shares**2).sum()), []
        if not self._is_over(search):
            faults.append(
                f"the {self.simulations:,} simulations ran out at a distance of {reached:.3g}. "
                "Allow more `simulations`, or a larger `tolerance`."
            )
        if effective < _FEWEST_EFFECTIVE * self.particles:
            faults.append(
                f"the {self.particles:,} particles are worth only {effective:.0f} of equal weight. "
                'Use more particles, fewer unknowns, or start = "prior".'
            )
        if failed := int(search.history[:, 2].sum()) + search.failed:
            warn(f"{failed:,} of {self._spent(search):,} simulations failed, and were rejected.")
        rng = np.random.default_rng(seed)
        teeth = (rng.random() + np.arange(self.particles)) / self.particles
        chosen = np.searchsorted(shares.cumsum(), teeth).clip(max=self.particles - 1)
        kept = rng.permutation(search.done[chosen])
        diagnostics = {
            "generations": len(search.history),
            "simulations": self._spent(search),
            "failed_solves": failed,
            "tolerance": float(reached) if np.isfinite(reached) else float(kept[:, -3].max()),
            "acceptance": float(self.particles / tried),
            "ess": effective,
        }
        stats = {"distance": kept[None, :, -3], "seed": kept[None, :, -2].astype(np.int64)}
        points = kept[None, :, :-3]
        return Solution(np.median(points, (0, 1)), points, {}, faults, diagnostics, stats=stats)


def _around_ode_fit(problem: Problem, seed: int) -> Proposal:
    observations = [
        each
        if NOISES[each.noise].log_density
        else dataclasses.replace(each, noise="poisson", values=each.values.round().clip(0))
        for each in problem.observations
    ]
    twin = Problem(problem.setup, observations, problem.estimate, Ode())
    best = climbing.optima(twin, 4, seed)[0]
    covariance = climbing.covariance(best, np.ones(len(best.point), bool), ridge=100)
    return Proposal(best.point[None], np.ones(1), _WIDER_THAN_ODE**2 * covariance)
