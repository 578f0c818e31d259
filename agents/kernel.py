"""The agents' step: move, meet, then draw one path each from one random word."""

import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents import lanes
from agents.bits import Dice, Generator, threshold
from agents.space import Arena, Crowd
from agents.states import StateTable, state_table
from agents.words import Layout
from epimodels.engine import State, Status
from epimodels.expressions import divide
from epimodels.flows import Infection
from epimodels.jumps import Law, flows_of, paths, step_law
from epimodels.model import Model
from epimodels.stepping import SteppedKernel
from epimodels.system import Scope

_PATH, _DITHER = range(2)


def contact_flows(model: Model) -> tuple[int, ...]:
    """The infections that pass from agent to agent, and so depend on the space."""
    return tuple(
        index
        for index, flow in enumerate(model.flows)
        if isinstance(flow, Infection) and {flow.source, *dict(flow.by)} <= set(model.hosts)
    )


class AgentKernel(SteppedKernel):
    """Agents of all places and strata share one array; a word's `group` says whose it is."""

    arena: Arena | None
    slots: np.ndarray  # [group]: words set aside
    size: int = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    space_name: str = eqx.field(static=True)
    per_contact: bool = eqx.field(static=True)
    generator: Generator = eqx.field(static=True)

    @property
    def table(self) -> StateTable:
        return state_table(self.system.model)

    @property
    def groups(self) -> int:
        return math.prod(self.system.shape)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"space": self.space_name, "word_bits": self.layout.bits}

    def working_bytes(self) -> int:
        each = (
            2 * self.layout.dtype.itemsize + 1 + (self.arena.bytes_per_agent() if self.arena else 0)
        )
        return super().working_bytes() + int(each * self.size)

    def census(self, counts: jax.Array) -> jax.Array:
        """How many words hold each state: `[state, group]`."""
        model = self.system.model
        hosts = jnp.stack([counts[model.index(name)].ravel() for name in model.hosts])
        if not self.table.has_vacancies:
            return hosts
        return jnp.concatenate([hosts, (self.slots - hosts.sum(0))[None]])

    def init(self, key: jax.Array) -> State:
        counts = jnp.round(self.system.initial())
        census = self.census(counts)
        ends = jnp.cumsum(census.T.ravel()).astype(jnp.int32)
        method = "compare_all" if len(ends) <= 8 else "scan_unrolled"
        cell = jnp.searchsorted(ends, jax.lax.iota(jnp.int32, self.size), "right", method=method)
        group, state = jnp.divmod(jnp.minimum(cell, len(ends) - 1), len(census))
        words = self.layout.set(jnp.zeros(self.size, self.layout.dtype), state=state, group=group)
        crowd = (
            self.arena.place(words, self.layout, self._dice(key)) if self.arena else Crowd(words)
        )
        misfit = (census < 0).any() | (ends[-1] != self.size)
        return State.first(self.system, counts, crowd).failing(misfit, Status.NO_ROOM)

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        system, layout, table = self.system, self.layout, self.table
        dice, crowd = self._dice(key), state.inner
        local = contact_flows(system.model) if self.arena else ()
        law = step_law(system, t, state.counts, dt, local)
        bounds, crowded = self._bounds(law, state.counts, dice)
        if self.arena:
            crowd = lanes.stored(self.arena.move(crowd, layout, dice, dt))
        own_state, group = layout.get(crowd.words, "state"), layout.get(crowd.words, "group")
        limits = [lanes.lookup(row, own_state * self.groups + group) for row in bounds]
        if local:
            scope = system.scope(t + dt / 2, state.counts)
            hazards = {index: self._contact_hazard(index, crowd, scope, dt) for index in local}
            limits = self._with_contacts(limits, hazards, law, own_state, group)

        roll = dice.words(_PATH)
        rank = sum((roll >= limit).astype(jnp.int32) for limit in limits)
        outcome = own_state * (table.ranks + 1) + rank
        outcome = lanes.stored(outcome.astype(np.min_scalar_type(len(table.next_state))))
        words = layout.set(crowd.words, state=lanes.lookup(table.next_state, outcome))
        flows = flows_of(system.model, self._walkers(outcome, group))
        state = state.after(system, flows).failing(crowded, Status.NO_ROOM)
        return state._replace(inner=crowd._replace(words=words))

    def _dice(self, key: jax.Array) -> Dice:
        return Dice(key, self.size, self.generator)

    def _bounds(self, law: Law, counts: jax.Array, dice: Dice) -> tuple[jax.Array, jax.Array]:
        """Cumulative thresholds `[rank, state * groups + group]`, and whether births lack room."""
        table = self.table
        chances = jnp.maximum(law.chances.reshape(len(law.chances), -1), 0)
        none = jnp.zeros(self.groups)
        rows = [
            jnp.stack([*(chances[path] for path in exits), *[none] * (table.ranks - len(exits))])
            for exits in table.exits
        ]
        crowded = jnp.bool_(False)
        if table.has_vacancies:
            # Each vacant word is born with a small chance, which makes births nearly Poisson.
            vacant = self.census(counts)[-1]
            crowded = (rows[-1].sum(0) > vacant / 2).any()
            rows[-1] = divide(rows[-1], vacant)
        cumulative = jnp.stack(list(itertools.accumulate(jnp.concatenate(rows, axis=1))))
        return threshold(cumulative, jax.random.uniform(dice.stream(_DITHER))), crowded

    def _by_group(self, value: Any, group: jax.Array) -> jax.Array:
        """Each agent's float32 share of a quantity given by place and stratum."""
        spread = jnp.broadcast_to(value, self.system.shape).ravel().astype(jnp.float32)
        return lanes.lookup(spread, group)

    def _contact_hazard(self, index: int, crowd: Crowd, scope: Scope, dt: jax.Array) -> jax.Array:
        """Each agent's hazard over this step from the infectious among its own contacts."""
        system, flow = self.system, self.system.model.flows[index]
        assert self.arena is not None and isinstance(flow, Infection)
        scope = system.seen_by(flow, scope)
        state, group = (self.layout.get(crowd.words, name) for name in ("state", "group"))
        scale = system.evaluate(flow.rate, scope) * dt
        if not self.per_contact:
            # Makes the mean over agents the well-mixed hazard, whatever the space.
            over = system.evaluate(flow.over, scope)
            scale *= divide(self.size, self.arena.mean_contacts() * over)
        sources = [
            (state == self.table.states.index(who), system.evaluate(weight, scope))
            for who, weight in flow.by
        ]
        if len(sources) == 1 and self.groups == 1:
            emitted, scale = sources[0][0], scale * sources[0][1]
        else:
            emitted = jnp.stack([ill * self._by_group(w, group) for ill, w in sources]).sum(0)
        return self.arena.gather(crowd, self.layout, emitted) * self._by_group(scale, group)

    def _with_contacts(
        self,
        limits: list[jax.Array],
        hazards: dict[int, jax.Array],
        law: Law,
        own_state: jax.Array,
        group: jax.Array,
    ) -> list[jax.Array]:
        """Replace the thresholds of those who can be infected with ones of their own."""
        every = paths(self.system.model)
        for state, exits in enumerate(self.table.exits):
            firsts = dict.fromkeys(every[path].first for path in exits)
            if hazards.keys().isdisjoint(firsts):
                continue
            own = {
                i: hazards[i] if i in hazards else self._by_group(law.hazards[i], group)
                for i in firsts
            }
            total = sum(own.values())
            leaves = -jnp.expm1(-total)
            first = {
                i: leaves * divide(h, total) if len(own) > 1 else leaves for i, h in own.items()
            }
            chances = [first[every[p].first] * self._by_group(law.onward[p], group) for p in exits]
            mine = [threshold(chance) for chance in itertools.accumulate(chances)]
            mine += mine[-1:] * (len(limits) - len(mine))
            limits = [
                jnp.where(own_state == state, a, b) for a, b in zip(mine, limits, strict=True)
            ]
        return limits

    def _walkers(self, outcome: jax.Array, group: jax.Array) -> jax.Array:
        """How many took each path: `[path, place, stratum]`."""
        outcomes, groups = self.table.outcomes, self.groups
        labels = outcome if groups == 1 else outcome.astype(jnp.int32) * groups + group
        wanted = [code * groups + g for code in outcomes.values() for g in range(groups)]
        found = lanes.tally(labels, wanted, len(self.table.next_state) * groups)
        walkers = jnp.zeros((len(paths(self.system.model)), *self.system.shape))
        return walkers.at[np.array(list(outcomes))].set(found.reshape(-1, *self.system.shape))
