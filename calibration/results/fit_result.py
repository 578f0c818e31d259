"""What a fit found, and what can be done with it."""

import dataclasses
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
from epimodels.display.notebook import card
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
    """What a fit found, with its uncertainty and what follows from it.

    Get one from `fit` or `load_fit`.

    Attributes:
        method: The method's name, such as `"mle"`.
        estimates: A DataFrame with a row for each unknown. It has the `value`, and the `low` and
            `high` of its 95% interval. From `nuts` and `pmmh`, it also has `r_hat` and `ess`. A
            pooled or smooth unknown adds rows such as `beta[Salvador]` or `beta[day 28]`.
        log_likelihood: The log-likelihood at the estimates, constants included. It is None for a
            random engine under `abc`.
        aic: Akaike's information criterion, from `mle` and `if2`; otherwise None. Smooth and pooled
            values count by their effective number.
        faults: Sentences that say why it did not converge. There are none if it did.
        diagnostics: A dict with the method's own account of its search. From `if2` and `pmmh`, it
            has the `log_likelihood_error`.
        rows: A DataFrame with a row for each observed value. It has the `series` (from 0), `of`,
            `place`, any `stratum`, and the `day` and any `date` that end its `period`. Then come
            `observed`, `expected`, `log_likelihood`, the `low` and `high` of a 95% predictive band,
            and Pearson's `residual`. From `if2` and `pmmh`, they are as in `Filtered.rows`.
        best: The estimates as an `xarray.Dataset`. A pooled unknown also has `NAME_by_place`, and a
            smooth one `NAME_by_day`.
        draws: The same variables over `chain` and `draw`, which show the uncertainty.
        sample_stats: What the method recorded of each draw, over `chain` and `draw`.
        left_out: The names of the unknowns that are no part of the model, such as `reporting`.
        seed: The seed of the fit.
        given: The setup that was fitted. It is None if the fit was loaded without one.
        engine: The engine that was fitted.
        pointwise: The log-likelihood of each of `rows`, in their order, over `chain`, `draw` and
            `row`. It serves `arviz.loo(arviz.from_netcdf(path))` once the fit is saved. From
            `pmmh`, a row's is given the rows before it, so `loo` is only a rough guide. From `if2`
            it is None.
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
        return card(self._heading, "", self.plot, self.estimates)

    @property
    def converged(self) -> bool:
        """Whether the fit converged. If not, `faults` says why."""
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
        """Give R0 on day 0, with its 95% interval.

        Args:
            draws: The most draws of the fit to take the interval from.

        Returns:
            A Series with the `value` at the estimates, and the interval's `low` and `high`.
        """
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
        """Run the fitted model from day 0, with another draw of the unknowns in each replicate.

        Projections with one seed share their draws and random numbers. Their difference, replicate
        by replicate, is then an intervention's effect with its uncertainty. The runs are fresh; to
        go on from where a random outbreak's data end, use `filter`.

        Args:
            interventions: Interventions to add to those of the fitted setup.
            engine: The engine to run. None takes the one that was fitted.
            days: The length of the runs, in days. None takes the fitted setup's. A smooth unknown
                holds its last value.
            replicates: The number of runs.
            seed: A whole number that fixes all random draws.
            keep: The names of the variables to keep. None keeps all.

        Returns:
            An `xarray.Dataset` over `replicate`, `day` and any `place` and `stratum`, as from
            `epimodels.run`. Draws whose run fails are left out, with a warning.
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
        """Run the particle filter at the estimates, for the outbreak's states and its Rt.

        Args:
            observations: The data that were fitted, or others, as one `Observation` or a list.
            engine: The engine to filter. None takes the one that was fitted.
            days: The day to run to, which may lie beyond the data. None takes the fitted setup's
                last.
            particles: The number of particles in each filter. Four times as many about halve the
                error.
            filters: The number of independent filters. Their likelihoods are averaged, and their
                spread gives the error.
            blocks: How to split places into blocks that are weighed and resampled apart, as in
                `particle_filter`.
            draws: The number of states to keep of each day.
            seed: A whole number that fixes all random draws.

        Returns:
            A `Filtered`, as from `particle_filter`.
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
        """Score data that the fit never saw, such as places left out, at the estimates.

        They are set against the ODE. A fit by `if2` or `pmmh` is scored by its `filter`.

        Args:
            observations: The data, as one `Observation` or a list of them.

        Returns:
            A DataFrame with a row for each observed value, as in `rows`. The sum of its
            `log_likelihood` compares fits out of sample.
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
        """Draw the data against the fitted curve and its 95% predictive band.

        A sum over places or strata has no band.

        Args:
            series: Which observation to show, counted from 0 in the order given.
            place: The place to show. None adds up all places.
            stratum: The stratum to show. None adds up all strata.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return figures.against_data(self.rows, series, {"place": place, "stratum": stratum}, ax)

    def plot_residuals(self, series: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw Pearson's residuals over time.

        With the right model and noise, about 95% lie within ±2.

        Args:
            series: Which observation to show, counted from 0 in the order given.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return figures.residuals(self.rows, series, ax)

    def plot_pairs(self, names: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the draws of each unknown and of each pair, to see which trade off.

        Args:
            names: The unknowns to show. None takes the first six that vary.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes that hold the panels.
        """
        return figures.pairs(self.draws, names, ax)

    def plot_unknown(self, name: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a smooth unknown over time, or a pooled one by place, with 95% intervals.

        Args:
            name: The unknown, as named in `estimate`.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return figures.varying(self.best, self.draws, name, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one NetCDF file, for `load_fit` and `arviz.from_netcdf`.

        The file holds no model and no pickle, and is written whole or not at all.

        Args:
            path: The file to write, such as `"fit.nc"`.
        """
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
    """Load a saved fit.

    The file holds arrays and text, and no model.

    Args:
        path: The file that `Fit.save` wrote, or the output folder of `surto fit`.
        setup: The setup that was fitted. With None, the fit can be read and plotted, but cannot run
            the model again, as `project`, `score` and `r0` do.
        engine: The engine that was fitted. None takes the ODE. After `if2` or `pmmh`, it must be
            given along with `setup`.

    Returns:
        The `Fit`.
    """
    found = Fit(**saving.read(path), given=setup, engine=engine or Ode())
    if found._was_filtered and setup is not None and engine is None:
        raise InputError(
            f"a fit by {found.method} holds only for its engine, which the file does not keep. "
            "Give it too, as in load_fit(path, setup, Counts())."
        )
    return found
