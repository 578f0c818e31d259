"""What a fit found, and what can be done with it."""

import dataclasses
import html
import os
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

import epimodels
from calibration.filtering.blocks import Blocks
from calibration.observations.observation import Observation, checked_observations
from calibration.problem.simulator import Simulator, all_terms, own_names, prepare, with_estimates
from calibration.results import figures, predictive, projection, saving
from calibration.results.filter_result import Filtered, filtered_at
from epimodels import InputError, ModelWarning, Ode, Setup
from epimodels.analysis.r0_and_growth import check_mixing
from epimodels.engines.base import Engine
from epimodels.interventions import Intervention
from epimodels.support import progress
from epimodels.support.arguments import each_of, whole_number
from epimodels.support.compiling import compiled
from epimodels.support.errors import sentences, warn
from epimodels.support.random_keys import root_key
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What a fit found.

    Attributes:
        estimates: A row for each unknown: `value`, and `low` and `high` of its 95% interval.
            From `nuts` and `pmmh`, also `r_hat` and `ess`.
        log_likelihood: At the estimates, constants included; None for a random engine under
            `abc`.
        aic: From `mle` and `if2`.
        faults: Why it did not converge; empty if it did.
        diagnostics: The method's own account of its search.
        rows: For each observed value: `series` (from 0), `of`, `place`, any `stratum`, `day` and
            any `date` (the last of its `period`), `observed`, `expected`, `log_likelihood`, the
            `low` and `high` of a 95% predictive band, and Pearson's `residual`. From `if2` and
            `pmmh`, they are as in `Filtered.rows`.
        best: The estimates; a pooled one also as `name_by_place`, a smooth one as `name_by_day`.
        draws: The same over `chain` and `draw`, showing the uncertainty.
        sample_stats: What the method recorded of each draw.
        left_out: The unknowns that are no part of the model, such as `reporting`.
        given: The setup that was fitted.
        pointwise: Each row's log-likelihood over `chain` and `draw`, for `arviz.loo`.
    """

    method: str
    estimates: pd.DataFrame
    log_likelihood: float | None
    aic: float | None
    faults: tuple[str, ...]
    diagnostics: dict[str, Any]
    rows: pd.DataFrame
    best: xr.Dataset
    draws: xr.Dataset
    sample_stats: xr.Dataset
    left_out: Collection[str]
    seed: int
    given: Setup | None
    engine: Engine
    pointwise: xr.DataArray | None = None

    @property
    def _heading(self) -> str:
        state = "converged" if self.converged else f"DID NOT CONVERGE: {sentences(self.faults)}"
        score = "" if self.log_likelihood is None else f", log-likelihood {self.log_likelihood:.6g}"
        if error := self.diagnostics.get("log_likelihood_error"):
            score += f" ± {error:.2g}"
        return f"Fit by {self.method} ({state}{score})"

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.estimates}"

    def _repr_html_(self) -> str:
        table = self.estimates.to_html(float_format="{:.4g}".format, na_rep="", max_rows=40)
        return f"<p>{html.escape(self._heading)}</p>{table}"

    @property
    def converged(self) -> bool:
        return not self.faults

    @property
    def _was_filtered(self) -> bool:
        return self.method in ("if2", "pmmh")

    @property
    def _given(self) -> Setup:
        if self.given is None:
            needed = "path, setup" + ", engine" * self._was_filtered
            raise InputError(f"a saved fit holds no model. Load it with load_fit({needed}).")
        return self.given

    @property
    def _values(self) -> dict[str, np.ndarray]:
        return {str(name): value.values for name, value in self.best.items()}

    @cached_property
    def setup(self) -> Setup:
        """The setup with the estimates in place, ready for any engine."""
        return with_estimates(self._given, self._values, self.left_out)

    @cached_property
    def result(self) -> xr.Dataset:
        """One run of `setup`, on the engine that was fitted."""
        return epimodels.run(self.setup, self.engine, seed=self.seed)

    def r0(self, draws: int = 200) -> pd.Series:
        """R0 at the estimates, as `value`; and its 95% interval over draws, `low` and `high`."""
        check_mixing(self.engine)
        count = min(
            whole_number("draws", draws), self.draws.sizes["chain"] * self.draws.sizes["draw"]
        )
        value, found = epimodels.r0(self.setup), []
        some = some_draws(self.draws, count, np.random.default_rng(self.seed))
        with progress.bar("Finding R0", count) as advance, warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # the estimates have raised their own
            for index in range(count):
                own = {name: values[index] for name, values in some.items()}
                found.append(epimodels.r0(with_estimates(self._given, own, self.left_out)))
                advance(1)
        return pd.Series(
            [value, *np.quantile(found, [0.025, 0.975])], ["value", "low", "high"], name="R0"
        )

    def project(
        self,
        interventions: Sequence[Intervention] = (),
        engine: Engine | None = None,
        *,
        days: int | None = None,
        replicates: int = 200,
        seed: int = 0,
        keep: Collection[str] | None = None,
    ) -> xr.Dataset:
        """Run from day 0 with another draw in each replicate, as `epimodels.run` would.

        Projections with one seed share their draws and random numbers, so their difference,
        replicate by replicate, is an intervention's effect with its uncertainty.

        Args:
            interventions: Added to those of the fitted setup.
            engine: By default, the one that was fitted.
            days: By default, the fitted setup's. A smooth unknown holds its last value.
        """
        given, engine = self._given, engine or self.engine
        added = each_of(interventions)
        setup = dataclasses.replace(
            given,
            days=given.days if days is None else days,
            interventions=[*given.interventions, *added],
        )
        if self._was_filtered and setup.days > self.rows["day"].max():
            warn(
                tr(
                    "A projection's runs start afresh on day 0, and do not follow this outbreak's "
                    "own path. To go on from where the data end, use fit.filter(data, "
                    "days=...).filtered."
                )
            )
        count, seed = whole_number("replicates", replicates), whole_number("seed", seed, 0)
        return projection.project(
            prepare(setup, engine, (), self._values, self.left_out),
            with_estimates(setup, self._values, self.left_out),
            some_draws(self.draws, count, np.random.default_rng(seed)),
            np.random.default_rng([seed, 1]).integers(2**53, size=count),
            keep,
            {"engine": engine.name, "seed": seed},
        )

    def filter(
        self,
        observations: Observation | Sequence[Observation],
        engine: Engine | None = None,
        *,
        days: int | None = None,
        particles: int = 1000,
        filters: int = 8,
        blocks: Blocks = None,
        draws: int = 200,
        seed: int = 0,
    ) -> Filtered:
        """`particle_filter` at the estimates: on the data that were fitted, or on others.

        Args:
            engine: By default, the one that was fitted.
            days: By default, the fitted setup's.
        """
        return filtered_at(
            self._given if days is None else dataclasses.replace(self._given, days=days),
            observations,
            engine or self.engine,
            self._values,
            frozenset(self.left_out),
            particles=particles,
            filters=filters,
            blocks=blocks,
            draws=draws,
            seed=seed,
        )

    def score(self, observations: Observation | Sequence[Observation]) -> pd.DataFrame:
        """Other data, such as places left out of the fit, against the ODE at the estimates.

        The rows are as in `rows`; the sum of `log_likelihood` compares fits out of sample. A fit by
        `if2` or `pmmh` is scored by its `filter`.
        """
        if self._was_filtered and self.engine.is_random:
            particles = max(self.diagnostics["particles"], 1000)
            return self.filter(observations, particles=particles, seed=self.seed).rows
        observations = checked_observations(observations, "score")
        given, values = self._given, self._values
        left_out = {*self.left_out, *own_names(given, all_terms(observations, given, values))}
        engine = self.engine if isinstance(self.engine, Ode) else Ode()
        simulator = prepare(given, engine, observations, values, left_out)
        prediction, densities = jax.device_get(compiled(_scored, simulator)(values))
        if not prediction.solved:
            raise epimodels.ComputeError(
                "the model could not be solved up to the last of these rows."
            )
        return predictive.rows_of(simulator, given, prediction, densities)

    def plot(
        self,
        series: int = 0,
        *,
        place: str | None = None,
        stratum: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One series against its predictive band. Places and strata are summed unless named."""
        return figures.against_data(self.rows, series, {"place": place, "stratum": stratum}, ax)

    def plot_residuals(self, series: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Pearson's residuals over time. With the right model and noise, 95% lie within ±2."""
        return figures.residuals(self.rows, series, ax)

    def plot_pairs(self, names: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The draws of each unknown, and of each pair; by default, of the first six."""
        return figures.pairs(self.draws, names, ax)

    def plot_unknown(self, name: str, *, ax: "Axes | None" = None) -> "Axes":
        """A smooth unknown over time, or a pooled one by place, with 95% intervals."""
        return figures.varying(self.best, self.draws, name, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, whole or not at all, for `load_fit` and `arviz.from_netcdf`."""
        saving.write(vars(self), path)


def some_draws(draws: xr.Dataset, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """In an order that the generator fixes, so that asking for more only adds to them."""
    total = draws.sizes["chain"] * draws.sizes["draw"]
    chosen = np.resize(rng.permutation(total), count)
    return {str(n): x.values.reshape(total, *x.shape[2:])[chosen] for n, x in draws.items()}


def _scored(simulator: Simulator, values: dict[str, Any]) -> Any:
    prediction = simulator.predict(values, root_key(0))
    return prediction, simulator.log_densities(prediction)


def load_fit(
    path: str | os.PathLike[str], setup: Setup | None = None, engine: Engine | None = None
) -> Fit:
    """Load a saved fit, from its file or from the output folder of `surto fit`.

    The file holds arrays and text, and no model: to project or score, give the `setup` that was
    fitted, and the `engine` if it is not to be the ODE. A fit by `if2` or `pmmh` needs both.
    """
    found = Fit(**saving.read(path), given=setup, engine=engine or Ode())
    if found._was_filtered and setup is not None and engine is None:
        raise InputError(
            f"a fit by {found.method} holds only for its engine, which the file does not keep. "
            "Give it too, as in load_fit(path, setup, Counts())."
        )
    return found
