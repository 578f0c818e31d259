"""Engines that cut the day into equal steps."""

import abc
import dataclasses
import math
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.engines import dosing
from epimodels.engines.base import Days, Engine, Kernel, Prepared, State, Transport
from epimodels.engines.stochastic.transition_probabilities import (
    change_by_infections,
    flows_of,
    mean_flows,
    mean_paths_at_midstep,
    transition_probabilities,
)
from epimodels.expansion.discontinuities import RAMP
from epimodels.support.compiling import program, quick_jit
from epimodels.support.errors import InputError, listed, warn
from epimodels.support.random_keys import root_key
from epimodels.support.rows import take
from epimodels.system.noise import with_white_noise
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.translation import marked, tr

_TRAVEL_STREAM, _NOISE_STREAM = 2**31, 2**31 + 2
ROUNDED = marked("This engine counts whole individuals, so it rounded the initial {changes}.")
_PIECE_STREAMS = 2**17  # more than the steps in a day
_INSTANT = 5 * RAMP
# Cases. Up to the first, steps are the finest; then they lengthen in proportion, up to the second.
_FEWEST, _FEW = 5, 50
_SHORT_RUN = 20_000  # days times places and strata, below which compiling is the greater cost


class FinerSteps(eqx.Module):
    """Finer steps for whenever an outbreak hangs on a few cases."""

    steps_per_day: jax.Array  # for the fewest
    places: jax.Array  # [place]: whether chance rules there
    by_place: bool = eqx.field(static=True)  # or on their total

    def wanted(self, system: System, counts: jax.Array) -> jax.Array:
        """The steps a day that these counts ask for."""
        model, disease, fewest = system.model, system.model.disease, jnp.array(np.inf)
        for strain in disease.strains:
            parts = [name for name in model.compartments if name in strain]
            each = take(counts, [*map(model.index, parts)]).sum(2)
            is_case = np.array([model.visible(name) not in disease.reservoirs for name in parts])
            cases, present, watched = is_case @ each, each.sum(0) > 0, self.places
            if system.coupling is not None and system.coupling.infects_at_a_distance:
                present = present.any()
            # A case that arises within a step would infect nobody in the rest of it.
            watched &= present | disease.is_imported(strain)
            if not self.by_place:
                cases, watched = cases @ self.places.astype(float), watched.any()
            fewest = jnp.minimum(fewest, jnp.where(watched, cases, jnp.inf).min())
        return (fewest <= _FEW) * self.steps_per_day * _FEWEST / jnp.maximum(fewest, _FEWEST)


class SteppedKernel(Kernel):
    steps_per_day: jax.Array  # traced, so that another step does not recompile
    early: FinerSteps | None = eqx.field(default=None, kw_only=True)

    whole_numbers: ClassVar[bool] = True

    @abc.abstractmethod
    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        """Advance from `t` to `t + dt`, travel aside."""

    @property
    def keeps_whole_steps(self) -> bool:
        return False

    @property
    def cuts_steps(self) -> bool:
        """Whether a step may be made in pieces: at a jump in the rates, or while cases are few."""
        has_cause = self.early is not None or self.system.plan.within_days
        return has_cause and not self.keeps_whole_steps

    def step(self, state: State, day: jax.Array, key: jax.Array) -> State:
        steps = self.steps_per_day
        dt = 1 / steps.astype(jnp.float64)

        @jax.jit  # so that vmap batches it once, however often it goes over the loops around it
        def one(now: State, t: jax.Array, length: jax.Array, number: jax.Array) -> State:
            system, own = self.system.during(t, length), jax.random.fold_in(key, number)
            if self.whole_numbers:
                shocks = jax.random.fold_in(own, _NOISE_STREAM)
                system = with_white_noise(system, t, length, now.counts, shocks)
            kernel = self.with_system(system)
            now = kernel.substep(now, t, length, own)
            if isinstance(coupling := self.system.coupling, Transport):
                journeys = jax.random.fold_in(own, _TRAVEL_STREAM)
                now = coupling.travel(kernel, now, t, length, journeys)
            return now

        if not self.cuts_steps:
            return jax.lax.fori_loop(0, steps, lambda i, now: one(now, day + i * dt, dt, i), state)
        edges = self.system.breaks() if self.system.plan.within_days else None

        def one_piece(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            now, index, piece, done = carry
            t, left = day + index * dt + done, dt - done
            length = left
            if self.early is not None:
                pieces = jnp.ceil(left * self.early.wanted(self.system, now.counts) - 1e-6)
                length = left / jnp.maximum(pieces, 1)
            if edges is not None:
                length = jnp.minimum(length, jnp.where(edges > t + _INSTANT, edges - t, 1).min())
            is_last = length > left - _INSTANT
            now = one(now, t, jnp.where(is_last, left, length), index + piece * _PIECE_STREAMS)
            return now, index + is_last, ~is_last * (piece + 1), ~is_last * (done + length)

        first = state, jnp.zeros_like(steps), jnp.zeros_like(steps), jnp.zeros(())
        return jax.lax.while_loop(lambda carry: carry[1] < steps, one_piece, first)[0]

    def describe(self) -> dict[str, Any]:
        early = {"early_dt": 1 / int(self.early.steps_per_day)} if self.early else {}
        return {"dt": 1 / int(self.steps_per_day)} | early

    def daily_work(self) -> int:
        return self.working_bytes() * int(self.steps_per_day)


class SteppedEngine(Engine[Prepared]):
    """A dataclass with a field for the step, which is None until it is given or chosen."""

    dt: float | None

    def on_step(self, dt: float) -> Engine:
        return self if self.dt is not None else dataclasses.replace(self, dt=dt)  # type: ignore[type-var]


class MeanField(SteppedKernel):
    """What the random engines' step does to an infinite population."""

    local: tuple[int, ...] = eqx.field(static=True, default=())
    at_midstep: bool = eqx.field(static=True, default=False)

    whole_numbers: ClassVar[bool] = False

    def init(self, key: jax.Array) -> State:
        state = super().init(key)
        return state._replace(inner=jnp.zeros_like(state.counts)) if self.at_midstep else state

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        system = self.system
        for this in dosing.rounds(system, state, t, dt):
            state = state.after(system, dosing.mean_doses(system, this, state.counts))
        if self.at_midstep:
            taken = mean_paths_at_midstep(system, t, state.counts, dt, self.local, state.inner)
            state = state._replace(inner=change_by_infections(system, taken, self.local))
            return state.after(system, flows_of(system.model, taken))
        transitions = transition_probabilities(system, t, state.counts, dt, self.local)
        return state.after(system, mean_flows(system, transitions, state.counts))


def _mean_run(kernel: MeanField, days: int) -> Days:
    key = root_key(0)
    return kernel.advance(kernel.init(key), 0, days, key)[1]


_quick_mean_run, _long_mean_run = quick_jit(_mean_run), program(_mean_run)


def mean_field(
    system: System, days: int, steps: int, local: tuple[int, ...] = (), at_midstep: bool = False
) -> Days:
    """Days 1 to `days` of an infinite population, at `steps` a day."""
    is_short = days * math.prod(system.shape) <= _SHORT_RUN
    kernel = MeanField(system, jax.device_put(steps), local, at_midstep)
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
        moved += [tr("{name} from {given:g} to {whole:g}", name=name, given=a, whole=b)] * bool(
            abs(a - b) > 0.01 * a
        )
    if moved:
        warn(tr(ROUNDED, changes=listed(moved)))
    return whole.astype(np.int64)
