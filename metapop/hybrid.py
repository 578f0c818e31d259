"""Agents in the places that matter, ODEs in the rest, in one simulation."""

import dataclasses
import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from agents import Agents, Groups, Mixed
from agents.kernel import contacts, isolation
from agents.kernel.step import AgentKernel
from epimodels import InputError, Ode, Setup
from epimodels.engines.base import Kernel, Mixing, State
from epimodels.engines.ode.engine import Imposed, OdeKernel
from epimodels.engines.stochastic.chain_binomial import dose_counts, draw_path_counts
from epimodels.engines.stochastic.stepping import SteppedEngine, SteppedKernel, whole_initial
from epimodels.engines.stochastic.time_step import finer_steps, steps_per_day
from epimodels.engines.stochastic.transition_probabilities import (
    flows_of,
    mean_path_counts,
    paths,
    transition_probabilities,
)
from epimodels.expansion.discontinuities import STEP
from epimodels.expansion.traits import is_drawn
from epimodels.support.arguments import check_type, each_of
from epimodels.support.errors import warn, within
from epimodels.support.rows import marks, take
from epimodels.system.system import System
from epimodels.translation import tr
from metapop.couplings.exchange import Exchange
from metapop.couplings.migration import Continuous, Migration
from metapop.region import Region


class HybridKernel(SteppedKernel):
    """A step draws the random places, solves the others, then moves whole travellers.

    Between two ODEs, continuous travel stays part of their equations.
    """

    ode: OdeKernel
    agents: AgentKernel | None
    has_agents: jax.Array  # [place]
    threshold: jax.Array | None
    border: Migration | None  # over the links that may carry whole travellers

    whole_numbers: ClassVar[bool] = False

    @property
    def feels_drift(self) -> bool:
        return True

    @property
    def extra_outputs(self) -> tuple[str, ...]:
        return self.agents.extra_outputs if self.agents else ()

    def read_extra_outputs(self, before: State, now: State) -> tuple[jax.Array, ...]:
        return self.agents.read_extra_outputs(before, now) if self.agents else ()

    @property
    def individuals(self) -> AgentKernel | None:
        return self.agents

    def with_individuals(self, agents: AgentKernel) -> Self:
        return dataclasses.replace(self, agents=agents)

    def with_system(self, system: System) -> Self:
        agents = self.agents and self.agents.with_system(system)
        # The ODE follows a switch to the moment, where random places take its mean.
        values = {name: value for name, value in system.values.items() if name != STEP}
        own = dataclasses.replace(system, values=values, coupling=self.ode.system.coupling)
        return dataclasses.replace(
            self, system=system, agents=agents, ode=self.ode.with_system(own)
        )

    def describe(self) -> dict[str, Any]:
        found = super().describe() | self.ode.describe()
        if self.agents:
            found |= {
                "agent_places": int(self.has_agents.sum()),
                "word_bits": self.agents.layout.bits,
            } | ({"space": self.agents.space_name} if self.agents.arena else {})
        return found | ({} if self.threshold is None else {"threshold": float(self.threshold)})

    def working_bytes(self) -> int:
        return (self.agents or self.ode).working_bytes()

    def is_random(self, counts: jax.Array) -> jax.Array:
        """Which places take a random step."""
        if self.threshold is None:
            return self.has_agents
        model = self.system.model
        infected = take(counts, [model.index(name) for name in model.infected]).sum((0, 2))
        return self.has_agents | (infected < self.threshold)

    def init(self, key: jax.Array) -> State:
        system, exact = self.system, self.system.initial()
        counts = jnp.where(self.is_random(exact)[:, None], system.whole_initial(key), exact)
        if self.agents is None:
            return State.first(system, counts)
        own = self.agents.init(key)
        return State.first(system, counts, own.inner)._replace(status=own.status)

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        for_agents, for_counts, for_travel = jax.random.split(key, 3)
        random = self.is_random(state.counts)
        drawn = self.agents.substep(state, t, dt, for_agents) if self.agents else state
        self = self._feeling_agents(state, t, dt)
        if self.threshold is not None:
            # With the agents' totals, as their doses have left the stock.
            totals = _in_places(self.has_agents, drawn, state).totals
            counted = self._counted(state._replace(totals=totals), t, dt, for_counts)
            drawn = _in_places(~self.has_agents, counted, drawn)
        ode = self.ode
        if isinstance(smooth := ode.system.coupling, Continuous):
            routes = smooth.routes
            smooth = smooth.only(~(random[routes.a] | random[routes.b]))
            ode = ode.with_system(dataclasses.replace(ode.system, coupling=smooth))
        imposed = Imposed(random, (drawn.totals - state.totals) / dt)
        solved = ode.solved(state._replace(status=drawn.status), t, dt, imposed)
        state = _in_places(~random, solved, drawn)._replace(status=solved.status)
        if (border := self.border) is None:
            return state
        if isinstance(border, Continuous):
            border = border.only(random[border.routes.a] | random[border.routes.b])
        exchange = Exchange(self.system, border.routes, border.boarding, True, self.agents)
        return border.move(exchange, state, t, dt, for_travel)

    def _feeling_agents(self, state: State, t: jax.Array, dt: jax.Array) -> Self:
        """Agents who visit the other places take their traits and their isolation along."""
        system = self.system
        if not (self.agents and (system.traits or system.plan.detections)):
            return self
        scope, free = system.scope(t + dt / 2, state.counts), None
        if system.plan.detections:
            free = isolation.freedom(self.agents, state.inner, t, dt, scope)
        weights = contacts.mean_weights(self.agents, state.inner, scope, free)
        return self.with_system(system.holding(weights))

    def _counted(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        """The counts engine's step. Fractions that the ODE left behind follow their mean."""
        system, model = self.system, self.system.model
        state = dose_counts(system, state, t, dt, key)
        transitions = transition_probabilities(system, t, state.counts, dt)
        whole = jnp.floor(state.counts)
        path_counts = draw_path_counts(system, transitions, whole, key, model.compartments)
        living = marks([path.source is not None for path in paths(model)])
        path_counts += living * mean_path_counts(system, transitions, state.counts - whole)
        state = state.after(system, flows_of(model, path_counts))
        return state._replace(counts=jnp.maximum(state.counts, 0))


def _in_places(chosen: jax.Array, there: State, elsewhere: State) -> State:
    counts, totals = (
        jnp.where(chosen[:, None], *pair) for pair in zip(there[:2], elsewhere[:2], strict=True)
    )
    return elsewhere._replace(counts=counts, totals=totals)


@dataclass(frozen=True)
class Hybrid(SteppedEngine[Kernel]):
    """The engine that follows some places as agents, and solves the others as ODEs.

    Whole travellers cross any link with a random end. Durations are the ODE's stages in every
    place. With neither `agents` nor `threshold`, it is the ODE.

    Args:
        agents: The places, by name or id, whose hosts are agents. Their vectors are random counts.
        threshold: Any other place is random counts while it has fewer infected than this, vectors
            included, so that a fraction of a case cannot start an epidemic. With None, the other
            places are always ODEs.
        dt: The step in days, which must divide a day. With None, it is the longest that is
            accurate.
        capacity: With births, the most agents alive at once. With None, it is the mean field's
            largest population and a margin.
        ode: An `Ode` with the solver's settings. With None, it is `Ode(rtol=1e-5)`, whose error is
            far below the random places' noise; or `Ode()` if no place can be random.
        space: Where the agents meet, which is `agents.Mixed()` or `agents.Groups(...)`. The other
            places then take the groups' contact matrices.
    """

    agents: Iterable[object] = ()
    _: KW_ONLY
    threshold: float | None = None
    dt: float | None = None
    capacity: int | None = None
    ode: Ode | None = None
    space: Mixed | Groups = field(default_factory=Mixed)

    name: ClassVar[str] = "hybrid"

    def __post_init__(self) -> None:
        object.__setattr__(self, "agents", tuple(each_of(self.agents)))
        check_type("a hybrid's space", self.space, Mixed | Groups, "Mixed() or Groups(...)")
        level = self.threshold
        if level is not None and not (isinstance(level, numbers.Real) and 0 <= level < math.inf):
            raise InputError(f"threshold must be a number of infected, 0 or more; not {level!r}.")

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        return bool(self.agents or self.threshold)

    @property
    def has_individuals(self) -> bool:
        return bool(self.agents)

    @property
    def mixing(self) -> Mixing:
        return Agents(self.space).mixing if self.agents else "even"

    def completed(self, setup: Setup) -> Setup:
        return self.space.completed(setup, self._places(setup) or None)

    def _places(self, setup: Setup) -> tuple[int, ...]:
        region = setup.region
        if self.agents and region is None:
            raise InputError("it names places for agents, but the run has none. Give it places.")
        with within("agents"):
            return tuple(sorted({region.index(place) for place in self.agents} if region else ()))

    def _check_agents(self, system: System, places: tuple[int, ...]) -> None:
        drawn = any(is_drawn(table[0]) for table in system.traits)
        if isinstance(system.coupling, Migration) and (drawn or system.plan.detections):
            raise InputError(
                "a hybrid's migrants come from places that have no individuals, and so bring no "
                'traits or tests. Give the travel kind = "commuting", or run agents everywhere.'
            )
        if len(places) == system.shape[0]:
            return
        if any(campaign.ring for campaign in system.plan.campaigns):
            raise InputError(
                "ring vaccination shares its doses among individuals, and a hybrid's other places "
                "have none. Run agents in every place."
            )
        if system.plan.detections:
            warn(tr("Detection and Tracing act only in a hybrid's places of agents."))

    def _build(self, setup: Setup) -> Kernel:
        if not self.is_random:
            return (self.ode or Ode())._build(setup)
        region, system, places = setup.region, setup.system, self._places(setup)
        if places:
            self._check_agents(system, places)
        has_agents = np.isin(np.arange(system.shape[0]), places)
        ode = (self.ode or Ode(rtol=1e-5))._build(setup)
        border: Any = None
        if isinstance(system.coupling, Migration):
            assert isinstance(region, Region) and region.links
            border = system.coupling
            if isinstance(border, Continuous) and not self.threshold:
                border = region.coupling_over(
                    has_agents[region.links.a] | has_agents[region.links.b]
                )
            system = dataclasses.replace(system, coupling=None)
        whole_initial(setup)
        agents = Agents(self.space, dt=self.dt, capacity=self.capacity)
        are_alike = self.mixing == "even" and not (system.traits or system.plan.detections)
        if are_alike:
            steps = steps_per_day(setup, self.dt)
        else:
            steps = agents.steps(setup, setup.system, places or None)
        agents = dataclasses.replace(agents, dt=1 / steps)
        random = None if self.threshold else has_agents
        return HybridKernel(
            system=system,
            steps_per_day=jax.device_put(steps),
            early=finer_steps(setup, self.dt, steps, random) if self.mixing == "even" else None,
            ode=ode,
            agents=agents.kernel(setup, system, places) if places else None,
            has_agents=jax.device_put(has_agents),
            threshold=jax.device_put(float(self.threshold)) if self.threshold else None,
            border=border,
        )
