"""Kaizer's cellular automaton: the deterministic model on every cell of a block of lots."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax
import numpy as np
import xarray as xr

from agents.bit_packing import vector_ops
from agents.spaces.lots.plan import MOORE
from agents.spaces.lots.space import Lots
from epimodels import InputError, Setup
from epimodels.engines import dosing
from epimodels.engines.base import Mixing, State
from epimodels.engines.stochastic.stepping import SteppedEngine, SteppedKernel
from epimodels.engines.stochastic.time_step import steps_per_day
from epimodels.engines.stochastic.transition_probabilities import (
    mean_flows,
    transition_probabilities,
)
from epimodels.execution.ensemble import follow
from epimodels.language.expressions import Scope, divide
from epimodels.support.arguments import check_type, real_number, whole_number
from epimodels.support.limits import check_memory
from epimodels.system.coupling import Coupling


@dataclass(frozen=True)
class Automaton(SteppedEngine["Lattice"]):
    """The deterministic counterpart of agents on lots, as a cellular automaton.

    Every cell holds shares of the compartments. Nobody moves, and infection crosses to neighbouring
    cells. With no `seeds` in the lots, all cells are alike and the result is the ODE's. Give it to
    `epimodels.run` as the engine.

    Args:
        lots: The block, as `Lots` without `per_contact`.
        neighbours: The share of contacts, from 0 to 1, that is made in the eight cells around.
            Where the block ends, those contacts are made in the cell itself.
        dt: The time step in days, which must divide a day. None takes the longest that is accurate.
    """

    lots: Lots
    _: KW_ONLY
    neighbours: float = 0.5
    dt: float | None = None

    name: ClassVar[str] = "automaton"
    is_random: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_type("the automaton's space", self.lots, Lots, "Lots(...)")
        if self.lots.per_contact:
            raise InputError("the automaton has shares, not contacts. Remove per_contact.")
        real_number("neighbours", self.neighbours, most=1)

    @property
    def mixing(self) -> Mixing:
        return "local"

    def _build(self, setup: Setup) -> "Lattice":
        if setup.region is not None:
            raise InputError("the automaton is one place. With places, use the ODE.")
        plan, model = self.lots.plan, setup.system.model
        each = 256 * (len(model.compartments) + len(model.flows)) * setup.system.shape[1]
        check_memory(len(plan.cells), each, "cells of the automaton", "Use larger cells.")
        own = np.arange(len(plan.cells), dtype=np.int32)
        numbers = np.full(plan.owners.size, -1, np.int32)
        numbers[plan.cells] = own
        around = numbers[plan.cells + (np.array(MOORE) @ [plan.owners.shape[1], 1])[:, None]]
        density = np.ones((len(model.compartments), len(own), 1))
        for name, cells in self.lots.starting_cells(setup).items():
            rows = [model.index(part) for part in model.parts[name]]
            density[rows, :, 0] = np.isin(plan.cells, cells) * len(own) / len(cells)
        # A contact that would fall outside the block is made at home.
        moore = Moore(*jax.device_put((np.where(around < 0, own, around), float(self.neighbours))))
        steps = jax.device_put(steps_per_day(setup, self.dt))
        return Lattice(setup.system, steps, moore, jax.device_put(density))

    def cells(self, setup: Setup, day: int | None = None) -> xr.Dataset:
        """Map each compartment over the cells on one day.

        Args:
            setup: The model with its values and its span.
            day: The day to map. None takes the last.

        Returns:
            An `xarray.Dataset` over `row` and `column`, with the people of each compartment in each
            cell. Cells outside the block hold NaN.
        """
        last = setup.days if day is None else whole_number("day", day, 0, setup.days)
        plan, model = self.lots.plan, setup.system.model
        for _, state in follow(setup, self.prepare(setup), last):
            inner = state.inner
        people = np.asarray(inner).sum(-1) / len(plan.cells)
        maps = {}
        for name, parts in model.parts.items():
            grid = np.full(plan.owners.shape, np.nan)
            grid.flat[plan.cells] = sum(people[model.index(part)] for part in parts)
            maps[name] = ("row", "column"), grid[1:-1, 1:-1]
        return xr.Dataset(maps, {"day": last})


class Moore(Coupling):
    around: jax.Array  # [8, cell]
    share: jax.Array

    def present(self, residents: jax.Array, scope: Scope) -> jax.Array:
        nearby = sum(vector_ops.gather(residents, cells) for cells in self.around) / len(
            self.around
        )
        return (1 - self.share) * residents + self.share * nearby


class Lattice(SteppedKernel):
    """`inner` is `[compartment, cell, stratum]`, as if the whole block were like each cell.

    So births, mass action and any rate that names a count keep their meaning.
    """

    moore: Moore
    density: jax.Array  # [compartment, cell, 1]: on day 0, over the block's mean

    whole_numbers: ClassVar[bool] = False

    def working_bytes(self) -> int:
        return super().working_bytes() * self.density.shape[1]

    def init(self, key: jax.Array) -> State:
        counts = self.system.initial()
        return State.first(self.system, counts, counts * self.density)

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        block, cells = self.system, state.inner
        lattice = dataclasses.replace(block, shape=cells.shape[1:], coupling=self.moore)

        def after(state: State, flows: jax.Array) -> State:
            state = state.after(block, flows.mean(1, keepdims=True))
            return state._replace(inner=state.inner + lattice.change(flows))

        # A campaign's limits hold for the block, and its doses go where the people are.
        for this in dosing.rounds(block, state, t, dt):
            each = divide(dosing.mean_doses(block, this, state.counts), block.at_risk(state.counts))
            state = after(state, each * lattice.at_risk(state.inner))
        transitions = transition_probabilities(lattice, t, state.inner, dt)
        return after(state, mean_flows(lattice, transitions, state.inner))
