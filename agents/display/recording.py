"""Follows one replicate agent by agent, keeping only what was asked for."""

import numbers
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from agents.display.pictures import Snapshots
from agents.engine import Agents
from agents.kernel import traits
from agents.kernel.step import AgentKernel
from epimodels import InputError, Setup
from epimodels.engines.base import State, check_run
from epimodels.execution.ensemble import follow
from epimodels.expansion.traits import is_drawn, trait_name
from epimodels.language.expressions import parse
from epimodels.support import progress
from epimodels.support.arguments import whole_number
from epimodels.support.limits import check_memory

_BYTES_A_ROW = 64


def snapshots(
    setup: Setup,
    engine: Agents,
    *,
    days: Iterable[int] | int | None = None,
    frames: int = 25,
    sample: int | None = 10_000,
    replicate: int = 0,
    seed: int = 0,
) -> Snapshots:
    """See where agents are, and in what state, during one run.

    It runs one replicate of `epimodels.run` again. Beyond the run itself, the memory needed is the
    sample times the days.

    Args:
        setup: The model with its values and its span.
        engine: The `Agents` engine, with its space.
        days: The day or days to keep. None keeps `frames` of them.
        frames: Without `days`, how many days to keep, evenly spaced from the first to the last.
        sample: The most agents to keep. They are drawn at random, and are the same each day. None
            keeps all.
        replicate: Which of the runs to follow, counted from 0.
        seed: The seed of the run, as given to `epimodels.run`.

    Returns:
        The `Snapshots`, which give tables, pictures and an animation.
    """
    setup, kernel = _prepared(setup, engine)
    wanted = _days(setup, days, frames)
    size = min(kernel.size, kernel.size if sample is None else whole_number("sample", sample))
    mend = "Ask for fewer frames or a smaller sample."
    check_memory(len(wanted) * size, _BYTES_A_ROW, "rows of snapshots", mend)
    chosen = np.arange(size)
    if size < kernel.size:
        chosen = np.sort(np.random.default_rng(0).choice(kernel.size, size, replace=False))
    model, tables, counts = kernel.system.model, {}, {}
    with progress.bar("Taking snapshots", max(wanted)) as advance:
        for day, state in follow(setup, kernel, max(wanted), replicate=replicate, seed=seed):
            if day in wanted:
                tables[day] = _table(setup, engine, kernel, state, chosen)
                sizes = pd.Series(np.asarray(state.counts).sum((1, 2)), model.compartments)
                counts[day] = sizes[list(model.hosts)].groupby(model.visible, sort=False).sum()
            advance(day > 0)
    return Snapshots(setup, engine.space, chosen, tables, pd.DataFrame(counts).T.astype(int))


def final_agents(
    setup: Setup, engine: Agents, *, replicate: int = 0, seed: int = 0
) -> pd.DataFrame:
    """List every agent at the end of one run.

    Args:
        setup: The model with its values and its span.
        engine: The `Agents` engine, with its space.
        replicate: Which of the runs to follow, counted from 0.
        seed: The seed of the run, as given to `epimodels.run`.

    Returns:
        A DataFrame with a row for each agent on the last day, and the columns of `Snapshots.table`.
    """
    check_run(setup)
    last = snapshots(setup, engine, days=setup.days, sample=None, replicate=replicate, seed=seed)
    return last.table()


def _prepared(setup: Setup, engine: Agents) -> tuple[Setup, AgentKernel]:
    if not isinstance(engine, Agents):
        raise InputError(f"only Agents(...) has individuals to show, not {type(engine).__name__}.")
    setup = check_run(setup, engine)
    return setup, engine.prepare(setup)


def _days(setup: Setup, days: Any, frames: int) -> set[int]:
    if days is None:
        count = min(whole_number("frames", frames), setup.days + 1)
        days = np.linspace(setup.days, 0, count).round()
    elif isinstance(days, numbers.Number | str):
        days = [days]
    if wanted := {whole_number("a day", day, minimum=0, maximum=setup.days) for day in days}:
        return wanted
    raise InputError("days is empty. Give one day or more.")


@eqx.filter_jit
def _view(kernel: AgentKernel, state: State, chosen: np.ndarray) -> tuple[jax.Array, Any, Any]:
    where = kernel.arena.positions(state.inner, kernel.layout) if kernel.arena else None
    scope, drawn = kernel.system.scope(0.0, state.counts), kernel.system.traits
    names = [trait_name(name) for table in drawn for name in table if is_drawn(name)]
    own = {name: traits.value(kernel, state.inner, parse(name), scope) for name in names}
    return jax.tree.map(lambda values: values[chosen], (state.inner.words, where, own))


def _table(
    setup: Setup, engine: Agents, kernel: AgentKernel, state: State, chosen: np.ndarray
) -> pd.DataFrame:
    words, where, drawn = jax.device_get(_view(kernel, state, chosen))
    fields, model = kernel.layout.unpack(words), kernel.system.model
    names = [name for name in model.parts if name in model.hosts]
    codes = [names.index(model.visible(name)) if name else -1 for name in kernel.table.states]
    own = np.array(codes)[fields["state"]]
    columns: dict[str, Any] = {"state": pd.Categorical.from_codes(own, pd.Index(names))}
    if model.staying:
        held = [name in model.staying for name in kernel.table.states]
        columns["quarantined"] = np.array(held)[fields["state"]]
    place, stratum = np.divmod(fields["group"], kernel.system.shape[1])
    if setup.region is not None:
        columns["place"] = pd.Categorical.from_codes(place, pd.Index(setup.places))
    if setup.strata is not None:
        columns["stratum"] = pd.Categorical.from_codes(stratum, pd.Index(setup.strata.names))
    if where is not None:
        columns["x"], columns["y"] = where
    roster = dict(engine.space.roster(setup, kernel, chosen).items())
    details = {**engine.space.details(chosen, fields), **roster, **drawn}
    columns |= {name: values for name, values in details.items() if name not in columns}
    columns = {name: getattr(values, "values", values) for name, values in columns.items()}
    return pd.DataFrame(columns | {"word": words}, pd.Index(chosen, name="agent"))[own >= 0]
