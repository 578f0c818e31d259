"""Chooses the time step of the random engines, by halving it until the mean field settles."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import TypeVar

import jax
import numpy as np

from epimodels.engines.base import Days, Engine, Kernel
from epimodels.engines.stochastic.stepping import FinerSteps, mean_field
from epimodels.language.flows import Dose
from epimodels.support.arguments import is_number
from epimodels.support.compiling import quick_jit
from epimodels.support.errors import InputError, warn
from epimodels.system import noise
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.system.validation import first_day
from epimodels.translation import tr

MAX_STEPS_PER_DAY = 86_400
_FINEST_DEFAULT = 256
# Shares of a compartment's peak. In a space the error is dearer to remove.
_TOLERANCE = 0.01
_LOCAL_TOLERANCE = 0.02
_STEPS_AN_ILLNESS = 250
# Among more places than this, some place always has few cases.
_MOST_WATCHED = 64

Answer = TypeVar("Answer")


def steps_per_day(
    setup: Setup,
    dt: float | None,
    local: tuple[int, ...] = (),
    system: System | None = None,
    at_midstep: bool = False,
) -> int:
    """The steps in a day for `dt`; with none given, the fewest that are accurate for this setup.

    `local` lists the infections that a space decides, `at_midstep` or at the step's start.
    `system` stands in for the setup's.
    """
    if dt is not None:
        return _steps_for(dt)
    system, tolerance = system or setup.system, _LOCAL_TOLERANCE if local else _TOLERANCE

    def search() -> tuple[int, float]:
        for found in _errors(system, setup.days, local, at_midstep):
            if found[1] <= tolerance:
                break
        return found

    is_own = system is setup.system
    steps, error = _once(setup, (local, at_midstep), search) if is_own else search()
    if not error <= tolerance:
        warn(
            tr(
                "Even {steps} steps a day leave an error of about {error:.0%} of the peak: some "
                "rate is very high. Give a smaller dt.",
                steps=steps,
                error=error,
            )
        )
    return steps


def _errors(
    system: System, days: int, local: tuple[int, ...], at_midstep: bool
) -> Iterator[tuple[int, float]]:
    """For 1, 2, 4... steps a day, a bound on the error: twice the change on halving the step."""
    model = system.model
    seen = [[model.index(part) for part in parts] for parts in model.parts.values()]

    def curves(run: Days) -> np.ndarray | None:
        return None if run.status.any() else np.stack([run.counts[:, at].sum(1) for at in seen], 1)

    daily = mean_field(system, days, 1, local, at_midstep)
    steps, coarse, noisy = 1, curves(daily), 0.0
    if coarse is not None and any(flow.noise for flow in model.flows):
        noisy = float(_noise_bias(system, daily.counts))
    while steps <= _FINEST_DEFAULT:
        fine = curves(mean_field(system, days, 2 * steps, local, at_midstep))
        if fine is None:
            yield steps, 0.0  # the run itself will name the bad rate
        elif coarse is None:
            yield steps, math.inf
        else:
            with np.errstate(all="ignore"):
                change = float((np.abs(fine - coarse) / np.maximum(fine.max(0), 1)).max())
            yield steps, 2 * change + noisy / steps
        steps, coarse = 2 * steps, fine


@quick_jit
def _noise_bias(system: System, counts: jax.Array) -> jax.Array:
    noons = np.arange(len(counts)) + 0.5
    return jax.lax.map(lambda day: noise.step_bias(system, *day), (noons, counts)).max()


def _steps_for(dt: float) -> int:
    if not (is_number(dt) and 0 < dt <= 1):
        raise InputError(f"dt must be above 0 and at most 1, as results are daily; not {dt!r}.")
    if dt * MAX_STEPS_PER_DAY < 0.99:
        raise InputError(f"dt = {dt:g} is under a second. Give a longer step.")
    steps = round(1 / dt)
    if abs(steps * dt - 1) > 0.01:
        raise InputError(f"dt = {dt:g} does not divide a day. The nearest that does is 1/{steps}.")
    return steps


def finer_steps(
    setup: Setup, dt: float | None, steps: int, places: np.ndarray | None = None
) -> FinerSteps | None:
    """Finer steps while cases are few, in the random `places`; none if the user gave `dt`.

    A step forgets that a case who recovers in it stops infecting. That leaves the mean right, but
    lowers a lone case's chance of dying out by about half the share of its illness that a step is.
    """
    if isinstance(dt, SharedStep):
        finest = round(1 / dt.early)
    else:
        finest = dividing_illness(setup, steps, _STEPS_AN_ILLNESS) if dt is None else steps
    if finest <= steps or not setup.system.model.infected:
        return None
    places = np.ones(setup.system.shape[0], bool) if places is None else places
    return FinerSteps(
        jax.device_put(finest), jax.device_put(places), bool(places.sum() <= _MOST_WATCHED)
    )


def dividing_illness(setup: Setup, steps: int, pieces: int) -> int:
    """The steps a day that cut the briefest infectious stay into so many `pieces`."""
    model = setup.system.model
    if not model.disease.infectious - model.disease.reservoirs:
        return steps
    pace = _once(setup, ("pace", steps), lambda: paces(setup.system, setup.days, steps)[1])
    return min(math.ceil(pieces * pace - 1e-6), _FINEST_DEFAULT)


def paces(
    system: System, days: int, steps: int, local: tuple[int, ...] = ()
) -> tuple[float, float]:
    """The most whom a case infects in a day by the `local` flows, which meet at midstep; and the
    highest rate at which an infectious stay ends."""
    model, mean = system.model, mean_field(system, days, steps, local, bool(local))
    counts = np.concatenate([first_day(system)[0][None], mean.counts]).sum((2, 3))
    flows = mean.flows.sum((2, 3))

    def pace(parts: Iterable[str], own: Iterable[int]) -> float:
        ill = counts[:, [*map(model.index, parts)]].sum(1)
        ill, moved = np.maximum(ill[1:], ill[:-1]), flows[:, [*own]].sum(1)
        seen = (ill > 1e-9 * ill.max()) & np.isfinite(moved) & (mean.status == 0)
        return float((moved[seen] / ill[seen]).max(initial=0))

    def exits(parts: Collection[str]) -> Iterator[int]:
        for index, flow in enumerate(model.flows):
            if flow.source in parts and flow.target not in parts and not isinstance(flow, Dose):
                yield index

    stays = [model.parts[name] for name in model.disease.infectious - model.disease.reservoirs]
    leaving = max((pace(parts, exits(parts)) for parts in stays), default=0)
    return pace([part for parts in stays for part in parts], local), leaving


def _once(setup: Setup, question: Hashable, find: Callable[[], Answer]) -> Answer:
    """A search of the mean field can outlast a run, and a setup is often prepared several times."""
    found = setup._step_searches
    if question not in found:
        found[question] = find()
    return found[question]


class SharedStep(float):
    """A `dt` that surto chose for several setups. It is refined to `early` while cases are few."""

    early: float


def on_one_step(engine: Engine, kernels: Iterable[Kernel]) -> Engine:
    """The engine on the finest step of these kernels, as only then do runs share their chance."""
    settings = [kernel.describe() for kernel in kernels]
    dt = SharedStep(min(each.get("dt") or 1 for each in settings))
    dt.early = min(each.get("early_dt", 1) for each in settings)
    return engine.on_step(dt)
