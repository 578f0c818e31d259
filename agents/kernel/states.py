"""How a model's compartments and paths are numbered inside the word."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.engines.stochastic.transition_probabilities import paths
from epimodels.language.dwell_times import Timed
from epimodels.language.model import Model


@dataclass(frozen=True, eq=False)
class StateTable:
    """An agent's *outcome* in a step is `state * (ranks + 1) + rank`.

    Its rank picks one of its state's paths; the last rank means that it stays.
    """

    states: tuple[str | None, ...]  # None is a vacant word: the dead leave one, births fill it
    exits: tuple[tuple[int, ...], ...]  # for each state, indices into `paths(model)`
    ranks: int
    next_state: np.ndarray  # by outcome
    timed: tuple[tuple[int, Timed], ...]  # the states whose stay is counted down
    only_restratifies: np.ndarray  # by outcome: whether its path changes the stratum alone

    @property
    def has_vacancies(self) -> bool:
        return None in self.states

    @property
    def outcome_type(self) -> np.dtype[Any]:
        return np.min_scalar_type(len(self.next_state))

    @property
    def is_move(self) -> np.ndarray:
        """By outcome: whether the agent began a new stay."""
        took_path = np.arange(len(self.next_state)) % (self.ranks + 1) < self.ranks
        return took_path & ~self.only_restratifies

    @property
    def outcomes(self) -> dict[int, int]:
        """The outcome that stands for each path."""
        return {
            path: state * (self.ranks + 1) + rank
            for state, exits in enumerate(self.exits)
            for rank, path in enumerate(exits)
        }


@functools.lru_cache(maxsize=256)
def state_table(model: Model, padded: bool = False) -> StateTable:
    """With `padded`, there are vacant words even if nobody is born or dies."""
    every = paths(model)
    own = [i for i, path in enumerate(every) if model.flows[path.first].ends[0] in model.hosts]
    is_open = any(every[i].source is None or every[i].target is None for i in own)
    states = (*model.hosts, None) if is_open or padded else model.hosts
    exits = tuple(tuple(i for i in own if every[i].source == state) for state in states)
    ranks = max(1, *map(len, exits))
    next_state = np.repeat(np.arange(len(states), dtype=np.int32), ranks + 1)
    stays = [(name, stay) for name, stay in model.durations if isinstance(stay, Timed)]
    timed = tuple((states.index(name), stay) for name, stay in stays)
    table = StateTable(states, exits, ranks, next_state, timed, np.zeros(len(next_state), bool))
    for path, outcome in table.outcomes.items():
        next_state[outcome] = states.index(every[path].target)
        jumps = every[path].jumps
        table.only_restratifies[outcome] = all(model.flows[i].keeps_compartment for i in jumps)
    return table
