"""The last periods of an export, whose cases have not all been reported yet."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from calibration.forecasting import scoring
from calibration.forecasting.cases import seasons
from calibration.forecasting.cases.history import History
from calibration.observations.observation_model import delay_shares
from epimodels.support.arguments import is_number, real_number, whole_number
from epimodels.support.errors import listed, so_many, warn
from epimodels.translation import formatted, plural, tr

# Of a period's cases: with less reported it is left out, and with more it is final.
_TOO_FEW, _FINAL = 0.3, 0.99
# How much of the share that is still to come may be misjudged, as a standard deviation.
_DELAY_ERROR = 0.25
_LONGEST_DECLINE = 4
_MEANING = (
    "reporting_delay is the mean delay in days, or lists the shares reported within a case's own "
    "period, the next and so on, as [0.5, 0.3, 0.2]"
)


class Lateness(NamedTuple):
    """Of the file's last periods, the latest first."""

    distrusted: int
    completeness: np.ndarray

    @property
    def unfinished(self) -> int:
        return max(self.distrusted, len(self.completeness))

    def _shares(self, history: History) -> np.ndarray:
        """By period; 1 where none is to be corrected."""
        shares = np.r_[np.ones(history.periods), self.completeness[::-1]][-history.periods :]
        return np.where(shares < _TOO_FEW, 1, shares)

    def corrected(self, history: History) -> History:
        values = history.values / self._shares(history)
        values = np.rint(values) if history.is_whole else values
        return dataclasses.replace(history, values=values, unfinished=self.unfinished)

    def widened(self, quantiles: np.ndarray, history: History, seen: int) -> np.ndarray:
        """`[..., location, horizon, level]`, with the doubt in the last correction seen."""
        if not (late := 1 - self._shares(history)[seen - 1]):
            return quantiles
        reported = np.nan_to_num(history.values[:, seen - 1, None, None])
        variance = late / (reported + 1) + (_DELAY_ERROR * late) ** 2
        return np.expm1(scoring.widened(np.log1p(quantiles), variance))

    def note(self, unit: str) -> list[str]:
        found = []
        if self.distrusted:
            found += [
                tr(
                    "Each forecast leaves out {periods} at its origin.",
                    periods=so_many(self.distrusted, unit),
                )
            ]
        if (scaled := self.completeness[self.distrusted :]).size:
            shares = listed(formatted(share, ".0%") for share in scaled[::-1])
            found += [
                tr(
                    "The last {periods} kept were taken to be {shares} complete, and were scaled "
                    "up. Earlier origins see final counts, which flatters their scores.",
                    periods=so_many(len(scaled), unit),
                    shares=shares,
                )
            ]
        return found


def lateness(incomplete: Any, delay: Any, length: float) -> Lateness:
    distrusted = whole_number("incomplete", incomplete or 0, 0)
    if delay is None:
        return Lateness(distrusted, np.ones(0))
    if is_number(delay):
        periods = max(real_number("reporting_delay", delay, 365), 1e-9) / length
        waited = np.exp(-np.arange(2 + 6 * periods) / periods)
        completeness = 1 + periods * np.diff(waited)
    else:
        completeness = delay_shares(delay, _MEANING).cumsum()
    too_few = int((completeness < _TOO_FEW).sum())
    return Lateness(max(distrusted, too_few), completeness[completeness < _FINAL])


def _false_declines(values: np.ndarray, pattern: np.ndarray, sds: float, share: float) -> Any:
    """For each row, over how many periods it has fallen below this `share` of what its trend gave,
    by so many of its own standard deviations and ever faster; or 0."""
    logs, found = np.log1p(values) - pattern, np.zeros(len(values), int)
    shorter = np.zeros(len(values))
    for span in range(1, min(_LONGEST_DECLINE, logs.shape[1] - 3) + 1):
        before = seasons.lagged(logs, span)
        trend = np.nan_to_num((before - seasons.lagged(before, 3)) / 3)
        falls = logs - before - span * trend.clip(max=0.1)
        chance = 2 * np.exp(-before[:, -1])
        # Like the last few years' surprises, or in a short series at least like a quiet one's.
        past = seasons.mean(abs(falls[:, -150:-_LONGEST_DECLINE]), 1)
        sd = np.sqrt(np.fmax(1.25 * past, 0.1) ** 2 + chance)
        is_last_worst = logs[:, -1] - logs[:, -2] <= (logs - before)[:, -1] / span
        is_steep = (falls[:, -1] < np.minimum(-sds * sd, np.log(share))) & is_last_worst
        found[is_steep & (logs[:, -1] < before[:, -1]) & (falls[:, -1] < shorter - 0.1)] = span
        shorter = falls[:, -1]
    return found


def warn_of_false_decline(history: History, seen: int) -> None:
    """If the periods that are trusted end as an export with late reports does."""
    values, unit = history.until(seen), history.unit
    pattern = seasons.reporting_pattern(np.log1p(values), history.length, seen)
    is_current = np.isfinite(values[:, -_LONGEST_DECLINE - 1 :]).all(1)
    mend = tr(
        "If so, set `incomplete` to the {periods} to leave out, or give the `reporting_delay`.",
        periods=plural(2, unit),
    )
    total = values[is_current].sum(0, keepdims=True)
    # A run of zeros, as for weeks that have not come yet, is judged by its first.
    zeros = int((total[0, ::-1] == 0).argmin())
    total = total[:, : seen - max(zeros - 1, 0)]
    if span := _false_declines(total, pattern[: total.shape[1]], 2, 0.7)[0]:
        before, after = total[0, -1 - span], total[0, -1]
        stays = tr(", and stays there for {periods} more", periods=so_many(zeros - 1, unit)) * (
            zeros > 1
        )
        warn(
            tr(
                "The series ends in a sharp fall, from {before:,.0f} to {after:,.0f} in "
                "{periods}{stays}. Its last reports may be late, and the forecast would then "
                "carry on a false decline. {mend}",
                before=before,
                after=after,
                periods=so_many(span, unit),
                stays=stays,
                mend=mend,
            )
        )
    elif (fallen := np.flatnonzero(_false_declines(values, pattern, 4, 0.3))).size:
        names = [history.locations[number] for number in fallen]
        warn(
            tr(
                "The series ends in a sharp fall in {names}. Reports from there may be late, and "
                "the decline false. {mend}",
                names=listed(names, 5),
                mend=mend,
            )
        )
