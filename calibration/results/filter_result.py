"""What a particle filter found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

import epimodels
from calibration.filtering import estimate, passes, smoothing
from calibration.filtering.blocks import Blocks, Partition, partition
from calibration.filtering.collapse import collapses
from calibration.filtering.estimate import Estimate
from calibration.observations.observation import Observation, checked_observations
from calibration.problem.simulator import all_terms, own_names, prepare, with_estimates
from calibration.results import figures, predictive
from epimodels import InputError, Setup
from epimodels.analysis.r0_and_growth import check_mixing
from epimodels.display.notebook import card
from epimodels.engines.base import Engine, check_run
from epimodels.execution import results
from epimodels.support import limits
from epimodels.support.arguments import check_flags, checked_seed, whole_number
from epimodels.support.errors import sentences, so_many, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Filtered:
    """What a particle filter found, as a likelihood and as the outbreak's hidden states.

    Get one from `particle_filter` or `Fit.filter`. The states are worked out when they are first
    asked for. They are at one set of values, so their bands leave out the doubt about the
    parameters.

    Attributes:
        log_likelihood: The log-likelihood of the data, constants included. It is minus infinity if
            no particle could have given some row.
        error: Its Monte Carlo standard error. While that is over 1, the estimate is too low, and
            more particles are needed.
        rows: A DataFrame as in `Fit.rows`, with each row predicted from the days before it. Its
            `ess` is the effective sample size once the row is weighed.
        faults: Sentences that say where the filter collapsed, and why. There are none if it did
            not.
        setup: The setup that was filtered, with any estimates in place.
        engine: The engine that ran the particles.
    """

    log_likelihood: float
    error: float
    rows: pd.DataFrame
    faults: tuple[str, ...]
    setup: Setup
    engine: Engine
    _estimate: Estimate
    _blocks: Partition
    _values: Mapping[str, Any]
    _seed: int
    _draws: int

    @property
    def converged(self) -> bool:
        """Whether the filter never collapsed, as it does at a row whose `ess` is under 1.5."""
        return not self.faults

    @property
    def is_approximate(self) -> bool:
        """Whether linked places were filtered in blocks, which more particles do not make exact."""
        return not self._blocks.is_exact

    def __repr__(self) -> str:
        filters, particles = len(self._estimate.accounts.means), self._estimate.filter.particles
        error = f" ± {self.error:.2g}" if self.error > 0 else ""
        text = (
            f"Log-likelihood {self.log_likelihood:.2f}{error}, from {so_many(filters, 'filter')} "
            f"of {so_many(particles, 'particle')}. The smallest effective sample size is "
            f"{self.rows['ess'].min():,.0f}."
        )
        if self.is_approximate:
            text += f" Filtering in {self._blocks.size:,} blocks is an approximation."
        return text if self.converged else f"DID NOT CONVERGE: {sentences(self.faults)}\n{text}"

    def _repr_html_(self) -> str:
        return card("Particle filter.", repr(self), self.plot)

    @cached_property
    def _states(self) -> tuple[xr.Dataset, xr.Dataset]:
        filter, setup = self._estimate.filter, self.setup
        kernel = filter.simulator.kernel
        seeds = passes.seeds(len(self._estimate.accounts.means), self._seed)
        names = [*kernel.system.model.variables, *kernel.outputs]
        size = 48 * (filter.last_day + 1) * len(names) * math.prod(kernel.system.shape)
        limits.check_memory(self._draws, size, "draws of states", "Ask for fewer `draws`.")
        *both, seen = smoothing.states(filter, self._values, seeds, self._draws)
        settings = {"engine": self.engine.name} | kernel.describe()
        settings |= {"seed": self._seed} if self.engine.is_random else {}
        dtype = np.int64 if kernel.whole_numbers else np.float64

        def labelled(arrays: dict[str, np.ndarray]) -> xr.Dataset:
            kinds = {n: float if n in kernel.drift_outputs else dtype for n in names}
            own = {name: arrays[name][:, : setup.days + 1].astype(kinds[name]) for name in names}
            return results.build(setup, own, settings)

        filtered, smoothed = map(labelled, both)
        return filtered, smoothed.assign_coords(seen_until=("day", seen[: setup.days + 1]))

    @property
    def filtered(self) -> xr.Dataset:
        """Draws of each day's state given the data so far, as the replicates of a result.

        A day's draws are given the rows up to the first that ends on that day or later. After the
        last row they run on, as a forecast.
        """
        return self._states[0]

    @property
    def smoothed(self) -> xr.Dataset:
        """Draws of each day's state given later data too, as the replicates of a result.

        A long series is smoothed in stretches. The coordinate `seen_until` gives, for each day, the
        last day whose rows count.
        """
        return self._states[1]

    def rt(self, *, smoothed: bool = True) -> pd.DataFrame:
        """Give the reproduction number Rt over time, from the draws of the states.

        Args:
            smoothed: True takes the `smoothed` states, and False the `filtered` ones.

        Returns:
            A DataFrame by `day` and any `place`, with any `date`, the median as `value`, and the
            `low` and `high` of a 95% band.
        """
        check_mixing(self.engine)
        draws = epimodels.rt(self.setup, self._chosen(smoothed))
        band = draws.quantile([0.5, 0.025, 0.975], "replicate")
        named = band.assign_coords(quantile=["value", "low", "high"]).to_dataset("quantile")
        table = named.to_dataframe()
        if "date" in draws.coords:
            table["date"] = draws["date"].to_series().reindex(table.index, level="day")
        return table[table.columns.intersection(["date", "value", "low", "high"])]

    def _chosen(self, smoothed: bool) -> xr.Dataset:
        check_flags(smoothed=smoothed)
        return self.smoothed if smoothed else self.filtered

    def plot(
        self,
        series: int = 0,
        *,
        place: str | None = None,
        stratum: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the data against the filter's prediction of each row from the days before it.

        Args:
            series: Which observation to show, counted from 0 in the order given.
            place: The place to show. None adds up all places.
            stratum: The stratum to show. None adds up all strata.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return figures.against_data(self.rows, series, {"place": place, "stratum": stratum}, ax)

    def plot_rt(
        self, *, place: str | None = None, smoothed: bool = True, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw Rt over time, with its 95% band.

        Args:
            place: The place to show, which must be named if the setup has places.
            smoothed: True takes the `smoothed` states, and False the `filtered` ones.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        if (region := self.setup.region) and place is None:
            raise InputError(f'Rt is by place. Name one, as in place="{self.setup.places[0]}".')
        table = self.rt(smoothed=smoothed)
        if region:
            table = table.xs(self.setup.places[region.index(place)], level="place")
        return figures.reproduction(table.reset_index(), ax)


def filtered_at(
    setup: Setup,
    observations: Observation | Sequence[Observation],
    engine: Engine,
    values: Mapping[str, Any],
    left_out: frozenset[str],
    *,
    particles: int,
    filters: int,
    blocks: Blocks,
    draws: int,
    seed: int,
) -> Filtered:
    """With a fit's `values` in place, if there are any."""
    setup, seed = check_run(setup, engine), checked_seed(seed)
    observations = checked_observations(observations, "filter")
    filters, draws = whole_number("filters", filters), whole_number("draws", draws)
    filters, draws = (filters, draws) if engine.is_random else (1, 1)
    left_out |= own_names(setup, all_terms(observations, setup, values))
    simulator = prepare(setup, engine, observations, values, left_out)
    cut = partition(setup, simulator, blocks)
    filter = passes.prepared(simulator, cut, particles, setup.days, values)
    found = estimate.estimate(filter, values, passes.seeds(filters, seed))
    faults = collapses(found, setup)
    for trouble in (each for each in (*faults, estimate.failures(found)) if each):
        warn(trouble[0].upper() + trouble[1:])
    return Filtered(
        found.log_likelihood,
        found.error,
        predictive.filtered_rows(found, setup, seed),
        tuple(faults),
        with_estimates(setup, values, left_out),
        engine,
        found,
        cut,
        values,
        seed,
        draws,
    )


def particle_filter(
    setup: Setup,
    observations: Observation | Sequence[Observation],
    engine: Engine | None = None,
    *,
    particles: int = 1000,
    filters: int = 8,
    blocks: Blocks = None,
    draws: int = 200,
    seed: int = 0,
) -> Filtered:
    """Find the likelihood of data under a random engine, and the states that they point to.

    The filter runs at the setup's own values. The particles take the engine's own step, so the step
    is part of the model.

    Args:
        setup: The model with its values and its span.
        observations: The data, as one `Observation` or a list of them.
        engine: The engine that runs the particles. None takes `Counts()`. One that is not random
            takes one particle, and is exact.
        particles: The number of particles in each filter. Four times as many about halve the error.
        filters: The number of independent filters. Their likelihoods are averaged, and their spread
            gives the error.
        blocks: How to split places into blocks that are weighed and resampled apart, which is an
            approximation between linked places. True makes each place a block, and False makes all
            one. Lists such as `[["A", "B"], ["C", "D"]]` are blocks, and any other place is its
            own. None makes each place a block if that is exact; or with a warning, if over five
            linked places are observed. Blocks need counts or Gillespie, and no row may be a sum
            over two blocks.
        draws: The number of states to keep of each day.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Filtered`, with the log-likelihood, the states and Rt.

    Example:
        >>> import calibration
        >>> from epimodels import Counts, Setup, catalogue
        >>> setup = Setup(catalogue.sir, {"beta": 0.6, "gamma": 0.25}, {"S": 28, "I": 2}, days=6)
        >>> data = calibration.Observation(range(1, 7), [1, 1, 2, 3, 2, 4], of="infection")
        >>> found = calibration.particle_filter(setup, data, Counts(dt=1))
        >>> found.converged, list(found.rt().columns)
        (True, ['value', 'low', 'high'])
    """
    return filtered_at(
        setup,
        observations,
        engine or epimodels.Counts(),
        {},
        frozenset(),
        particles=particles,
        filters=filters,
        blocks=blocks,
        draws=draws,
        seed=seed,
    )
