"""Each agent's transition probabilities, as thresholds for its one random word of a step."""

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.random_bits import threshold
from agents.kernel import dwell_timers, restratifying
from agents.kernel.dwell_timers import Clock
from agents.kernel.packed import PackedAgents
from epimodels.engines.stochastic.transition_probabilities import (
    Path,
    TransitionProbabilities,
    paths,
    stay_chance,
)
from epimodels.language.expressions import divide
from epimodels.language.flows import Due
from epimodels.support.rows import Leads, padded, pull, take


def _exposure_when_due(kernel: PackedAgents) -> float:
    """The share of a step in which other exits compete with a timer that runs out in it."""
    return 1.0 if kernel.single_jump else 0.5


def common(
    kernel: PackedAgents,
    words: jax.Array,
    transitions: TransitionProbabilities,
    clock: Clock | None,
    counts: jax.Array,
    dither: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The thresholds that follow from state and group alone, as `[rank, row, group]`; each agent's
    row; and whether births lack room."""
    table, layout = kernel.table, kernel.layout
    grid = np.array([[*exits, *[-1] * (table.ranks - len(exits))] for exits in table.exits]).T

    def by_rank(of_paths: jax.Array) -> jax.Array:
        return take(padded(kernel.by_group(of_paths)), grid.ravel()).reshape(*grid.shape, -1)

    chances, crowded = by_rank(jnp.maximum(transitions.chances, 0)), jnp.bool_(False)
    if table.has_vacancies:
        # Each vacant word is born with a small chance, which makes births nearly Poisson.
        births = chances[:, -1]
        if restratifying.hosts_move(model := kernel.system.model):
            in_place = kernel.by_place(kernel.census(counts)[-1]).sum(-1, keepdims=True)
            vacant = kernel.by_group(in_place * restratifying.birth_shares(model, transitions))
        else:
            vacant = kernel.vacancies(words, counts)
        crowded = (births.sum(0) > vacant / 2).any()
        chances = chances.at[:, -1].set(divide(births, vacant))
    row = layout.get(words, "state")
    if clock:
        firsts = [path.first for path in paths(kernel.system.model)]
        rivals = _exposure_when_due(kernel) * chances
        timed = (1 - rivals.sum(0)) * by_rank(take(clock.shares, firsts) * transitions.onward)
        chances = jnp.concatenate([chances, rivals + timed], axis=1)
        row += len(table.states) * dwell_timers.is_due(kernel, words, clock)
    cumulative = threshold(jnp.stack(list(itertools.accumulate(chances))), dither)
    return cumulative, row, crowded


def own_factors(kernel: PackedAgents, multiples: Mapping[int, jax.Array]) -> dict[int, jax.Array]:
    """By flow, each agent's multiple of the hazard: these `multiples`, times any of the space."""
    model, factors = kernel.system.model, kernel.arena.factors() if kernel.arena else {}
    found = {
        index: factors[model.visible(flow.name)]
        for index, flow in enumerate(model.flows)
        if model.visible(flow.name) in factors and not isinstance(flow, Due)
    }
    return found | {index: found.get(index, 1) * own for index, own in multiples.items()}


def shared_out(
    chance: jax.Array, hazards: Mapping[int, jax.Array], total: jax.Array
) -> dict[int, jax.Array]:
    """The chance of leaving, among the flows that compete."""
    return {
        i: chance * divide(h, total) if len(hazards) > 1 else chance for i, h in hazards.items()
    }


class OwnChances:
    """The chances of agents whose hazards depend on their contacts, or are their own.

    `multiples` are as in `own_factors`. `local` are the space's infections.
    """

    def __init__(
        self,
        kernel: PackedAgents,
        words: jax.Array,
        transitions: TransitionProbabilities,
        multiples: Mapping[int, jax.Array],
        local: Collection[int],
    ) -> None:
        self.kernel, self._words, self._transitions, self._local = kernel, words, transitions, local
        self._factors = own_factors(kernel, multiples)
        self._hazard = functools.cache(self._mean_field_hazard)

    def scaled(self, index: int, hazard: jax.Array) -> jax.Array:
        """A flow's hazard, times each agent's own multiple of it."""
        return hazard * self._factors[index] if index in self._factors else hazard

    def _mean_field_hazard(self, index: int, after: Leads = None) -> jax.Array:
        usual = self._transitions.hazards[index]
        usual = self.kernel.for_agents(pull(usual, after) if after else usual, self._words)
        return self.scaled(index, usual)

    def _own_seconds(self, path: Path) -> list[int]:
        """The second jumps open after this path's first, if any of them differs by agent."""
        every, is_open = paths(self.kernel.system.model), not self.kernel.single_jump
        after = [p.second for p in every if p.first == path.first and p.second is not None]
        after = [index for index in after if index not in self._local and is_open]
        return after if self._factors.keys() & set(after) else []

    def _onward(self, index: int, here: jax.Array) -> jax.Array:
        """The chance of a path, given its first jump and the total hazard of its source."""
        model = self.kernel.system.model
        path = paths(model)[index]
        if not (seconds := self._own_seconds(path)) or path.second in self._local:
            return self.kernel.for_agents(self._transitions.onward[index], self._words)
        each = {second: self._hazard(second, model.flows[path.first].moves) for second in seconds}
        there = functools.reduce(jnp.add, each.values())
        stays = stay_chance(here, there)
        return stays if path.second is None else (1 - stays) * divide(each[path.second], there)

    def cumulative(
        self, taken: Sequence[int], first: Mapping[int, jax.Array], total: jax.Array, ranks: int
    ) -> list[jax.Array]:
        """The running sums of these paths' chances, from those of their `first` jumps and the
        `total` hazard of their source. The last is repeated, to fill so many `ranks`."""
        every = paths(self.kernel.system.model)
        each = (first[every[path].first] * self._onward(path, total) for path in taken)
        sums = [*itertools.accumulate(each)]
        return sums + sums[-1:] * (ranks - len(sums))

    def differ(self, met: Collection[int]) -> list[int]:
        """The states whose agents have thresholds of their own, if they have `met` these flows."""
        every, table = paths(self.kernel.system.model), self.kernel.table
        own = {*met, *(self._factors.keys() - {*self._local})}
        return [
            state
            for state, exits in enumerate(table.exits)
            if table.states[state] is not None
            and any(every[i].first in own or self._own_seconds(every[i]) for i in exits)
        ]

    def limits(
        self, common: list[jax.Array], clock: Clock | None, met: Mapping[int, jax.Array]
    ) -> list[jax.Array]:
        """Each agent's thresholds, in place of the `common` ones where they differ."""
        kernel, words, limits = self.kernel, self._words, common
        model, every = kernel.system.model, paths(kernel.system.model)
        for state in self.differ(met):
            exits = kernel.table.exits[state]
            firsts = dict.fromkeys(every[path].first for path in exits)
            own = {
                i: self.scaled(i, met[i]) if i in met else self._hazard(i)
                for i in firsts
                if not isinstance(model.flows[i], Due)
            }
            exposure = total = sum(own.values(), jnp.float32(0))
            due = dwell_timers.is_due(kernel, words, clock) if clock else False
            if len(own) < len(firsts):
                exposure = jnp.where(due, _exposure_when_due(kernel) * total, total)
            leaves = -jnp.expm1(-exposure.astype(jnp.float32))
            first = shared_out(leaves, own, total)
            for i in firsts.keys() - own.keys():
                assert clock is not None
                first[i] = due * (1 - leaves) * dwell_timers.own_share(kernel, words, clock, i)
            mine = [*map(threshold, self.cumulative(exits, first, total, len(limits)))]
            is_here = kernel.layout.get(words, "state") == state
            limits = [jnp.where(is_here, a, b) for a, b in zip(mine, limits, strict=True)]
        return limits
