"""Engines that cut the day into equal steps."""

import abc
import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels import dosing
from epimodels.binding import Setup
from epimodels.compiling import program, quick_jit
from epimodels.engine import Days, Kernel, State
from epimodels.errors import InputError, listed, warn
from epimodels.jumps import mean_flows, step_law
from epimodels.keys import root_key
from epimodels.rows import take
from epimodels.system import System

_TRAVEL_STREAM = 2**31
_SHORT_RUN = 20_000  # days times places and strata, below which compiling is the greater cost


class Early(NamedTuple):
    """Finer steps for the days on which an outbreak hangs on a few cases."""

    steps_per_day: jax.Array
    cases: jax.Array  # the most that count as few
    last_day: jax.Array


class SteppedKernel(Kernel):
    steps_per_day: jax.Array  # traced, so that another step does not recompile
    early: Early | None = eqx.field(default=None, kw_only=True)

    whole_numbers: ClassVar[bool] = True

    @abc.abstractmethod
    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        """Advance from `t` to `t + dt`, travel aside."""

    def step(self, state: State, day: jax.Array, key: jax.Array) -> State:
        steps, model = self.steps_per_day, self.system.model
        if self.early is not None:
            cases = take(state.counts, [model.index(name) for name in model.infected]).sum()
            hangs = (cases > 0) & (cases <= self.early.cases) & (day <= self.early.last_day)
            steps = jnp.where(hangs, self.early.steps_per_day, steps)
        dt = 1 / steps.astype(jnp.float64)

        @jax.jit  # so that vmap batches it once, however often it goes over the loops around it
        def one(index: jax.Array, now: State) -> State:
            t, own = day + index * dt, jax.random.fold_in(key, index)
            kernel = self.with_system(self.system.during(t, dt))
            now = kernel.substep(now, t, dt, own)
            if (coupling := self.system.coupling) is not None:
                now = coupling.travel(kernel, now, t, dt, jax.random.fold_in(own, _TRAVEL_STREAM))
            return now

        return jax.lax.fori_loop(0, steps, one, state)

    def describe(self) -> dict[str, Any]:
        early = {"early_dt": 1 / int(self.early.steps_per_day)} if self.early else {}
        return {"dt": 1 / int(self.steps_per_day)} | early

    def daily_work(self) -> int:
        return self.working_bytes() * int(self.steps_per_day)


class MeanField(SteppedKernel):
    """What the random engines' step does to an infinite population."""

    local: tuple[int, ...] = eqx.field(static=True, default=())

    whole_numbers: ClassVar[bool] = False

    def init(self, key: jax.Array) -> State:
        return State.first(self.system, self.system.initial())

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        system = self.system
        for this in dosing.rounds(system, state, t, dt):
            state = state.after(system, dosing.mean_doses(system, this, state.counts))
        law = step_law(system, t, state.counts, dt, self.local)
        return state.after(system, mean_flows(system, law, state.counts))


def _mean_run(kernel: MeanField, days: int) -> Days:
    key = root_key(0)
    return kernel.advance(kernel.init(key), 0, days, key)[1]


_quick_mean_run, _long_mean_run = quick_jit(_mean_run), program(_mean_run)


def mean_field(system: System, days: int, steps: int, local: tuple[int, ...] = ()) -> Days:
    """Days 1 to `days` of an infinite population, at `steps` a day."""
    is_short = days * math.prod(system.shape) <= _SHORT_RUN
    kernel = MeanField(system, jax.device_put(steps), local)
    return jax.device_get((_quick_mean_run if is_short else _long_mean_run)(kernel, days))


@quick_jit
def _initial(system: System) -> tuple[jax.Array, jax.Array]:
    return system.initial(), system.whole_initial()


def whole_initial(setup: Setup, system: System | None = None) -> np.ndarray:
    """The initial counts as random engines round them, with a word where that matters."""
    system = system or setup.system
    exact, whole = jax.device_get(_initial(system))
    if whole.sum() <= 1 and (whole != exact).any():
        raise InputError(
            f"the initial values add up to {exact.sum():g}, but this engine counts whole people. "
            "Give numbers of people, not shares."
        )
    if whole.sum() > 1e15:
        raise InputError(f"{whole.sum():g} individuals are too many to count. Use the ODE.")
    moved = []
    for name, parts in system.model.parts.items():
        a, b = (counts[[*map(system.model.index, parts)]].sum() for counts in (exact, whole))
        moved += [f"{name} from {a:g} to {b:g}"] * bool(abs(a - b) > 0.01 * a)
    if moved:
        warn(f"This engine counts whole individuals, so it rounded the initial {listed(moved)}.")
    return whole.astype(np.int64)
