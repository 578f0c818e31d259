"""What an engine is: settings that prepare a `Kernel`, a pure `init` and `step` over a pytree."""

import abc
import dataclasses
import enum
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from epimodels.expansion.traits import trait_name
from epimodels.language.flows import Dose
from epimodels.support.arguments import check_type
from epimodels.support.errors import InputError, listed, warn
from epimodels.support.rows import marks
from epimodels.system import likely_mistakes, noise, triggers
from epimodels.system.coupling import Coupling
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.system.validation import rates_are_valid
from epimodels.translation import marked, tr

LEAVES_OUT_NOISE = marked(
    "The {engine} engine leaves out the noise in {names}. To see it, run counts or agents."
)
TAKES_MEANS = marked(
    "The {engine} engine has no individuals, so each rate takes its mean over {names}. To see "
    "what their differences do, run agents."
)
_DRIFT_STREAM = 2**31 + 1


class Status(enum.IntEnum):
    """Failure is a value, so that it survives `jit` and `vmap`."""

    OK = 0
    BAD_RATE = 1
    SOLVER_FAILED = 2
    NO_ROOM = 3
    TOO_MANY_EVENTS = 4
    NO_VECTOR_ROOM = 5
    IMPOSSIBLE_BITE = 6
    TOO_MANY_INFECTIONS = 7


class State(NamedTuple):
    """One replicate at one moment."""

    counts: jax.Array  # [compartment, place, stratum]
    totals: jax.Array  # [flow, place, stratum], since day 0
    status: jax.Array
    inner: Any = None  # the engine's own, such as the agents
    since: triggers.Since = ()
    drifts: noise.Drifts = ()

    @classmethod
    def first(cls, system: System, counts: jax.Array, inner: Any = None) -> Self:
        totals = jnp.zeros((len(system.model.flows), *system.shape))
        since = triggers.checked(system, None, 0.0, counts, totals)
        return cls(counts, totals, jnp.int32(Status.OK), inner, since)

    def after(self, system: System, flows: jax.Array) -> Self:
        """The state once these flows have happened."""
        return self._replace(counts=self.counts + system.change(flows), totals=self.totals + flows)

    def failing(self, failed: jax.Array, status: Status) -> Self:
        """Record `status` if `failed`, unless there was an earlier failure."""
        fresh = failed & (self.status == Status.OK)
        return self._replace(status=jnp.where(fresh, jnp.int32(status), self.status))


class Days(NamedTuple):
    """The ends of consecutive days."""

    counts: jax.Array  # [day, compartment, place, stratum]
    flows: jax.Array  # [day, flow, place, stratum], over the day just ended
    status: jax.Array  # [day]
    extra_outputs: tuple[jax.Array, ...] = ()  # [day, place, stratum], as the kernel names them


class Kernel(eqx.Module):
    """An engine prepared for one setup. Its methods are pure, and their keys are per replicate."""

    system: System

    whole_numbers: ClassVar[bool] = False
    knows_areas: ClassVar[bool] = False

    @property
    def extra_outputs(self) -> tuple[str, ...]:
        """Results beyond the model's own, which `read_extra_outputs` reads."""
        return ()

    @property
    def feels_drift(self) -> bool:
        return self.whole_numbers

    @property
    def drift_outputs(self) -> tuple[str, ...]:
        return tuple(each.output for each in self.system.plan.drifts) if self.feels_drift else ()

    @property
    def outputs(self) -> tuple[str, ...]:
        """All results beyond the model's own."""
        return (*self.extra_outputs, *self.drift_outputs)

    def init(self, key: jax.Array) -> State:
        system = self.system
        return State.first(
            system, system.whole_initial(key) if self.whole_numbers else system.initial()
        )

    @abc.abstractmethod
    def step(self, state: State, day: jax.Array, key: jax.Array) -> State:
        """Advance from `day` to `day + 1`."""

    def read_extra_outputs(self, before: State, now: State) -> tuple[jax.Array, ...]:
        """Each extra output, for the day between two states."""
        return ()

    def _record(self, before: State, now: State, flows: jax.Array) -> Days:
        factors = (jnp.broadcast_to(jnp.exp(x), self.system.shape) for x in now.drifts)
        return Days(
            now.counts, flows, now.status, (*self.read_extra_outputs(before, now), *factors)
        )

    def read(self, record: Days) -> dict[str, jax.Array]:
        """Every result by name."""
        extra_outputs = dict(zip(self.outputs, record.extra_outputs, strict=True))
        return extra_outputs | self.system.read(record.counts, record.flows)

    def reading(self, names: Collection[str]) -> Self:
        """The same run, for a caller that reads only these results."""
        return self

    def describe(self) -> dict[str, Any]:
        """Settings to record in the result."""
        return {}

    def working_bytes(self) -> int:
        """About how much memory one replicate needs while it runs."""
        model, (places, strata) = self.system.model, self.system.shape
        return 256 * (len(model.compartments) + len(model.flows)) * places * strata

    def record_bytes(self, days: int) -> int:
        """About how much memory one replicate's daily records need, before any are left out."""
        model, (places, strata) = self.system.model, self.system.shape
        return 16 * (days + 1) * (len(model.compartments) + len(model.flows)) * places * strata

    def daily_work(self) -> int:
        """About how many bytes one replicate touches in a day; it paces the progress bar."""
        return self.working_bytes()

    def with_values(self, changes: Mapping[str, Any]) -> Self:
        return self.with_system(self.system.with_values(changes))

    def with_system(self, system: System) -> Self:
        """A kernel that holds other kernels hands the system on to them here."""
        return dataclasses.replace(self, system=system)

    @property
    def individuals(self) -> Any:
        """The kernel of its agents, if it has any."""
        return None

    def with_individuals(self, agents: Any) -> Self:
        return self

    def advance(
        self, state: State, first_day: Any, days: int, key: jax.Array
    ) -> tuple[State, Days]:
        """Run `days` days in one scan."""
        is_dose = marks([isinstance(flow, Dose) for flow in self.system.model.flows])

        def one_day(before: State, day: jax.Array) -> tuple[State, Days]:
            today = noise.with_drift(self.system, before.drifts).remembering(before.since)
            kernel, own = self.with_system(today), jax.random.fold_in(key, day + 1)
            sound = rates_are_valid(kernel.system, day, before.counts)
            now = before.failing(~sound, Status.BAD_RATE)
            # A small flow would be lost in the rounding of its total. Stocks need those of doses.
            aside = 0 if self.whole_numbers else jnp.where(is_dose, 0, before.totals)
            morning = now._replace(totals=now.totals - aside)
            now = kernel.step(morning, day, own)
            flows, now = now.totals - morning.totals, now._replace(totals=now.totals + aside)
            shocks = jax.random.fold_in(own, _DRIFT_STREAM)
            drifts = noise.drifted(today, before.drifts, day + 1.0, now.counts, shocks)
            tomorrow = noise.with_drift(self.system, drifts)
            since = triggers.checked(tomorrow, now.since, day + 1.0, now.counts, flows)
            now = now._replace(since=since, drifts=drifts)
            return now, self._record(before, now, flows)

        return jax.lax.scan(one_day, state, first_day + jnp.arange(days))

    def start(self, key: jax.Array) -> tuple[State, Days]:
        """The initial state, and day 0 as a record."""
        state = self.init(jax.random.fold_in(key, 0))
        level = jnp.zeros((self.system.shape[0], 1))
        state = state._replace(drifts=(level,) * len(self.drift_outputs))
        record = self._record(state, state, jnp.zeros_like(state.totals))
        return state, jax.tree.map(lambda leaf: leaf[None], record)

    def trajectory(self, days: int, key: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        """A whole run: `{name: [day, place, stratum]}` from day 0, and its final `Status`."""
        state, day_zero = self.start(key)
        state, rest = self.advance(state, 0, days, key)
        record = jax.tree.map(lambda *parts: jnp.concatenate(parts), day_zero, rest)
        return self.read(record), state.status


class Transport(Coupling):
    """A coupling that also moves people between an engine's steps."""

    @abc.abstractmethod
    def travel(
        self, kernel: Kernel, state: State, t: jax.Array, dt: jax.Array, key: jax.Array
    ) -> State:
        """Move people once `kernel` has made the step from `t` to `t + dt`."""


# Everyone meets everyone; or people meet in a space, at rates in all or for each contact.
Mixing = Literal["even", "local", "per_contact"]


Prepared = TypeVar("Prepared", bound=Kernel)


class Engine(abc.ABC, Generic[Prepared]):
    """The user's choice of how to run a setup."""

    name: ClassVar[str]
    is_random: ClassVar[bool] = True

    def prepare(self, setup: Setup) -> Prepared:
        """Check the pairing, and settle everything that must be known before compiling."""
        setup = self.completed(setup)
        self._check_individuals(setup)
        kernel = self._build(setup)
        self._check_noise(setup)
        if kernel.system.plan.areas and not kernel.knows_areas:
            raise InputError("an intervention acts on a town's map. Run it with Agents(Town(...)).")
        if not self.expects_high_rates:
            likely_mistakes.high_rates(setup.system, setup.model)
        return kernel

    def completed(self, setup: Setup) -> Setup:
        """The setup, with any names that the engine's space gives a meaning."""
        return setup

    @property
    def has_individuals(self) -> bool:
        return False

    def _check_individuals(self, setup: Setup) -> None:
        if self.has_individuals:
            return
        if setup.system.plan.detections:
            raise InputError(
                f"Detection and Tracing follow individuals, which the {self.name} engine lacks. "
                "Use agents; or for isolation alone, a Quarantine."
            )
        if names := [trait_name(name) for table in setup.system.traits for name in table]:
            warn(tr(TAKES_MEANS, engine=self.name, names=listed(names)))

    def _check_noise(self, setup: Setup) -> None:
        noisy = [tr("flow '{flow}'", flow=flow.name) for flow in setup.model.flows if flow.noise]
        if not self.is_random and (noisy or setup.drift):
            warn(tr(LEAVES_OUT_NOISE, engine=self.name, names=listed([*noisy, *setup.drift])))
        elif noisy and not self.takes_white_noise:
            raise InputError(
                f"{noisy[0]} has white noise, which {self.name} cannot take here. Use counts, or "
                "agents outside a town; or give the parameter a drift instead."
            )

    @property
    def takes_white_noise(self) -> bool:
        """Whether it takes each step's hazards all at once."""
        return False

    @abc.abstractmethod
    def _build(self, setup: Setup) -> Prepared:
        """The kernel, after the checks that are this engine's own."""

    @property
    def mixing(self) -> Mixing:
        return "even"

    @property
    def expects_high_rates(self) -> bool:
        """Whether a rate of hundreds a day is what this engine is chosen for."""
        return False

    def on_step(self, dt: float) -> "Engine":
        """With this step, if it takes one and the user has given none."""
        return self


def check_run(setup: Setup, engine: Engine | None = None) -> Setup:
    """What a public call does first, as a model or an engine's name is easily given instead.

    Returns the setup as the engine has `completed` it.
    """
    check_type("setup", setup, Setup, "a Setup(model, parameters, initial, days=...)")
    check_type("engine", engine, Engine | None, "one such as Ode(), Counts() or Agents()")
    return engine.completed(setup) if engine else setup
