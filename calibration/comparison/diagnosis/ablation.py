"""An ablation: from the user's agents to the ODE, taking away one cause at a time."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import epimodels
from agents import Agents, Mixed
from agents.spaces.base import Habitat
from calibration.comparison.diagnosis import run_budget
from calibration.comparison.equivalence import bands, take_off
from calibration.comparison.equivalence.curves import Curves
from calibration.comparison.equivalence.verdict import Comparison
from calibration.comparison.equivalence.wording import counted
from calibration.comparison.references import mean_fields
from epimodels import Counts, Ode, Setup
from epimodels.engines.base import Engine
from epimodels.engines.stochastic.stepping import SteppedEngine, mean_field, whole_initial
from epimodels.execution import results
from epimodels.support import progress
from epimodels.translation import tr
from metapop import Hybrid

STEP, CONTACTS, DURATIONS, NUMBERS = "step", "contact_structure", "durations", "small_numbers"
NOISE, TRAITS, TRACING = "noise", "traits", "tracing"
# What is left when the reference is not the agents' own model.
MODEL = "model"

_FINE_STEPS = 16
_FEWEST_RUNS, _MOST_BATCHES = 3, 8
_FEWEST_RUNS_WITH_TRAITS = 8  # as their share lies between two noisy stops
_STOP_ERROR = 0.035


class Stop(NamedTuple):
    """Where the walk stands once `cause` is taken away."""

    cause: str
    change: str
    course: Curves


@dataclass(frozen=True)
class Ablation:
    """The way from `setup` on `engine` to the reference of `comparison`.

    Attributes:
        mixed: `setup` for a well-mixed crowd.
        target: The setup that the reference solves; None for a network's equations.
        is_foreign: Whether that is a model of the user's choice.
    """

    comparison: Comparison
    setup: Setup
    engine: Engine
    mixed: Setup
    target: Setup | None
    is_foreign: bool
    ode: Ode
    seed: int

    def stops(self) -> list[Stop]:
        """From the agents as given to the reference itself, so the changes add up to the gap."""
        found, start = list(self._stops()), self.comparison.ours
        has_rivals = any(len(stop.course) > 1 for stop in found)
        if has_rivals and self._batches(self.setup, self.engine) > 1:
            more = self._run(0, "more runs", self.setup, self.engine)
            start = self.comparison.pairing.course(more)
        return [Stop("", tr("As given"), start), *found]

    def _stops(self) -> Iterator[Stop]:
        engine, setup, end = self.engine, self.mixed, self.comparison.theirs
        runs = self.comparison.runs
        if finer := self._finer():
            runs = self._run(1, "a finer step", self.setup, finer)
            steps = counted(round(1 / runs.attrs["dt"]), "step")
            yield self._stop(STEP, tr("A finer step: {steps} a day", steps=steps), runs)
        own, given = finer or engine, mean_fields.untraced(self.setup)
        if given is not self.setup:
            runs = self._run(5, "no tests or tracing", given, own)
            yield self._stop(TRACING, tr("Nobody is tested, traced or isolated"), runs)
        has_traits = engine.has_individuals and bool(setup.system.traits)
        if has_traits:
            runs = self._run(6, "people who are alike", given, mean_fields.Alike(own))
            yield self._stop(TRAITS, tr("Everyone has the mean of each rate"), runs)
        if self.target is None:
            # The network cannot be made endless, so luck is taken out of its runs instead.
            ours = self.comparison.pairing.course(runs)
            alive = ~take_off.died_out(runs, ours, end)
            if take_off.can_align(ours, end):
                lucky = take_off.in_step(ours.mapped(lambda x: x[alive]), end)
                yield Stop(NUMBERS, tr("Only runs that take off, in step with one another"), lucky)
            yield Stop(
                CONTACTS, tr("A large network with the same degrees and no short loops"), end
            )
            return
        has_timers = bool(setup.timed_system.model.durations)
        crowd = Counts() if engine.is_random else self.ode
        if engine.mixing != "even":
            mixing: Engine = Agents() if has_timers and engine.is_random else crowd
            if isinstance(engine, Hybrid):
                mixing = dataclasses.replace(engine, space=Mixed())
            mixing = mean_fields.Alike(mixing) if has_traits and mixing.has_individuals else mixing
            runs = self._run(2, "mixing in place of the space", setup, mixing)
            change = (
                tr("As many contacts, but with anyone")
                if setup.grouping
                else tr("Everyone meets everyone")
            )
            yield self._stop(CONTACTS, change, runs)
        arrived = not self.is_foreign or self._differs_only_in_timing()
        plain = self.target if arrived else mean_fields.exponential(setup)
        if has_timers or (self.is_foreign and arrived):
            runs = self._run(3, "the ODE's durations", plain, crowd)
            staged = mean_fields.timed_compartments(plain)
            change = tr("Durations as stages") if staged else tr("Exponential durations")
            yield self._stop(DURATIONS, change, runs, self.is_foreign and arrived)
        foreign = self.is_foreign and arrived
        if engine.is_random and mean_fields.has_noise(plain):
            runs = self._run(4, "rates without noise", mean_fields.calm(plain), crowd)
            yield self._stop(NOISE, tr("No noise in the rates"), runs, foreign)
        coupling = plain.system.coupling
        if engine.is_random and "dt" in runs.attrs and not (coupling and coupling.interrupts):
            limit = _endless(plain, round(1 / runs.attrs["dt"]))
            yield self._stop(NUMBERS, tr("An endless population"), limit, foreign)
            last = STEP, tr("Continuous time")
        else:
            last = (
                (NUMBERS, tr("An endless population"))
                if engine.is_random
                else (STEP, tr("No step"))
            )
        if arrived:
            yield Stop(*last, end)
        else:
            yield self._stop(*last, self._curve(plain))
            yield Stop(MODEL, tr("The reference's own model and values"), end)

    def _finer(self) -> Engine | None:
        """The engine with a step that is beyond suspicion; None if it has one already."""
        engine: Any = self.engine
        if "dt" not in self.comparison.runs.attrs or not isinstance(self.engine, SteppedEngine):
            return None
        if isinstance(mean_fields.space_of(engine), Habitat):
            return None  # its daily round is part of the space
        if self.is_foreign and engine.mixing == "per_contact":
            return None  # mixing sets R0 anew, which would undo it and be credited for that
        steps = round(1 / self.comparison.runs.attrs["dt"])
        classic = {"single_jump": False} if getattr(engine, "single_jump", False) else {}
        system = self.setup.system
        if engine.mixing != "even" or system.plan.detections or system.traits:
            # The default step is chosen on the mean field, which cannot see all of its error.
            return dataclasses.replace(engine, dt=1 / max(2 * steps, _FINE_STEPS), **classic)
        if engine.dt is None and not classic:
            return None
        usual = dataclasses.replace(engine, dt=None, **classic)
        chosen = usual.prepare(self.setup).describe()
        if round(1 / chosen.get("early_dt", chosen["dt"])) > steps:
            return usual
        return dataclasses.replace(engine, **classic) if classic else None

    def _differs_only_in_timing(self) -> bool:
        """Whether another model has the R0 and the final size of the agents' own."""
        assert self.target is not None
        both = mean_fields.both_r0(self.mixed, self.target)
        if not both or abs(both[0] - both[1]) > 0.01 * both[1]:
            return False
        own = self.comparison.pairing.course(self._curve(self.mixed)).infected
        wanted = self.comparison.theirs.infected
        if own is None or wanted is None:
            return False
        return bool(abs(own[0, -1, 0] / wanted[:, -1, 0].mean() - 1) <= self.comparison.tolerance)

    @cached_property
    def _enough_runs(self) -> float:
        """The runs at each stop that would leave the shares known to about a tenth."""
        found = self.comparison
        gap = _mean(found, found.ours) - _mean(found, found.theirs)
        along = _along(found, found.ours, gap)
        return float((along / (gap @ gap + 1e-300)).var()) / _STOP_ERROR**2

    def _batches(self, setup: Setup, engine: Engine) -> int:
        """Noisy runs are cheap ones, and are repeated: in batches, which need no compiling."""
        runs = min(self._enough_runs, 4 * run_budget.affordable(setup, engine))
        return int(np.clip(runs * engine.is_random // self.comparison.replicates, 1, _MOST_BATCHES))

    def _run(self, number: int, what: str, setup: Setup, engine: Engine) -> xr.Dataset:
        progress.announce(f"Looking for the cause: {what}")
        fewest = _FEWEST_RUNS_WITH_TRAITS if setup.system.traits else _FEWEST_RUNS
        runs = min(self.comparison.replicates, max(run_budget.affordable(setup, engine), fewest))
        # Seeds of its own make each stop independent of the others, as the intervals assume.
        seeds = np.random.default_rng([self.seed, number]).integers(2**62, size=_MOST_BATCHES)
        batches = [
            epimodels.run(setup, engine, replicates=runs, seed=int(seed))
            for seed in seeds[: self._batches(setup, engine)]
        ]
        return xr.concat(batches, "replicate")

    def _curve(self, setup: Setup) -> xr.Dataset:
        return epimodels.run(mean_fields.mean_travel(setup), self.ode)

    def _stop(self, cause: str, change: str, result: xr.Dataset, foreign: bool = False) -> Stop:
        return Stop(cause, change, self.comparison.pairing.course(result, like_reference=foreign))


def _endless(setup: Setup, steps: int) -> xr.Dataset:
    """What the random engines' own step tends to as the population grows."""
    record, start = mean_field(setup.system, setup.days, steps), whole_initial(setup)
    counts: Any = np.concatenate([start[None], record.counts])
    flows: Any = np.concatenate([0 * record.flows[:1], record.flows])
    arrays: Any = setup.system.read(counts[None], flows[None])
    return results.build(setup, arrays, {})


def shares(comparison: Comparison, stops: list[Stop]) -> pd.DataFrame:
    """Each cause's `share` of the gap with its 95% limits, largest first.

    The gap is a vector over curves, days and groups. A share is the length along it of what the
    cause's changes remove, so shares add up to 1, and one that widens the gap is negative.
    """
    means = np.array([_mean(comparison, stop.course) for stop in stops] or [np.zeros(1)])
    gap = means[0] - means[-1]
    length = max(gap @ gap, 1e-300)
    rows = {}
    for cause in dict.fromkeys(stop.cause for stop in stops[1:]):
        own = np.array([stop.cause == cause for stop in stops[1:]], float)
        signs = np.diff(own, prepend=0, append=0)
        removed = signs @ means
        share = float(removed @ gap / length)
        slopes = np.outer(signs, gap)
        # The two ends also move the gap itself.
        slopes[0] += removed - 2 * share * gap
        slopes[-1] -= removed - 2 * share * gap
        pairs = zip(stops, slopes, strict=True)
        influences = [_along(comparison, stop.course, slope) / length for stop, slope in pairs]
        rows[cause] = share, *bands.interval(share, influences)
    table = pd.DataFrame.from_dict(rows, "index", columns=["share", "low", "high"])
    return table.rename_axis("cause").sort_values("share", ascending=False)


def _points(comparison: Comparison, course: Curves) -> Iterator[np.ndarray]:
    """Each run as a vector, in shares of the reference's peaks. They come one by one, as they may
    be long. All groups weigh as much as the total."""
    groups = len(comparison.pairing.labels)
    weights = np.r_[1, np.full(groups, max(groups, 1) ** -0.5)]
    scales = [weights / comparison.measures[name].unit for name in course.curves]
    for run in zip(*course.curves.values(), strict=True):
        yield np.concatenate([x * scale for x, scale in zip(run, scales, strict=True)]).ravel()


def _mean(comparison: Comparison, course: Curves) -> np.ndarray:
    return functools.reduce(np.add, _points(comparison, course)) / len(course)


def _along(comparison: Comparison, course: Curves, direction: np.ndarray) -> np.ndarray:
    return np.array([point @ direction for point in _points(comparison, course)])
