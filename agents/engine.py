"""The agent engine's settings, and what they settle before a run."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, get_args

import jax
import numpy as np
import xarray as xr

from agents.bits import Generator
from agents.kernel import AgentKernel, contact_flows
from agents.space import Space
from agents.spaces.mixed import Mixed
from agents.states import state_table
from agents.words import Field, Layout
from epimodels import InputError, Model, Setup, run
from epimodels.engine import Engine
from epimodels.errors import unknown, whole_number
from epimodels.stepping import mean_field, steps_per_day, whole_initial
from epimodels.values import Value

MAX_AGENTS = 2**31 - 1


@dataclass(frozen=True)
class Agents(Engine):
    """Follow every host as an individual, packed into one word.

    Args:
        space: Who meets whom; well mixed by default.
        dt: The step, which must divide a day. By default, the longest that is accurate.
        capacity: With births, the most agents alive at once. By default, the mean field's
            largest population and a margin.
        generator: `"hash"` is fused into the update; `"threefry"` is JAX's own, and slower.
    """

    space: Space = field(default_factory=Mixed)
    _: KW_ONLY
    dt: float | None = None
    capacity: int | None = None
    generator: Generator = "hash"

    name: ClassVar[str] = "agents"

    def __post_init__(self) -> None:
        if not isinstance(self.space, Space):
            raise InputError(f"space must be one such as Mixed() or Lots(...), not {self.space!r}.")
        if self.generator not in get_args(Generator):
            raise unknown("generator", self.generator, get_args(Generator))

    def prepare(self, setup: Setup) -> AgentKernel:
        system = setup.system
        model = system.model
        is_mixed = isinstance(self.space, Mixed)
        if model.hosts != model.compartments:
            raise InputError(f"'{model.name}' has vectors, which agents cannot run. Use the ODE.")
        if system.coupling is not None:
            raise InputError("agents cannot travel between places. Use the ODE.")
        if setup.region is not None and not is_mixed:
            raise InputError(
                f"the space '{self.space.name}' is one place. With places, use 'mixed'."
            )
        steps = steps_per_day(setup, self.dt, () if is_mixed else contact_flows(model))
        if self.dt is None:
            steps = max(steps, self.space.fewest_steps_per_day())
        slots = self._slots(setup, steps)
        size = int(slots.sum())
        if not 0 < size <= MAX_AGENTS:
            raise InputError(f"there are {size:,} agents; there must be from 1 to {MAX_AGENTS:,}.")
        arena = self.space.build(model, size, steps)
        fields = [
            Field("state", len(state_table(model).states)),
            Field("counter", 1, usual_width=6),
            *(arena.fields() if arena else ()),
            Field("group", len(slots)),
        ]
        return AgentKernel(
            system=system,
            steps_per_day=jax.device_put(steps),
            arena=arena,
            slots=slots,
            size=size,
            layout=Layout.fit(fields),
            space_name=self.space.name,
            per_contact=self.space.per_contact,
            generator=self.generator,
        )

    def _slots(self, setup: Setup, steps: int) -> np.ndarray:
        """The words to set aside for each place and stratum."""
        model = setup.system.model
        hosts = [model.index(name) for name in model.hosts]
        alive = whole_initial(setup)[hosts].sum(0).ravel()
        births = [i for i, f in enumerate(model.flows) if not f.source and f.target in model.hosts]
        if not births:
            return alive
        mean = mean_field(setup.system, setup.days, steps)
        born = np.maximum(mean.flows[:, births].sum(1), 0)
        largest = np.fmax(alive, mean.counts[:, hosts].sum(1).max(0).ravel())
        # Room for the random walk of the total, and enough vacancies to keep births Poisson.
        margin = 8 * np.sqrt(2 * born.sum(0)) + 20 * born.max(0) / steps + 16
        slots = np.nan_to_num(1.02 * largest + margin.ravel(), nan=math.inf).clip(max=2**40)
        if self.capacity is not None:
            capacity = whole_number("capacity", self.capacity, minimum=int(alive.sum()))
            slots = alive + (slots - alive) * (capacity - alive.sum()) / (slots - alive).sum()
        return np.ceil(slots).astype(np.int64)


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
    """Run a model as agents: short for `epimodels.run(Setup(...), Agents(space, dt=dt), ...)`.

    The other keywords are `Setup`'s; `days` is required.
    """
    engine = Agents(Mixed() if space is None else space, dt=dt)
    return run(Setup(model, parameters, initial, **setup), engine, replicates=replicates, seed=seed)
