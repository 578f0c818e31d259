"""A user's model as a forecaster: at each origin it is fitted to the past, and run ahead."""

import contextlib
import dataclasses
import datetime
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from calibration.fitting import fit
from calibration.forecasting.cases.history import History, location_names, on_a_grid
from calibration.forecasting.members.baselines import quantiles
from calibration.forecasting.scoring import LEVELS
from calibration.methods.base import Method
from calibration.observations.ages import axis_of
from calibration.observations.alignment import aligned
from calibration.observations.observation import Observation
from calibration.problem.problem import Problem
from calibration.problem.simulator import all_terms, own_names, prepare, with_estimates
from calibration.results.fit_result import Fit
from calibration.results.held_out import draws_of_rows
from epimodels import ComputeError, InputError, ModelWarning, Setup
from epimodels.engines.base import Engine
from epimodels.support import progress
from epimodels.support.errors import (
    check_known,
    ignore_warnings_with,
    listed,
    sentences,
    so_many,
    warn,
    within,
)
from epimodels.system import likely_mistakes
from epimodels.translation import tr
from metapop import Region

_TRIALS, _FILTERS = 8, 24


@dataclass(frozen=True, eq=False)
class OwnModel:
    """The first observation is forecast, and any others inform the fit.

    Attributes:
        fits: By origin, those that were wanted.
    """

    setup: Setup
    observations: Sequence[Observation]
    estimate: Mapping[str, Any]
    method: Method
    engine: Engine
    particles: int
    seed: int
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict)

    def most_trials(self, locations: int) -> int:
        """Each costs a fit."""
        return _TRIALS

    @cached_property
    def _typical(self) -> Setup:
        if self.estimate:
            return Problem(
                self.setup, self.observations, self.estimate, self.engine
            ).typical_setup()
        terms = all_terms(self.observations, self.setup, {})
        return with_estimates(self.setup, {}, own_names(self.setup, terms))

    def _is_flow(self, observation: Observation) -> bool:
        with _before_the_end():
            model = self._typical.system.model
        for name in observation.measured:
            check_known("compartment or flow in `of`:", name, model.variables)
        return observation.measured[0] not in model.compartments

    @cached_property
    def _rows(self) -> list[pd.DataFrame]:
        """Of each observation, with nothing left to work out from rows that an origin lacks."""
        found, setup = [], self._typical
        for observation in self.observations:
            is_flow = self._is_flow(observation)
            with within(f"'{observation.label}'"):
                rows = aligned(observation, setup, is_flow, open_ended=True)
            if observation.by_place is not None:
                rows["by_place"] = np.array(setup.places)[rows["place"]]
            if axis := axis_of(observation, setup):
                rows["by_stratum"] = np.array(axis.names)[rows["stratum"]]
            location = location_names(rows.get("by_place"), rows.get("by_stratum"))
            found.append(rows.assign(location=location))
        return found

    @cached_property
    def _offset(self) -> int:
        """From the day of the run on which a period ends, to its last day in the history."""
        if (start := self.setup.first_date) is None:
            return 0
        return (start - datetime.date(1970, 1, 1)).days - self._is_flow(self.observations[0])

    def history(self) -> History:
        first, rows = self.observations[0], self._rows[0]
        if first.trials is not None:
            raise InputError(
                "a survey cannot be forecast, as its future `trials` are unknown. Put a series of "
                "cases first; the survey then informs the fit."
            )
        rows, is_dated = rows.assign(last=rows["end"] + self._offset), bool(self.setup.first_date)
        found = on_a_grid(rows, _observed(first, rows), is_dated)
        ids = self.setup.region.places.ids if isinstance(self.setup.region, Region) else ()
        return dataclasses.replace(found, codes=dict(zip(ids, self.setup.places, strict=False)))

    def __call__(
        self, history: History, origins: Sequence[int], horizon: int, wanted: Sequence[int]
    ) -> np.ndarray:
        found = np.full((len(origins), len(history.locations), horizon, len(LEVELS)), np.nan)
        failures = {}
        # The latest first, where a slip in the input shows at once.
        for turn, seen in enumerate(reversed(origins), 1):
            when = history.named(history.last_days[seen - 1])
            progress.announce(f"Origin {turn} of {len(origins)}: the data up to {when}")
            try:
                with within(f"with the data up to {when}"), warnings.catch_warnings():
                    if turn > 1:  # or each origin would repeat them
                        warnings.simplefilter("ignore", ModelWarning)
                    found[-turn], own = self._from(history, seen, horizon)
            except (InputError, ComputeError) as error:
                if turn == 1:
                    raise
                failures[when] = str(error)
            else:
                self.fits.update({seen: own} if own and seen in wanted else {})
        self._warn_of_origins(history, failures, wanted)
        return found

    def _only(self, kept: list[bool]) -> tuple[list[Observation], Mapping[str, Any]]:
        """These observations, and the unknowns that they or the model use."""
        if all(kept):
            return [*self.observations], self.estimate
        terms, found = all_terms(self.observations, self.setup, self.estimate), []
        known = {*self.estimate, *self.setup.parameters}
        for observation, own in compress(zip(self.observations, terms, strict=True), kept):
            # A name such as `reporting_3` is written out, as its observation's number may change.
            named: Any = {key: str(term) for key, term in own.items() if term.names & known}
            found.append(dataclasses.replace(observation, **named))
        idle = own_names(self.setup, terms) - own_names(self.setup, [*compress(terms, kept)])
        return found, {name: each for name, each in self.estimate.items() if name not in idle}

    def _from(self, history: History, seen: int, horizon: int) -> tuple[np.ndarray, Fit | None]:
        ends = history.days(seen, horizon) - self._offset
        past = self._rows[0].query(f"end <= {ends[seen - 1]}")
        # The others are not corrected for late reports, so they end where counts are final.
        final = ends[max(min(seen, history.periods - history.unfinished), 1) - 1]
        others = [rows[rows["end"] <= final] for rows in self._rows[1:]]
        has_begun = [True, *(rows["value"].notna().any() for rows in others)]
        observations, estimate = self._only(has_begun)
        others = [*compress(others, has_begun[1:])]
        locations = pd.Index(history.locations).get_indexer(past["location"])
        periods = ends.searchsorted(past["end"])
        # The history has the counts as corrected for late reports, but no rows of an odd length.
        corrected = np.where(
            ends[periods] == past["end"], history.values[locations, periods], np.nan
        )
        past = past.assign(value=np.where(np.isnan(corrected), past["value"], corrected))
        coming = pd.DataFrame({"end": ends[seen:], "period": np.diff(ends)[seen - 1 :]})
        known = past.drop_duplicates("location").drop(columns=[*coming, "value"])
        coming = known.merge(coming, "cross").assign(value=0.0)

        def observed(first: pd.DataFrame) -> list[Observation]:
            return [*map(_observed, observations, [first, *others])]

        setup, own = dataclasses.replace(self.setup, days=max(1, ends[seen - 1])), None
        if estimate:
            settings: dict[str, Any] = {"method": self.method, "engine": self.engine}
            with _before_the_end():
                own = fit(setup, observed(past), estimate, **settings, seed=self.seed)
        values = {str(name): each.values for name, each in own.best.items()} if own else {}
        setup = dataclasses.replace(setup, days=ends[-1])
        # Only a filter has to pass through the past again.
        rows = observed(pd.concat([past, coming]) if self.engine.is_random else coming)
        left_out = own.left_out if own else own_names(setup, all_terms(rows, setup, {}))
        simulator = prepare(setup, self.engine, rows, values, left_out)
        is_seen = np.concatenate([m.ends <= ends[seen - 1] for m in simulator.observation_models])
        draws = draws_of_rows(
            setup,
            simulator,
            own,
            is_seen,
            filters=_FILTERS,
            particles=self.particles,
            blocks=getattr(self.method, "blocks", None),
            seed=self.seed,
            tells_of_collapse=not (own and self.method.filters),  # or the fit has
        )
        found = np.full((len(history.locations), horizon, len(LEVELS)), np.nan)
        ahead = quantiles(draws[:, ~is_seen].T).reshape(-1, horizon, len(LEVELS))
        found[pd.unique(locations)] = ahead.clip(0)
        return found, own

    def _warn_of_origins(
        self, history: History, failures: dict[str, str], wanted: Sequence[int]
    ) -> None:
        if failures:
            warn(
                tr(
                    "The model gave no forecast from {origins} ({names}), so neither did the "
                    "ensemble, and they are not scored: {failures}",
                    origins=so_many(len(failures), "earlier origin"),
                    names=listed(failures, 3),
                    failures=next(iter(failures.values())),
                )
            )
        if rough := [s for s, own in self.fits.items() if own.faults and s != wanted[-1]]:
            days = [history.named(history.last_days[seen - 1]) for seen in rough]
            warn(
                tr(
                    "The fit did not converge at {origins} ({names}), which count as they are: "
                    "{faults}",
                    origins=so_many(len(days), "earlier origin"),
                    names=listed(days, 3),
                    faults=sentences(self.fits[rough[0]].faults),
                )
            )
        given = self.setup.parameters.items()
        if names := [name for name, value in given if isinstance(value, pd.Series | pd.DataFrame)]:
            warn(
                tr(
                    "Each forecast takes the future of {names} as known. If that was not known at "
                    "the time, as with the weather, the model's track record flatters it.",
                    names=listed(names),
                )
            )


@contextlib.contextmanager
def _before_the_end() -> Iterator[None]:
    """An intervention that begins after the data may still act on the forecast."""
    with warnings.catch_warnings():
        ignore_warnings_with(likely_mistakes.TOO_LATE)
        yield


def _observed(like: Observation, rows: pd.DataFrame) -> Observation:
    """These rows, with all that the observation says of how they are reported."""
    given = {field.name: getattr(like, field.name) for field in dataclasses.fields(Observation)}
    given |= {"times": rows["end"], "values": rows["value"], "period": rows["period"]}
    given |= {
        key: rows[key] for key in ("by_place", "by_stratum", "trials") if given[key] is not None
    }
    given |= {"dated": "end", "omitted": "missing"}
    return Observation(**given)
