"""One setup at many parameter values, as one dataset."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epimodels.engines.base import Engine, Kernel, check_run
from epimodels.engines.ode.engine import Ode
from epimodels.engines.stochastic.chain_binomial import Counts
from epimodels.engines.stochastic.time_step import on_one_step
from epimodels.execution import batches, results, troughs
from epimodels.execution.day_chunks import empty_arrays
from epimodels.execution.ensemble import kept, run, runs_differ
from epimodels.experiments.varying import check_varied
from epimodels.support import progress
from epimodels.support.arguments import checked_seed, whole_number
from epimodels.support.compiling import program
from epimodels.support.errors import ComputeError, InputError, within
from epimodels.support.limits import check_memory
from epimodels.support.random_keys import replicate_keys
from epimodels.system.setup import Setup

_NUMBERS = ("integer", "floating", "mixed-integer-float")

Points = dict[str, np.ndarray]


def sweep(
    setup: Setup,
    engine: Engine,
    values: Mapping[str, ArrayLike] | pd.DataFrame,
    *,
    replicates: int = 1,
    seed: int = 0,
    keep: Collection[str] | None = None,
) -> xr.Dataset:
    """Run a setup at many values of its parameters.

    All points share one seed and one step, the finest that any of them needs. To sweep an
    intervention, or one place's or stratum's value, give it a parameter, as in
    `start="lockdown_day"`.

    Args:
        setup: The model with its values, as a `Setup`.
        engine: How to run it, such as `Ode()`, `Counts()`, `Gillespie()` or `agents.Agents()`.
        values: Lists of numbers by parameter, as in `{"beta": [0.2, 0.3], "gamma": [0.1, 0.2]}`, of
            which every combination runs; or a DataFrame, of which each row runs. A compartment's
            name sweeps its initial value.
        replicates: How many runs to make at each point. Where nothing is random, there is one.
        seed: The seed of the random numbers, which all points share.
        keep: The names of the compartments and flows to return. With None, all are returned.

    Returns:
        An `xarray.Dataset` as `run` gives it, with a further dimension for each parameter; or, for
        a DataFrame, the one dimension `set`. The initial value of `I` is labelled `initial_I`.

    Example:
        >>> from epimodels import Ode, Setup, catalogue, outcomes, sweep
        >>> setup = Setup(catalogue.sir, {"gamma": 0.2}, {"S": 990, "I": 10}, days=200)
        >>> grid = sweep(setup, Ode(), {"beta": [0.3, 0.4, 0.5]})
        >>> round(outcomes(grid).cases.sel(beta=0.4).item())
        790
    """
    setup = check_run(setup, engine)
    axes = _axes(values)
    is_table = isinstance(values, pd.DataFrame)
    shape = (len(values),) if is_table else tuple(map(len, axes.values()))
    seed = checked_seed(seed)
    first = _at(setup, {name: float(axis[0]) for name, axis in axes.items()})
    check_varied(setup, axes)
    is_random = runs_differ(first, engine)
    replicates = whole_number("replicates", replicates) if is_random else 1
    names = kept(first, keep, engine.prepare(first).outputs)
    run_bytes = 16 * (setup.days + 1) * math.prod(first.system.shape) * len(names)
    mend = "Sweep fewer values, or `keep` fewer series."
    check_memory(math.prod(shape) * replicates, run_bytes, "runs", mend)
    grids = axes.values() if is_table else np.meshgrid(*axes.values(), indexing="ij")
    points = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
    # The outermost points get every check, and settle the step for all.
    corners = [_at(setup, point) for point in _corners(points, every=engine.is_random)]
    engine = on_one_step(engine, map(engine.prepare, corners))
    # Agents are counted and placed before they run, and so are the moments of crossings.
    if isinstance(engine, Ode | Counts) and not first.system.crossings:
        runs = _in_batches(first, engine, points, replicates, seed, names)
        if not engine.is_random:
            troughs.check_regrowth(runs, first.system)
    else:
        runs = _one_by_one(setup, engine, points, replicates, seed, names)
    labels = {_label(first, name): axis for name, axis in axes.items()}
    dims = ["set"] if is_table else list(labels)
    coords: dict[Any, Any] = {k: ("set" if is_table else k, axis) for k, axis in labels.items()}
    if isinstance(values, pd.DataFrame):
        coords["set"] = values.index.to_numpy()
    variables = {
        name: ((*dims, *v.dims), v.values.reshape(*shape, replicates, *v.shape[1:]), v.attrs)
        for name, v in runs.items()
    }
    coords |= {**runs.coords.variables, "replicate": np.arange(replicates)}
    return xr.Dataset(variables, coords, runs.attrs | ({"seed": seed} if is_random else {}))


def _at(setup: Setup, point: dict[str, float]) -> Setup:
    with within(_described(point)):
        changed = setup.with_values(point)
        changed.system  # noqa: B018  (checks the values)
    return changed


def _label(setup: Setup, name: str) -> str:
    if name in setup.model.compartments:
        return f"initial_{name}"
    taken = {"set", "replicate", "day", "date", "population", *results.GROUPS}
    taken |= {name for whole in setup.stratification.wholes for name in whole.strata.axes}
    return f"parameter_{name}" if name in (*taken, *setup.system.model.counted) else name


def _axes(values: Any) -> Points:
    if not isinstance(values, Mapping | pd.DataFrame) or not len(values.keys()):
        raise InputError('a sweep takes lists by parameter, as in {"beta": [0.2, 0.3]}.')
    axes = {}
    for name, given in values.items():
        axis = np.asarray(list(given) if np.ndim(given) else [], object)
        if not (len(axis) and pd.api.types.infer_dtype(axis, skipna=False) in _NUMBERS):
            raise InputError(f"sweep of '{name}': give a list of one or more numbers.")
        axes[name] = axis = axis.astype(float)
        if not np.isfinite(axis).all():
            raise InputError(f"sweep of '{name}': a value is missing or infinite. Remove it.")
        if isinstance(values, Mapping) and len(np.unique(axis)) < len(axis):
            raise InputError(f"sweep of '{name}': a value is given twice. Keep one.")
    return axes


def _point(points: Points, index: int) -> dict[str, float]:
    return {name: float(column[index]) for name, column in points.items()}


def _described(point: Mapping[str, float]) -> str:
    return "at " + ", ".join(f"{name} = {value:g}" for name, value in point.items())


def _corners(points: Points, every: bool) -> list[dict[str, float]]:
    """The points at each parameter's ends; with `every`, also at their combinations."""
    table = np.stack([(c - c.min()) / (np.ptp(c) or 1) for c in points.values()], axis=1)
    signs = itertools.islice(itertools.product((1, -1), repeat=len(points)), 16 * every)
    ends = np.eye(len(points)) + 1e-9
    directions = np.array([*signs, *ends, *-ends])
    return [_point(points, index) for index in np.unique((table @ directions.T).argmax(0))]


def _one_by_one(
    setup: Setup, engine: Engine, points: Points, replicates: int, seed: int, names: tuple[str, ...]
) -> xr.Dataset:
    count, runs = len(next(iter(points.values()))), []
    with progress.bar("Sweeping", count) as advance, progress.quiet():
        for point in (_point(points, index) for index in range(count)):
            with within(_described(point)):
                changed = setup.with_values(point)
                runs.append(run(changed, engine, replicates=replicates, seed=seed, keep=names))
            advance(1)
    return xr.concat(runs, "replicate")


def _in_batches(
    setup: Setup,
    engine: Engine,
    points: Points,
    replicates: int,
    seed: int,
    names: tuple[str, ...],
) -> xr.Dataset:
    kernel, total = engine.prepare(setup), len(next(iter(points.values()))) * replicates
    shape = (total, setup.days + 1, *kernel.system.shape)
    arrays = empty_arrays(kernel, names, total, setup.days)
    # A batch holds its records too, several times over.
    most = batches.room(4 * (kernel.working_bytes() + 8 * math.prod(shape[1:]) * len(names)))
    size = batches.even_size(kernel, total, most)
    firsts = range(0, total, size)
    # The last batch repeats its end, so that it does not recompile.
    parts = [np.divmod(np.minimum(n + np.arange(size), total - 1), replicates) for n in firsts]
    found = batches.each(_run_batch, (kernel, points, seed, setup.days, names), parts)
    with progress.bar("Sweeping", total) as advance:
        for first, (point, _), (variables, status) in zip(firsts, parts, found, strict=True):
            if status.any():
                _explain(setup, engine, _point(points, point[status != 0][0]), replicates, seed)
            for name, array in arrays.items():
                array[first : first + size] = variables[name][: total - first]
            advance(size)
    return results.build(setup, arrays, {"engine": engine.name, **kernel.describe()})


def _run_batch(shared: tuple[Any, ...], part: tuple[np.ndarray, np.ndarray]) -> Any:
    (kernel, points, seed, days, names), (point, replicate) = shared, part
    values = {name: column[point] for name, column in points.items()}
    return jax.device_get(_batch(kernel, values, replicate_keys(seed, replicate), days, names))


@program
def _batch(
    kernel: Kernel, values: Points, keys: jax.Array, days: int, names: tuple[str, ...]
) -> Any:
    def one(point: Points, key: jax.Array) -> Any:
        # The ODE's own `trajectory` would leave the chance out of travel.
        variables, status = Kernel.trajectory(kernel.with_values(point), days, key)
        return {name: variables[name] for name in names}, status

    return batches.over(one, values, keys, adaptive=not kernel.whole_numbers)


def _explain(
    setup: Setup, engine: Engine, point: dict[str, float], replicates: int, seed: int
) -> None:
    """Run the failed point by itself, which fails with a full message."""
    reason = "the run failed."
    try:
        with within(_described(point)):
            run(setup.with_values(point), engine, replicates=replicates, seed=seed)
    except ComputeError as error:
        reason = str(error)
    raise ComputeError(f"{_described(point)}: {reason}")
