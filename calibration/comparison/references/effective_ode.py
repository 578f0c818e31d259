"""The ODE that comes nearest to a set of runs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

import epimodels
from calibration.comparison.equivalence import bands
from calibration.comparison.equivalence.curves import Curves, Variables
from calibration.comparison.equivalence.verdict import Comparison, compare
from calibration.comparison.references import mean_fields
from epimodels import ComputeError, Infection, InputError, Ode, Parameter, Setup
from epimodels.display.notebook import card
from epimodels.engines.base import check_run
from epimodels.support import progress
from epimodels.support.arguments import each_of
from epimodels.support.errors import check_known

_WIDEST = math.log(1000)
_NUDGE = 1e-4
# A slight pull to the given values, which settles those that the curves cannot tell apart.
_PULL = 1e-4
_MOST_ROUNDS = 40
_FAILED = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class EffectiveOde:
    """The ODE that comes nearest to a set of runs.

    Get one from `effective_ode`.

    Attributes:
        estimates: A DataFrame with a row for each parameter, and for `R0` where there is one. It
            has the value `given`, the effective `value`, and the `low` and `high` of a 95% interval
            that reflects the scatter among runs.
        setup: The setup with the effective values in place, and any random travel at its mean.
        comparison: The `Comparison` of the runs with its solution, which shows the gap that
            remains.
        converged: Whether the search for the values converged.
    """

    estimates: pd.DataFrame
    setup: Setup
    comparison: Comparison
    converged: bool

    def __repr__(self) -> str:
        return f"{self.estimates}\n{self.comparison!r}"

    def _repr_html_(self) -> str:
        rest = self.comparison
        return card("The nearest ODE.", rest.explanation, rest.plot, self.estimates)


def rate_parameters(setup: Setup) -> list[str]:
    """The plain numbers that set how fast hosts are infected, and how long they stay so."""
    model, names = setup.model, set[str]()
    stays = {name: stay.mean for name, stay in model.durations if stay.mean is not None}
    for flow in model.flows:
        ends_case = flow.source in model.infected and flow.target not in (None, flow.source)
        if flow.source in model.hosts and (isinstance(flow, Infection) or ends_case):
            timed = flow.source in stays and not isinstance(flow, Infection)
            names |= (stays[str(flow.source)] if timed else flow.rate).names
    if model.strains:  # each strain's own value is by default the name of the common one
        names |= {x for n, x in setup.resolved_parameters.items() if n in names and type(x) is str}
    return [name for name, x in setup.resolved_parameters.items() if name in names and _is_size(x)]


def _is_size(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(value > 0)


def given_values(setup: Setup, names: Iterable[str]) -> dict[str, float]:
    known = {**setup.resolved_parameters, **setup.initial}
    found = {}
    for name in each_of(names):
        check_known("parameter to fit", name, known)
        if not _is_size(value := known[name]):
            raise InputError(f"to be fitted, {name} must start as one number above 0. Give it one.")
        found[name] = float(value)  # type: ignore[arg-type]
    return found


@mean_fields.ode_as_reference()
def effective_ode(
    setup: Setup,
    runs: xr.Dataset,
    estimate: Iterable[str] | None = None,
    *,
    tolerance: float = 0.05,
    variables: Variables = None,
    ode: Ode | None = None,
) -> EffectiveOde:
    """Find the parameters with which the ODE comes nearest to the mean of some runs.

    It fits by least squares, with gaps as shares of each curve's peak.

    Args:
        setup: The setup whose ODE is fitted. The search starts from its values.
        runs: The result to match, from `epimodels.run` or `read_runs`. All its replicates count,
            including any that died out.
        estimate: The names of the parameters or initial values to fit, each of which must start as
            one number above 0. None takes the parameters of the hosts' infection and of the stages
            that follow.
        tolerance: The tolerance of the final comparison, as in `compare`. If a gap of over half
            this remains, the fit goes on with sixth powers, which stress the widest gap.
        variables: The compartments or flows to match, as in `compare`.
        ode: The ODE engine, with its solver settings. None takes `Ode()`.

    Returns:
        An `EffectiveOde`, with the effective parameters, their R0 and the gap that remains.
    """
    check_run(setup, ode)
    setup = mean_fields.mean_travel(setup)
    given = given_values(setup, rate_parameters(setup) if estimate is None else estimate)
    if not given:
        raise InputError("there is no parameter to fit. Name some in `estimate`.")
    ode, start = ode or Ode(), np.array(list(given.values()))

    def at(point: np.ndarray) -> Setup:
        return setup.with_values(dict(zip(given, (start * np.exp(point)).tolist(), strict=True)))

    def against(fitted: Setup) -> Comparison:
        return compare(runs, epimodels.run(fitted, ode), tolerance=tolerance, variables=variables)

    first = against(setup)
    pairing = first.pairing
    scales = [pairing.scale(curve)[0] for curve in first.ours.curves.values()]

    def flat(course: Curves) -> np.ndarray:
        curves = zip(course.curves.values(), scales, strict=True)
        return np.hstack([curve[..., 0] / scale for curve, scale in curves])

    each = flat(first.ours)
    mean, pull = each.mean(0), _PULL * math.sqrt(each.shape[1])

    def misfit(point: np.ndarray) -> np.ndarray:
        try:
            result = epimodels.run(at(point), ode)
        except (InputError, ComputeError):  # such as a rate of 1 - p, with p above 1
            return np.full(len(mean) + len(point), _FAILED)
        return np.r_[flat(pairing.course(result, like_reference=True))[0] - mean, pull * point]

    def descend(residuals: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> Any:
        def jacobian(point: np.ndarray) -> np.ndarray:
            advance(1)
            return _slopes(residuals, point)

        with progress.bar("Fitting the ODE to the runs", _MOST_ROUNDS) as advance, progress.quiet():
            limits = {"ftol": 1e-4, "xtol": 1e-5, "max_nfev": _MOST_ROUNDS}
            return optimize.least_squares(
                residuals, point, jacobian, _bounds(setup, given), **limits
            )

    best, weights = descend(misfit, 0 * start), np.ones(len(mean) + len(start))
    if (widest := np.abs(best.fun).max()) > tolerance / 2:
        # The test judges the widest gap, so stress it: sixth powers in place of squares.
        def stress(gaps: np.ndarray) -> np.ndarray:
            return np.r_[(gaps[: len(mean)] / widest) ** 2, np.ones(len(start))]

        best = descend(lambda point: (gaps := misfit(point)) * stress(gaps), best.x)
        weights = stress(misfit(best.x))
    # Days are not independent, so the intervals come from how far each whole run moves the fit.
    response = np.linalg.pinv(weights[:, None] * _slopes(misfit, best.x)) * weights
    influences = (each - mean) @ response[:, : len(mean)].T
    rows = {
        name: _row(value, value * math.exp(shift), own)
        for (name, value), shift, own in zip(given.items(), best.x, influences.T, strict=True)
    }
    fitted = at(best.x)
    try:
        before, after = epimodels.r0(setup), epimodels.r0(fitted)
        nudged = [epimodels.r0(at(best.x - _NUDGE * axis)) for axis in np.eye(len(start))]
        if after > 0:
            rows["R0"] = _row(before, after, influences @ (1 - np.array(nudged) / after) / _NUDGE)
    except (InputError, ComputeError):
        pass  # the model has no R0
    table = pd.DataFrame.from_dict(rows, "index", columns=["given", "value", "low", "high"])
    return EffectiveOde(table, fitted, against(fitted), bool(best.success))


def _slopes(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """By differences, which reuse the ODE as compiled; downward, as a share may sit at 1."""
    return optimize.approx_fprime(point, function, -_NUDGE).reshape(-1, len(point))


def _bounds(setup: Setup, given: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """On the logarithm of each value over the one given."""
    ranges = [setup.model.parameters.get(name, Parameter()).range for name in given]
    ratios = np.array(ranges) / np.array(list(given.values()))[:, None]
    low, high = np.log(ratios.clip(math.exp(-_WIDEST), math.exp(_WIDEST))).T
    return low, high


def _row(given: float, value: float, influences: np.ndarray) -> tuple[float, ...]:
    limits = np.clip(bands.interval(0, [influences]), -_WIDEST, _WIDEST)
    return given, value, *(value * np.exp(limits))
