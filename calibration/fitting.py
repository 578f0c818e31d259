"""Fit a setup to data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from calibration.methods import named
from calibration.methods.base import Method, Solution
from calibration.observations.observation import Observation, checked_observations
from calibration.problem.problem import Problem
from calibration.problem.unknowns import BY_DAY, BY_PLACE, Pooled
from calibration.results import predictive
from calibration.results.fit_result import Fit
from epimodels import Counts, InputError, Ode, Setup
from epimodels.engines.base import Engine
from epimodels.expansion.values import reached
from epimodels.experiments.varying import check_varied
from epimodels.support.arguments import checked_seed
from epimodels.support.errors import listed, warn
from epimodels.translation import tr


def fit(
    setup: Setup,
    observations: Observation | Sequence[Observation],
    estimate: Mapping[str, Any],
    *,
    method: str | Method = "mle",
    engine: Engine | None = None,
    seed: int = 0,
) -> Fit:
    """Estimate a model's unknowns from data.

    An unknown is a parameter, a compartment's initial value, or any name that an initial value, an
    intervention or an observation uses. Under agents, no unknown may change their number, so write
    initial values such as `S = "1000 - seeds"`. A fit that does not converge warns, and lists its
    `faults`.

    Args:
        setup: The model with its span and the values that are known.
        observations: The data, as one `Observation` or a list of them.
        estimate: For each unknown's name, what is known of it. `(low, high)` gives bounds and a
            uniform prior, and two dates bound a day. A NumPyro distribution gives a prior. `Smooth`
            lets it change over time, and `Pooled` lets it differ by place.
        method: `"mle"` or `"nuts"` for the ODE, `"if2"` or `"pmmh"` for a random engine, or `"abc"`
            for any. For other settings, give `Mle`, `Nuts`, `If2`, `Pmmh` or `Abc`.
        engine: The engine that runs the model. None takes the ODE; or `Counts()` under `if2` and
            `pmmh`.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Fit`, with the estimates, their uncertainty and the fitted rows.

    Example:
        >>> import calibration
        >>> from epimodels import Setup, catalogue
        >>> in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
        >>> setup = Setup(catalogue.sir, {}, {"S": 762, "I": 1}, days=14)
        >>> data = calibration.Observation(range(1, 15), in_bed, of="I")
        >>> found = calibration.fit(setup, data, {"beta": (0.1, 5), "gamma": (0.05, 2)})
        >>> found.estimates["value"].round(1).to_dict()
        {'beta': 1.7, 'gamma': 0.5}
    """
    method, seed = named(method), checked_seed(seed)
    engine = engine or (Counts() if method.filters else Ode())
    observations = checked_observations(observations, "fit to")
    problem = Problem(setup, observations, estimate, engine)
    check_varied(setup, [name for name, how in estimate.items() if not isinstance(how, Pooled)])
    _check_pairing(problem, method)
    if engine.is_random and not method.filters:
        _check_noise_sizes(problem)
    found = _fit_result(problem, method, method.solve(problem, seed), seed)
    for fault in found.faults:
        warn(tr("The fit did not converge: {fault}", fault=fault))
    return found


def _check_pairing(problem: Problem, method: Method) -> None:
    engine = problem.engine
    if method.filters and not engine.is_random:
        raise InputError(
            f"method '{method.name}' filters the runs of a random engine, and '{engine.name}' "
            'is not random. Use engine = "counts" or "agents", or method = "mle" or "nuts".'
        )
    # The automaton is not random, but has no gradient. A hybrid that is not random is the ODE.
    is_smooth = problem.has_likelihood and engine.name in ("ode", "hybrid")
    if method.needs_likelihood and not (is_smooth or method.filters):
        noise = problem.observations[0].noise
        others = '"if2", "pmmh" or "abc"' if engine.is_random else '"abc"'
        raise InputError(
            f"method '{method.name}' needs a likelihood and its gradient, which only the ODE with "
            f"some noise has; this is '{engine.name}' with noise '{noise}'. "
            f'Use engine = "ode", or method = {others}.'
        )


def _check_noise_sizes(problem: Problem) -> None:
    system = problem.simulator.kernel.system
    sizes = [name for flow in system.model.flows if flow.noise for name in flow.noise.names]
    sizes += [name for d in system.plan.drifts for name in (d.sd, d.memory, d.tails) if name]
    if names := [
        name for name in problem.estimate if name in reached(sizes, dict(system.formulas))
    ]:
        warn(
            tr(
                "abc favours smooth runs, so it understates the noise that {names} sets, and its "
                "interval may miss the truth. Give it a value, or use if2 or pmmh.",
                names=listed(names),
            )
        )


def _labelled(problem: Problem, points: np.ndarray, dims: tuple[str, ...]) -> xr.Dataset:
    """The values at `[*dims, coordinate]` points."""
    variables = {}
    for name, array in problem.unknowns.values(points).items():
        own = ("place",) if name.endswith(BY_PLACE) else ("day",)
        variables[name] = (dims + own[: np.ndim(array) - len(dims)], array)
    values = xr.Dataset(variables)
    coords = {dim: np.arange(size) for dim, size in values.sizes.items()}
    if "place" in coords:
        coords["place"] = np.array(problem.setup.places)
    return values.assign_coords(coords)


def _estimates(
    problem: Problem, solution: Solution, best: xr.Dataset, draws: xr.Dataset
) -> pd.DataFrame:
    rows = {}
    for name in map(str, best):
        value, ends = best[name].values, np.quantile(draws[name].values, [0.025, 0.975], (0, 1))
        if not value.ndim:
            rows[name] = [value.item(), *solution.intervals.get(name, ends)]
        elif name.endswith(BY_PLACE):
            labels = [f"{name.removesuffix(BY_PLACE)}[{place}]" for place in problem.setup.places]
            rows |= dict(zip(labels, np.column_stack([value, *ends]).tolist(), strict=True))
        else:
            own = name.removesuffix(BY_DAY)
            for day in range(0, len(value), problem.estimate[own].every):
                rows[f"{own}[day {day}]"] = [value[day], *ends[:, day]]
    table = pd.DataFrame.from_dict(rows, "index", float, ["value", "low", "high"])
    names = problem.unknowns.names
    extra = {
        key: pd.Series(column[: len(names)], names) for key, column in solution.columns.items()
    }
    return table.assign(**extra)


def _by_draw_and_row(values: np.ndarray) -> xr.DataArray:
    dims = "chain", "draw", "row"
    return xr.DataArray(values, dict(zip(dims, map(np.arange, values.shape), strict=True)), dims)


def _fit_result(problem: Problem, method: Method, solution: Solution, seed: int) -> Fit:
    best = _labelled(problem, solution.best, ())
    draws = _labelled(problem, solution.points, ("chain", "draw"))
    rows, pointwise = predictive.rows_with_bands(problem, solution, seed)
    is_known = problem.has_likelihood or method.filters
    log_likelihood = float(rows["log_likelihood"].sum()) if is_known else None
    freedom = solution.diagnostics.get("degrees_of_freedom")
    stats = {name: (("chain", "draw"), array) for name, array in solution.stats.items()}
    estimates = _estimates(problem, solution, best, draws)
    if log_likelihood == -np.inf:  # no values were found that could give the data
        estimates = estimates.assign(low=np.nan, high=np.nan)
    return Fit(
        method=method.name,
        estimates=estimates,
        log_likelihood=log_likelihood,
        aic=None if freedom is None or log_likelihood is None else 2 * (freedom - log_likelihood),
        faults=tuple(solution.faults),
        diagnostics=dict(solution.diagnostics),
        rows=rows,
        best=best,
        draws=draws,
        sample_stats=xr.Dataset(stats, {dim: draws[dim] for dim in ("chain", "draw")}),
        left_out=problem.left_out,
        seed=seed,
        given=problem.setup,
        engine=problem.engine,
        pointwise=None if pointwise is None else _by_draw_and_row(pointwise),
    )
