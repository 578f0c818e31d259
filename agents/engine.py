"""The agent engine's settings, and what they settle before a run."""

import functools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, get_args

import jax
import numpy as np
import xarray as xr

from agents.bit_packing.layout import Field, Layout
from agents.bit_packing.random_bits import Generator
from agents.default_step import default_steps
from agents.kernel import dosing, dwell_timers, isolation, restratifying
from agents.kernel.states import state_table
from agents.kernel.step import AgentKernel
from agents.spaces.base import Habitat, Room, Space
from agents.spaces.mixed import Mixed
from epimodels import InputError, Model, Setup, run
from epimodels.engines.base import Mixing
from epimodels.engines.stochastic.stepping import SteppedEngine, mean_field, whole_initial
from epimodels.engines.stochastic.time_step import finer_steps, steps_per_day
from epimodels.expansion.values import Value
from epimodels.support.arguments import check_flags, check_type, whole_number
from epimodels.support.errors import check_known
from epimodels.system.system import System

MAX_AGENTS = 2**31 - 1
_TILE = 256


@dataclass(frozen=True)
class Agents(SteppedEngine[AgentKernel]):
    """The engine that follows every person as an individual, in a choice of spaces.

    Give it to `epimodels.run`. Each host is packed into one machine word. Vectors stay random
    counts, except in a `Town`. Initial values are rounded to whole people. The cost grows with the
    people and the steps.

    Args:
        space: Who meets whom. It is `Mixed`, `Plane`, `Lots`, `Network`, `Groups` or `Town`; left
            out, everyone mixes evenly.
        dt: The time step in days, which must divide a day. None takes the longest that is accurate.
            A town always has six steps a day.
        capacity: With births, the most agents alive at once; a run that outgrows it stops. None
            takes the mean field's largest population and a margin.
        generator: The source of random numbers. `"hash"` is a keyed counter hash. `"threefry"` is
            JAX's own, which is slower and gives the same distributions.
        single_jump: Use the classic step, for models that are defined in discrete time. Each person
            then makes one jump at most, with the chance `1 - exp(-rate * dt)` at the rates of the
            step's start.

    Example:
        >>> from agents import Agents
        >>> from epimodels import Setup, catalogue, run
        >>> setup = Setup(catalogue.sir, {"beta": 0.4}, {"S": 290, "I": 10}, days=10)
        >>> result = run(setup, Agents(), replicates=3, seed=1)
        >>> dict(result["I"].sizes)
        {'replicate': 3, 'day': 11}
    """

    space: Space = field(default_factory=Mixed)
    _: KW_ONLY
    dt: float | None = None
    capacity: int | None = None
    generator: Generator = "hash"
    single_jump: bool = False

    name: ClassVar[str] = "agents"

    def __post_init__(self) -> None:
        check_type("space", self.space, Space, "one such as Mixed() or Lots(...)")
        check_flags(single_jump=self.single_jump, per_contact=self.space.per_contact)
        check_known("generator", self.generator, get_args(Generator))

    @property
    def mixing(self) -> Mixing:
        if isinstance(self.space, Mixed):
            return "even"
        return "per_contact" if self._is_per_contact else "local"

    @property
    def _is_per_contact(self) -> bool:
        """Layers are so each for itself, and the setup's own mean field knows it."""
        return self.space.per_contact and not self.space.has_layers

    @property
    def has_individuals(self) -> bool:
        return True

    def completed(self, setup: Setup) -> Setup:
        return self.space.completed(setup)

    @property
    def expects_high_rates(self) -> bool:
        return self._is_per_contact

    @property
    def takes_white_noise(self) -> bool:
        return not isinstance(self.space, Habitat)

    def _build(self, setup: Setup) -> AgentKernel:
        hosts = self.kernel(setup, setup.timed_system)
        return self.space.inhabited(setup, hosts) if isinstance(self.space, Habitat) else hosts

    def kernel(
        self, setup: Setup, system: System, places: tuple[int, ...] | None = None
    ) -> AgentKernel:
        """The kernel for one of the setup's systems, with agents in these `places` or in all."""
        self.space.check(setup, system)
        return self._kernel_at(setup, system, places, self.steps(setup, system, places))

    def _kernel_at(
        self, setup: Setup, system: System, places: tuple[int, ...] | None, steps: int
    ) -> AgentKernel:
        model, is_mixed = system.model, isinstance(self.space, Mixed)
        slots, tile = _tiled(self._slots(setup, steps, places), system.shape[1])
        size = _checked_size(slots.sum())
        arena = self.space.laid_out(setup, Room(system, slots, places, bool(tile)), steps)
        dosing.check_priorities(system, arena, size)
        isolation.check_layers(system.plan, arena, self.space.name)
        refines = is_mixed and not self.single_jump
        early = finer_steps(setup, self.dt, steps) if refines else None
        paced = dwell_timers.paced_states(system)
        ticks = dwell_timers.longest(system, arena, setup.days, steps, paced)
        ticks += bool(ticks and (early or system.plan.within_days))  # for those begun in a piece
        fields = [
            Field("state", len(state_table(model, padded=bool(tile)).states)),
            Field("counter", ticks + 1, usual_width=6),
            *(arena.fields() if arena else ()),
            Field("group", len(slots)),
        ]
        return AgentKernel(
            system=system,
            steps_per_day=jax.device_put(steps),
            early=early,
            arena=arena,
            slots=slots,
            size=size,
            layout=Layout.fit(fields),
            space_name=self.space.name,
            per_contact=self._is_per_contact,
            generator=self.generator,
            single_jump=bool(self.single_jump),
            places=places,
            tile=tile,
            paced=paced,
        )

    def steps(self, setup: Setup, system: System, places: tuple[int, ...] | None = None) -> int:
        """The steps in a day."""
        if isinstance(self.space, Habitat):
            steps = self.space.fewest_steps_per_day()
            if self.dt is not None and steps_per_day(setup, self.dt) != steps:
                raise InputError(f"a {self.space.name} has {steps} steps a day. Remove `dt`.")
            return steps
        if self.dt is not None:
            return steps_per_day(setup, self.dt)
        at = functools.partial(self._kernel_at, setup, system, places)
        return default_steps(setup, system, self.space, self.single_jump, at)

    def _slots(self, setup: Setup, steps: int, places: tuple[int, ...] | None = None) -> np.ndarray:
        """The words to set aside for each place and stratum."""
        model = setup.system.model
        hosts = [model.index(name) for name in model.hosts]
        own = slice(None) if places is None else list(places)
        by_group = whole_initial(setup)[hosts].sum(0)[own]
        alive = by_group.ravel()
        births = [i for i, f in enumerate(model.flows) if not f.source and f.target in model.hosts]
        if not births:
            return alive
        flows = mean_field(setup.system, setup.days, steps).flows[:, :, own]
        if is_shared := restratifying.hosts_move(model):
            flows, alive = flows.sum(-1, keepdims=True), by_group.sum(-1)
        born = np.maximum(flows[:, births].sum(1), 0)
        # Travellers bring their own words, so only births and deaths count.
        growth = np.einsum("f,dfps->dps", model.stoichiometry[hosts].sum(0), flows).cumsum(0)
        largest = alive + np.fmax(growth.max(0), 0).ravel()
        # Room for the random walk of the total, and enough vacancies to keep births Poisson.
        margin = 8 * np.sqrt(2 * born.sum(0)) + 20 * born.max(0) / steps + 16
        slots = np.nan_to_num(1.02 * largest + margin.ravel(), nan=math.inf).clip(max=2**40)
        if self.capacity is not None:
            capacity = whole_number("capacity", self.capacity, minimum=int(alive.sum()))
            slots = alive + (slots - alive) * (capacity - alive.sum()) / (slots - alive).sum()
        slots = np.ceil(slots).astype(np.int64)
        if is_shared:
            by_group[:, 0] += slots - alive
        return by_group.ravel() if is_shared else slots


def _tiled(slots: np.ndarray, strata: int) -> tuple[np.ndarray, int]:
    """Where places are many and large, pad each to whole tiles. Returns the tile's size, or 0."""
    by_place = slots.reshape(-1, strata).copy()
    if len(by_place) < 3 or by_place.sum() < 16 * _TILE * len(by_place):
        return slots, 0
    by_place[:, -1] += -by_place.sum(1) % _TILE
    return by_place.ravel(), _TILE


def _checked_size(size: int) -> int:
    if not 0 < size <= MAX_AGENTS:
        raise InputError(f"there are {size:,} agents; there must be from 1 to {MAX_AGENTS:,}.")
    return int(size)


def simulate(
    model: Model,
    parameters: Mapping[str, Value],
    initial: Mapping[str, Value],
    *,
    space: Space | None = None,
    dt: float | None = None,
    replicates: int = 1,
    seed: int = 0,
    **setup: Any,
) -> xr.Dataset:
    """Run a model as agents, in one call.

    It is short for `epimodels.run(Setup(...), Agents(space, dt=dt), ...)`.

    Args:
        model: The model, such as `epimodels.catalogue.sir`.
        parameters: The parameters' values by name, as in `epimodels.Setup`. Rates are per day.
        initial: The number in each compartment on day 0, which is rounded to whole people.
        space: Who meets whom. None has everyone mix evenly.
        dt: The time step in days, which must divide a day. None takes the longest that is accurate.
        replicates: The number of independent runs.
        seed: A whole number that fixes all random draws.
        **setup: The other keywords of `epimodels.Setup`, such as `start` and `interventions`. The
            run's length, `days`, is required.

    Returns:
        An `xarray.Dataset` over `replicate`, `day` and any `place` and `stratum`, with a variable
        for each compartment and flow. Day 0 is the initial state, and a flow's value is its count
        over the day just ended.

    Example:
        >>> import agents
        >>> from epimodels import catalogue
        >>> runs = agents.simulate(catalogue.sir, {"beta": 0.4}, {"S": 290, "I": 10}, days=10)
        >>> last = runs.sel(replicate=0, day=10)
        >>> int(last["S"] + last["I"] + last["R"])
        300
    """
    engine = Agents(Mixed() if space is None else space, dt=dt)
    return run(Setup(model, parameters, initial, **setup), engine, replicates=replicates, seed=seed)
