"""Engines that cut the day into equal steps, and the choice of how many."""

import abc
import numbers
from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.binding import Setup
from epimodels.engine import Days, Kernel, State
from epimodels.errors import InputError, listed, warn
from epimodels.jumps import mean_flows, step_law
from epimodels.system import System

MAX_STEPS_PER_DAY = 86_400
_FINEST_DEFAULT = 256
# Shares of a compartment's peak. In a space the error is first order, and dearer to remove.
_TOLERANCE = 0.01
_LOCAL_TOLERANCE = 0.02


class SteppedKernel(Kernel):
    steps_per_day: jax.Array  # traced, so that another step does not recompile

    whole_numbers: ClassVar[bool] = True

    @abc.abstractmethod
    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        """Advance from `t` to `t + dt`."""

    def step(self, state: State, day: jax.Array, key: jax.Array) -> State:
        dt = 1 / self.steps_per_day.astype(jnp.float64)

        def one(index: jax.Array, now: State) -> State:
            return self.substep(now, day + index * dt, dt, jax.random.fold_in(key, index))

        return jax.lax.fori_loop(0, self.steps_per_day, one, state)

    def describe(self) -> dict[str, Any]:
        return {"dt": 1 / int(self.steps_per_day)}

    def daily_work(self) -> int:
        return self.working_bytes() * int(self.steps_per_day)


class MeanField(SteppedKernel):
    """What the random engines' step does to an infinite population."""

    local: tuple[int, ...] = eqx.field(static=True, default=())

    whole_numbers: ClassVar[bool] = False

    def init(self, key: jax.Array) -> State:
        return State.first(self.system, self.system.initial())

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        law = step_law(self.system, t, state.counts, dt, self.local)
        return state.after(self.system, mean_flows(self.system, law, state.counts))


@eqx.filter_jit
def _mean_run(kernel: MeanField, days: int) -> Days:
    key = jax.random.key(0)
    return kernel.advance(kernel.init(key), 0, days, key)[1]


def mean_field(system: System, days: int, steps: int, local: tuple[int, ...] = ()) -> Days:
    """Days 1 to `days` of an infinite population, at `steps` a day."""
    return jax.device_get(_mean_run(MeanField(system, jax.device_put(steps), local), days))


def steps_per_day(setup: Setup, dt: float | None, local: tuple[int, ...] = ()) -> int:
    """The steps in a day for `dt`; with none given, the fewest that are accurate for this setup."""
    if dt is not None:
        return _steps_for(dt)
    for steps, error in _errors(setup, local):
        if error <= (_LOCAL_TOLERANCE if local else _TOLERANCE):
            return steps
    warn(
        f"Even {steps} steps a day leave an error of about {error:.0%} of the peak: "
        "some rate is very high. Give a smaller dt."
    )
    return steps


def _errors(setup: Setup, local: tuple[int, ...]) -> Iterator[tuple[int, float]]:
    """For 1, 2, 4... steps a day, a bound on the error: twice the change on halving the step."""
    steps, coarse = 1, mean_field(setup.system, setup.days, 1, local)
    while steps <= _FINEST_DEFAULT:
        fine = mean_field(setup.system, setup.days, 2 * steps, local)
        if fine.status.any():
            yield steps, 0.0  # the run itself will name the bad rate
        with np.errstate(all="ignore"):
            gaps = np.abs(fine.counts - coarse.counts) / np.maximum(fine.counts.max(0), 1)
        yield steps, 2 * float(gaps.max())
        steps, coarse = 2 * steps, fine


def _steps_for(dt: float) -> int:
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < dt <= 1:
        raise InputError(f"dt must be above 0 and at most 1, as results are daily; not {dt!r}.")
    if dt * MAX_STEPS_PER_DAY < 0.99:
        raise InputError(f"dt = {dt:g} is under a second. Give a longer step.")
    steps = round(1 / dt)
    if abs(steps * dt - 1) > 0.01:
        raise InputError(f"dt = {dt:g} does not divide a day. The nearest that does is 1/{steps}.")
    return steps


@eqx.filter_jit
def _initial(system: System) -> jax.Array:
    return system.initial()


def whole_initial(setup: Setup) -> np.ndarray:
    """The initial counts as random engines round them, with a word where that matters."""
    exact = np.asarray(_initial(setup.system))
    whole = np.round(exact)
    if whole.sum() <= 1 and (whole != exact).any():
        raise InputError(
            f"the initial values add up to {exact.sum():g}, but this engine counts whole people. "
            "Give numbers of people, not shares."
        )
    pairs = zip(setup.system.model.compartments, exact.sum((1, 2)), whole.sum((1, 2)), strict=True)
    if moved := [f"{name} from {a:g} to {b:g}" for name, a, b in pairs if abs(a - b) > 0.01 * a]:
        warn(f"This engine counts whole individuals, so it rounded the initial {listed(moved)}.")
    return whole.astype(np.int64)
