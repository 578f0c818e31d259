"""Toledo's model under its two readings: as his text describes it, and as his program ran."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap

from agents import Agents, Network
from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import threshold
from agents.bit_packing.vector_ops import at, put
from agents.kernel import dosing
from agents.kernel.step import AgentKernel
from agents.spaces.network.adjacency import Adjacency, send
from agents.spaces.network.arena import NetworkArena
from epimodels import Flow, Infection, Model, Parameter, Setup, Vaccination
from epimodels.engines.base import Engine, State
from epimodels.support.fusion import computed_once

_DOSES, _INFECTION, _CURE, _DEATH, _WANING = range(5)

# His chances are by the day. These rates give them back over one classic step.
_ENDS = "(1 - (1 - p_c) * (1 - p_d))"
_EXIT = f"-log(max(1 - {_ENDS}, 1e-30)) / max({_ENDS}, 1e-30)"
_WANES = "-log(max(1 - p_n, 1e-30))"

MODEL = Model(
    Infection("S", "I", "K", by="I", name="infection"),
    Flow("I", "R", f"p_c * {_EXIT}", name="cure"),
    Flow("I", "S", f"(1 - p_c) * p_d * {_EXIT}", name="death"),
    Flow("R", "S", _WANES, name="waning"),
    Flow("V", "S", _WANES, name="expiry"),
    parameters={
        "K": Parameter(1, "infectivity", range=(0, 1e6)),
        "p_c": Parameter(0.6, "daily chance of cure", range=(0, 1)),
        "p_d": Parameter(0.3, "daily chance that the uncured die and are replaced", range=(0, 1)),
        "p_n": Parameter(0.1, "daily chance that the immune die and are replaced", range=(0, 1)),
    },
    name="toledo",
)


def scenario(nodes: int, ill: int, days: int, order: str = "random") -> Setup:
    """The reference scenario. The parameters `daily`, `stock` and `first_day` start a campaign."""
    # A node that comes back to S is a newborn, in the place of one who died.
    campaign = Vaccination(
        doses="daily", stock="stock", start="first_day", priority=order, revaccinate=True
    )
    values = {"daily": 0, "stock": 1e12, "first_day": 0}
    return Setup(MODEL, values, {"S": nodes - ill, "I": ill}, days=days, interventions=[campaign])


def as_written(network: Network) -> Engine:
    """All nodes change at once, and v ill neighbours infect with chance 1 - exp(-K v)."""
    return Agents(network, dt=1, single_jump=True)


@dataclass(frozen=True)
class AsProgrammed(Engine["Sweep"]):
    """The daily sweep that made the thesis's figures. It runs `scenario` only."""

    network: Network

    name: ClassVar[str] = "agents"

    @property
    def expects_high_rates(self) -> bool:
        return self.network.per_contact

    def _build(self, setup: Setup) -> "Sweep":
        kernel = as_written(self.network).prepare(setup)
        return Sweep(**{f.name: getattr(kernel, f.name) for f in dataclasses.fields(kernel)})


class Sweep(AgentKernel):
    """The engine's agents and doses, under the program's own order of events."""

    def step(self, state: State, day: jax.Array, key: jax.Array) -> State:
        # One replicate at a time, so that days with no doses or no cases can skip work.
        return sequential_vmap(Sweep._day)(self, state, day, key)

    def _day(self, state: State, day: jax.Array, key: jax.Array) -> State:
        # The thesis counts doses until the disease is gone. After that, only immunity wanes.
        return jax.lax.cond(
            state.counts[self.system.model.index("I")].sum() > 0,
            lambda: self._events(state, day, key, cases=True),
            lambda: self._events(state, day, key, cases=False),
        )

    def _events(self, state: State, day: jax.Array, key: jax.Array, cases: bool) -> State:
        rng, model = self.rng(key), self.system.model
        if cases:
            state = dosing.given(self, state, day, 1.0, None, rng.stream(_DOSES))
        values, code = self.system.scope(day, state.counts), self.table.states.index
        now = self.layout.get(state.inner.words, "state")

        def happens(stream: int, chance: str) -> jax.Array:
            return rng.words(stream) < threshold(values[chance].reshape(()))

        infected = ill = jnp.zeros(self.size, bool)
        if cases:
            infected = self._infected(now, values["K"].reshape(()), rng.words(_INFECTION))
            ill = infected | (now == code("I"))
        cured = ill & happens(_CURE, "p_c")
        dead = ill & ~cured & happens(_DEATH, "p_d")
        waned = (cured | (now == code("R"))) & happens(_WANING, "p_n")
        expired = (now == code("V")) & happens(_WANING, "p_n")
        happened = enumerate([infected, cured, dead, waned, expired])
        events: Any = sum(who.astype(jnp.uint8) << bit for bit, who in happened)
        # Or each tally would draw anew. A day touches four words for each node.
        events = computed_once(events, 16 * self.size)
        flows = jnp.zeros_like(state.totals)
        for bit, name in enumerate(["infection", "cure", "death", "waning", "expiry"]):
            (index,), who = model.counted[name], (events >> bit) & 1
            now = jnp.where(who, code(model.flows[index].target), now)
            flows = flows.at[index].set(vector_ops.tally(who, [1], 2))
        agents = state.inner._replace(words=self.layout.set(state.inner.words, state=now))
        return state.after(self.system, flows)._replace(inner=agents)

    def _infected(self, now: jax.Array, strength: jax.Array, roll: jax.Array) -> jax.Array:
        """Infection has chance 1 - exp(-K v²): it happens once K v² passes an exponential draw."""
        assert isinstance(self.arena, NetworkArena)
        code, draw = self.table.states.index, -jnp.log((roll.astype(jnp.float32) + 0.5) / 2**32)
        needed = jnp.sqrt(jnp.maximum(draw, 1e-9) / strength.astype(jnp.float32))
        needed = jnp.where(now == code("S"), jnp.minimum(needed, self.size), self.size)
        return spread(self.arena.links, now == code("I"), needed.astype(jnp.int32) + 1)


def spread(links: Adjacency, ill: jax.Array, needed: jax.Array) -> jax.Array:
    """Visit the nodes in order. Each that has `needed` ill neighbours by then falls ill at once."""

    def visit(node: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        def fall_ill(around: jax.Array, new: jax.Array) -> tuple[jax.Array, jax.Array]:
            around = send(links.starts, links.neighbours, None, node, jnp.int32(1), around)
            return around, put(new, node, jnp.bool_(True))

        # A loop that runs once or never: XLA would copy the arrays through a conditional.
        return jax.lax.while_loop(
            lambda inner: inner[0],
            lambda inner: (jnp.bool_(False), fall_ill(*inner[1])),
            (at(carry[0], node) >= at(needed, node), carry),
        )[1]

    carry = links.total(ill).astype(jnp.int32), jnp.zeros_like(ill)
    return jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(len(ill)), visit, carry)[1]
