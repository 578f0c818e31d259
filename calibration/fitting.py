"""Fit a setup to data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
import pandas as pd
import xarray as xr

from calibration import mle
from calibration.observations import Observation
from calibration.problem import Problem, pose
from epimodels import Ode, Setup, plots, run
from epimodels.errors import warn, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What a fit found.

    Attributes:
        estimates: A row for each unknown: `value`, and `low` and `high` of its 95% interval.
        log_likelihood: At the estimates, constants included.
        setup: The setup with the estimates in place, ready for any engine.
        result: Its ODE solution.
        rows: For each observed row: `series` (from 0), `of`, `day`, `observed` and `expected`.
    """

    estimates: pd.DataFrame
    log_likelihood: float
    converged: bool
    setup: Setup
    result: xr.Dataset
    rows: pd.DataFrame

    def __repr__(self) -> str:
        state = "converged" if self.converged else "DID NOT CONVERGE"
        return f"Fit ({state}, log-likelihood {self.log_likelihood:.6g})\n{self.estimates}"

    def plot(self, series: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """One observed series against the fitted model."""
        ax = plots.styled_axes(ax)
        rows = self.rows[self.rows["series"] == series]
        times = plots.time_axis(ax, self.result)[rows["day"]]
        ax.plot(times, rows["expected"], color=plots.PALETTE[0], label="Fitted model")
        ax.plot(times, rows["observed"], "o", color="black", markersize=4, label="Data")
        ax.margins(x=0.02)
        of = rows["of"].iloc[0]
        is_compartment = of in self.setup.model.compartments
        plots.count_axis(ax, f"Number in {of}" if is_compartment else f"{of}, per period")
        ax.legend(frameon=False)
        return ax


def fit(
    setup: Setup,
    observations: Observation | Sequence[Observation],
    estimate: Mapping[str, Sequence[float]],
    *,
    starts: int = 8,
    seed: int = 0,
) -> Fit:
    """Fit the ODE to data by maximum likelihood.

    Args:
        estimate: Bounds for each unknown parameter or initial value, as `{"beta": (0.1, 5)}`.
            The noise's own `sd` or `dispersion` is estimated too.
        starts: How many points to climb from.
        seed: Fixes those points.
    """
    observations = [observations] if isinstance(observations, Observation) else observations
    problem = pose(setup, observations, estimate)
    optimum = mle.maximise(problem, whole_number("starts", starts), whole_number("seed", seed, 0))
    points = {"value": optimum.point, "low": optimum.low, "high": optimum.high}
    estimates = pd.DataFrame(
        {
            label: {n: float(v) for n, v in problem.values(at).items()}
            for label, at in points.items()
        }
    )
    for name in np.array(problem.names)[np.isin(optimum.point, (0, 1))]:
        warn(f"The estimate of {name} sits on a bound, so its interval is unreliable. Widen it.")
    values = estimates["value"].drop([name for name in problem.spreads if name])
    fitted = setup.with_values(values.to_dict())
    rows = _rows(problem, optimum.point)
    return Fit(
        estimates, optimum.log_likelihood, optimum.converged, fitted, run(fitted, Ode()), rows
    )


def _rows(problem: Problem, point: np.ndarray) -> pd.DataFrame:
    means, _ = eqx.filter_jit(Problem.expected)(problem, point)
    frames = [
        pd.DataFrame({"series": i, "of": p.of, "day": p.ends, "observed": p.data, "expected": mean})
        for i, (p, mean) in enumerate(zip(problem.probes, map(np.asarray, means), strict=True))
    ]
    return pd.concat(frames, ignore_index=True)
