"""Gillespie's direct method: one event at a time, with no error from a time step."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from epimodels.engines.base import Engine, State, Status
from epimodels.engines.stochastic.chain_binomial import dose_counts
from epimodels.engines.stochastic.stepping import SteppedKernel, whole_initial
from epimodels.language.flows import Dose
from epimodels.support.errors import InputError
from epimodels.support.rows import marks
from epimodels.system.setup import Setup
from epimodels.system.system import System

MAX_INDIVIDUALS = 2_000_000
_MAX_EVENTS = 10 * MAX_INDIVIDUALS
_UPDATES_PER_DAY = 48


class GillespieKernel(SteppedKernel):
    def daily_work(self) -> int:
        return 1000 * super().daily_work()

    def describe(self) -> dict[str, Any]:
        return super().describe() if self.steps_per_day > 1 else {}

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        system = self.system
        dosing_key, key = jax.random.split(key)
        is_dose = marks([isinstance(flow, Dose) for flow in system.model.flows])

        def next_event(carry: tuple[State, Any, Any]) -> tuple[State, Any, Any]:
            now, clock, number = carry
            rates = system.rates(system.scope(t + dt / 2, now.counts)) * system.at_risk(now.counts)
            rates = jnp.where(is_dose, 0, rates)
            running = jnp.cumsum(jnp.abs(rates).ravel())
            wait, pick = 1 - jax.random.uniform(jax.random.fold_in(key, number), (2,))
            clock += jnp.where(running[-1] > 0, -jnp.log(wait) / running[-1], jnp.inf)
            chosen = jnp.arange(running.size) == jnp.argmax(running >= pick * running[-1])
            # Crowding can make a birth's rate negative, and the event is then a loss.
            event = jnp.where(chosen.reshape(rates.shape) & (clock < dt), jnp.sign(rates), 0)
            now = now.after(system, event).failing(number >= _MAX_EVENTS, Status.TOO_MANY_EVENTS)
            return now, clock, number + 1

        start = dose_counts(system, state, t, dt, dosing_key), jnp.zeros(()), jnp.int32(0)
        return jax.lax.while_loop(
            lambda carry: (carry[1] < dt) & (carry[0].status == Status.OK), next_event, start
        )[0]


@dataclass(frozen=True)
class Gillespie(Engine[GillespieKernel]):
    """The random engine that simulates every event exactly, for up to 2 million individuals.

    Its cost grows with the number of events. It has no step, but rates that change smoothly with
    time, vaccinations and travel are updated every half hour.
    """

    name: ClassVar[str] = "gillespie"

    def _build(self, setup: Setup) -> GillespieKernel:
        system = setup.system
        if (size := whole_initial(setup).sum()) > MAX_INDIVIDUALS:
            raise InputError(
                f"gillespie takes up to {MAX_INDIVIDUALS:,} individuals, and this run has "
                f"{size:,}. Use the counts engine."
            )
        return GillespieKernel(system, jax.device_put(self._updates(system)))

    def on_step(self, dt: float) -> Engine:
        return _Updated() if dt < 1 else self

    def _updates(self, system: System) -> int:
        doses = not all(campaign.at_once for campaign in system.plan.campaigns)
        steady = not (system.depends_on_time or doses or system.coupling is not None)
        return 1 if steady else _UPDATES_PER_DAY


class _Updated(Gillespie):
    """For a steady setup that shares its random numbers with one that is not."""

    def _updates(self, system: System) -> int:
        return _UPDATES_PER_DAY
