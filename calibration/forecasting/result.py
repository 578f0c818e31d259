"""A forecast, or a backtest's many, and what can be asked of them."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from calibration.forecasting import figures, hub_format, scoring, wording
from calibration.forecasting.cases.history import History
from calibration.forecasting.cases.late_reports import Lateness
from calibration.forecasting.members.ensemble import ENSEMBLE, MEMBERS
from calibration.forecasting.members.origins import Made
from calibration.forecasting.scoring import LEVELS
from calibration.results.fit_result import Fit
from epimodels import InputError
from epimodels.display.notebook import card
from epimodels.support.errors import check_known
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MODELS = [*MEMBERS, ENSEMBLE]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A forecast of cases from one origin, or a backtest's from many.

    Get one from `forecast`. Printing it gives the outlook and the record in plain words.

    Attributes:
        notes: Sentences on what was understood of the data, and what was assumed.
        fit: The `Fit` of your own model at the last origin. It is None if nothing was fitted.
        is_backtest: Whether `backtest` was given.
    """

    notes: tuple[str, ...]
    fit: Fit | None
    is_backtest: bool
    _history: History
    _late: Lateness
    _thresholds: pd.Series
    _made: Made
    _scored: Made

    def _coords(self) -> dict[str, Any]:
        history, horizon = self._history, self._made.weights.shape[1]
        days = np.array([history.days(seen, horizon)[seen - 1 :] for seen in self._made.origins])
        return {
            "reference_date": history.times(days[:, 0]),
            "horizon": np.arange(horizon) + 1,
            "target_end_date": (("reference_date", "horizon"), history.times(days[:, 1:])),
        }

    @cached_property
    def quantiles(self) -> xr.DataArray:
        """The forecast cases in each period, as an `xarray.DataArray` named `forecast`.

        Its dimensions are `model_id`, `reference_date`, `location`, `horizon` and `quantile`.
        """
        coords = {"model_id": _MODELS, "location": [*self._history.locations], "quantile": LEVELS}
        dims = "model_id", "reference_date", "location", "horizon", "quantile"
        attrs = {"target": self._history.target}
        return xr.DataArray(self._made.quantiles, coords | self._coords(), dims, "forecast", attrs)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The 23 quantiles of every forecast, as a DataFrame in the hubs' format.

        The columns are `model_id`, `reference_date`, `target`, `horizon`, `target_end_date`,
        `location`, `output_type`, `output_type_id` (the quantile's level) and `value`.
        `reference_date` ends the last period seen, and horizon 1 is the next. Without dates or a
        `start`, both it and `target_end_date` are days. Counts are whole.
        """
        return pd.concat(hub_format.blocks(self.quantiles), ignore_index=True)

    @cached_property
    def weights(self) -> xr.DataArray:
        """The ensemble's weights, as an array over `reference_date`, `horizon` and `model_id`."""
        coords = self._coords() | {"model_id": [*MEMBERS]}
        dims = "reference_date", "horizon", "model_id"
        return xr.DataArray(self._made.weights, coords, dims, "weights")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """How well each model did, as a DataFrame.

        A backtest scores its forecasts. A single forecast scores the earlier trials that weighed
        the ensemble. There is a row for each `model_id`, `location` and `horizon`, with `all` for
        the whole, and these columns:

        - `forecasts` is how many have an outcome.
        - `wis` is the mean weighted interval score, twice the mean pinball loss over the quantiles.
          Lower is better.
        - `log_wis` is the same on log(1 + cases), so that large places do not swamp the rest. The
          report and the ensemble use it.
        - `coverage_50` and `coverage_90` are the shares of outcomes within each band, ends
          included.
        - `log_wis_vs_flat`, `wis_vs_seasonal` and so on are the score divided by each baseline's,
          on the same forecasts.
        - Columns that end in `_low` and `_high` are 95% intervals. All locations of an origin count
          as one, and nearby origins as alike (Newey and West), for the horizon and up to a quarter
          of a year more. They are empty where the origins span under three such stretches.
        """
        history, made = self._history, self._scored
        horizon = made.weights.shape[1]
        outcomes = history.without_last(self._late.unfinished).outcomes(made.origins, horizon)
        outcomes += 0 * made.quantiles[-1, ..., 0]  # so that all are scored on the same
        scored = {
            name: scoring.measures(own, outcomes, LEVELS)
            for name, own in zip(_MODELS, made.quantiles, strict=True)
        }
        days, horizons = history.last_days[made.origins - 1], np.arange(horizon) + 1
        return scoring.table(scored, days, history.locations, horizons, history.length)

    def outlook(self, *, model_id: str = ENSEMBLE) -> pd.DataFrame:
        """Say what to expect from the last origin, and the chance of passing the threshold.

        Args:
            model_id: Whose forecast to take, out of `"ensemble"`, `"model"`, `"flat"`, `"seasonal"`
                and `"autoregression"`.

        Returns:
            A DataFrame with a row for each `location` and `horizon`, and its `target_end_date`. It
            has the `latest` trusted count, scaled up under a reporting delay; the `median`, and the
            `low` and `high` of a 90% band; and the `chance` of more than the `threshold` in that
            period. The chance is read from the quantiles, so it runs from 0.01 to 0.99.
        """
        check_known("model_id", model_id, _MODELS)
        seen = self._made.origins[-1] - self._late.distrusted
        past = self._late.corrected(self._history).until(seen)
        past = pd.DataFrame(past.T, columns=[*self._history.locations])
        own = self.quantiles.sel(model_id=model_id, drop=True)[-1]
        ends = own.sel(quantile=[0.5, 0.05, 0.95]).assign_coords(quantile=["median", "low", "high"])
        rows = ends.to_dataset("quantile").to_dataframe(["location", "horizon"]).reset_index()
        rows["latest"] = rows["location"].map(past.ffill().iloc[-1])
        rows["threshold"] = rows["location"].map(self._thresholds)
        edges = np.floor(rows["threshold"]) + 0.5 if self._history.is_whole else rows["threshold"]
        rows["chance"] = [*map(_chance_above, edges, own.values.reshape(-1, len(LEVELS)))]
        first = ["location", "horizon", "target_end_date", "latest", "median", "low", "high"]
        return rows[[*first, "threshold", "chance"]].dropna(subset="median").reset_index(drop=True)

    def plot(
        self, location: str | None = None, *, model_id: str = ENSEMBLE, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the data and the forecast as a fan chart.

        Args:
            location: The location to show. It may be None if there is only one.
            model_id: Whose forecast to take, out of `"ensemble"`, `"model"`, `"flat"`, `"seasonal"`
                and `"autoregression"`.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        check_known("model_id", model_id, _MODELS)
        if location is None and len(names := self._history.locations) > 1:
            raise InputError(f'forecasts are by location. Name one, as in plot("{names[0]}").')
        name = self._history.location(self._history.locations[0] if location is None else location)
        own = self.quantiles.sel(model_id=model_id, location=name)
        return figures.fan(own, self._history, self._late, self._thresholds[name], ax)

    def plot_scores(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each model's `log_wis` relative to that of `flat` by horizon, with 95% intervals.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        if self.scores.empty:
            raise InputError("no forecast has an outcome yet, so there are no scores to plot.")
        return figures.skill(self.scores, self._history.unit, ax)

    @property
    def period(self) -> str:
        """What a horizon counts, such as `"week"`."""
        return self._history.unit

    def _expected(self) -> str:
        rows, history = self.outlook(), self._history
        days = history.days(self._made.origins[-1], horizon := rows["horizon"].max())
        what = (
            tr("cases")
            if history.target == "cases"
            else tr("reports of {target}", target=history.target)
        )
        if len(history.locations) == 1 and not history.is_unnamed:
            what += tr(" in {place}", place=history.locations[0])
        first, last = (wording.during(self.period, history.named(days[n])) for n in (-horizon, -1))
        latest = tr("the latest count")
        if self._late.unfinished > self._late.distrusted:
            latest = tr("the latest count, scaled up for late reports,")
        elif self._late.unfinished:
            latest = tr("the latest count that is trusted")
        ends = rows[rows["horizon"] == horizon]
        known, median, low, high = map(
            wording.amount, ends[["latest", "median", "low", "high"]].sum()
        )
        if len(ends) == 1:
            expected, sooner = f"{median} {what} {last}", wording.amount(rows["median"][0])
            if len(rows) > 1:
                expected = tr(
                    "{sooner} {what} {first}, and {median} {last}",
                    sooner=sooner,
                    what=what,
                    first=first,
                    median=median,
                    last=last,
                )
            latest = latest.capitalize()
            return tr(
                "Expect about {expected} (90% band: {low} to {high}). {latest} is {known}.",
                expected=expected,
                low=low,
                high=high,
                latest=latest,
                known=known,
            )
        rising, count = (ends["median"] > ends["latest"]).sum(), len(ends)
        kinds = tr("groups") if history.is_by_stratum else tr("locations")
        trend = tr(
            "Expect a rise in {rising} of the {count:,} {kinds}.",
            rising=rising,
            count=count,
            kinds=kinds,
        )
        if (ends["median"] < ends["latest"]).all():
            trend = tr("Expect a fall in all {count:,} {kinds}.", count=count, kinds=kinds)
        elif not rising:
            trend = tr("Expect no rise in any of the {count:,} {kinds}.", count=count, kinds=kinds)
        return tr(
            "{trend} Their medians add up to {median} {what} {last}; {latest} is {known}.",
            trend=trend,
            median=median,
            what=what,
            last=last,
            latest=latest,
            known=known,
        )

    def _sentences(self) -> list[str]:
        verdict, record = wording.verdict(self.scores), wording.record(self.scores, ENSEMBLE)
        if self.is_backtest and record:
            return [*record, *verdict]
        return [self._expected(), *verdict, *record]

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        heading, *rest = self._sentences()
        if self.is_backtest and len(self.scores):
            overall = wording.overall(self.scores).xs(scoring.ALL, level="horizon")
            table = overall[["forecasts", "log_wis", "log_wis_vs_flat", "coverage_90"]]
            return card(heading, " ".join(rest), self.plot_scores, table)
        outlook = self.outlook()
        largest = outlook["location"][outlook["median"].idxmax()]
        table = outlook.set_index(["location", "horizon"])
        return card(heading, " ".join(rest), partial(self.plot, largest), table)


def _chance_above(edge: float, quantiles: np.ndarray) -> float:
    """Between the quantiles by straight lines on logs, and so from 1% to 99%."""
    return 1 - float(np.interp(np.log1p(edge), np.log1p(quantiles), LEVELS))
