"""Lines an observation's rows up with the days and places of a run."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibration.observations.ages import axis_of, counted_strata, strata_of
from calibration.observations.observation import Observation, TableObservation
from epimodels import InputError, Setup
from epimodels.language.strata import Groups
from epimodels.support.arguments import each_of
from epimodels.support.errors import listed, warn
from epimodels.translation import formatted, tr

# So many equal gaps in a row are a change of timetable, and not rows left out.
_A_TIMETABLE = 3
_GROUP = ["place", "stratum"]


def timed(
    observation: Observation, days: np.ndarray, is_flow: bool
) -> tuple[pd.DataFrame, int | None]:
    """Each row's `time`, `period`, `value` and `trials`; and the period that all share, if any."""
    if isinstance(observation, TableObservation):
        _check_table(observation, is_flow)
    is_dated = observation.times.dtype.kind == "M"
    # A date is a whole day, so a period that ends with it ends on the next morning.
    moments = days + (is_flow and is_dated and observation.dated == "end")
    rows = pd.DataFrame({"time": moments, "value": observation.values})
    rows["trials"] = np.nan if observation.trials is None else observation.trials
    times = np.unique(rows["time"])
    usual = _usual_period(observation, times, is_flow)
    if isinstance(observation.period, np.ndarray):
        rows["period"] = observation.period
    else:
        rows["period"] = usual or rows["time"].map(_uneven_periods(observation, times))
    return rows, usual


def aligned(
    observation: Observation, setup: Setup, is_flow: bool, *, open_ended: bool = False
) -> pd.DataFrame:
    """The rows that have a value: `place` and `stratum` (0 for a sum), `begin`, `end`, `value` and
    `trials`. If it is `open_ended`, the run lasts as long as they do.

    A flow is counted after day `begin`, up to and including day `end`.
    """
    rows, usual = timed(observation, days_of(observation, setup), is_flow)
    rows["label"] = "" if observation.by_stratum is None else observation.by_stratum
    periods = rows[["time", "period"]].drop_duplicates("time")
    rows, places = _placed(rows, observation, setup)
    rows, strata = _stratified(rows, observation, setup)
    if observation.omitted == "zero":
        # A table's own periods may be months, which differ in length.
        has_own = isinstance(observation, TableObservation) and np.ndim(observation.period)
        every = periods if has_own else _regular(periods, usual)
        if isinstance(observation, TableObservation):
            # The reader gave a row to each period that it covers.
            every = every[every["time"].isin(periods["time"])]
            places = _watched(places, rows["place"], observation, setup)
            strata = _watched(strata, rows["stratum"], observation, setup)
        rows = _with_zeros(rows, every, places, strata)
    rows = rows.dropna(subset="value").sort_values([*_GROUP, "time"], ignore_index=True)
    rows["end"] = rows["time"]
    if is_flow and observation.dated == "start":
        rows["end"] += rows["period"]
    rows["begin"] = rows["end"] - (rows["period"] if is_flow else 0)
    _check_overlaps(rows, setup, is_flow and observation.times.dtype.kind == "M")
    days = max(setup.days, rows["end"].max()) if open_ended else setup.days
    return _inside(rows, observation, setup, is_flow, days)


def _check_table(observation: TableObservation, is_flow: bool) -> None:
    for doubt in observation.doubts if is_flow else ():
        warn(doubt)
    if (key := observation.counted_by) and not is_flow:
        or_whole = "; or, to fit the totals themselves, remove `cumulative`" * (key == "cumulative")
        raise InputError(
            f"{key} = true gives the new cases of each period, but {observation.label} is a "
            f"compartment. Name in `of` the flow into it{or_whole}."
        )


def positions(group: Groups | None, chosen: str | Sequence[object] | None, kind: str) -> np.ndarray:
    """The positions of some of a run's places; by default, of all."""
    if chosen is None:
        return np.arange(len(group.names) if group else 1)
    if not group:
        raise InputError(f"it names {kind}, but the run has none. Remove `{kind}`.")
    if not (names := each_of(chosen)):
        raise InputError(f"`{kind}` is empty. Name some, or remove it.")
    return np.unique([group.index(name) for name in names])


def days_of(observation: Observation, setup: Setup) -> np.ndarray:
    days = observation.times
    if days.dtype.kind == "M":
        if setup.first_date is None:
            raise InputError("the data have dates, but the run has none. Set `start`.")
        days = days - np.datetime64(setup.first_date)
    return days.astype(int)


def _usual_period(observation: Observation, times: np.ndarray, is_flow: bool) -> int | None:
    """The length that all periods share, if they do."""
    period, gaps = observation.period, np.diff(times)
    if isinstance(period, np.ndarray):
        return int(period[0]) if (period == period[0]).all() else None
    if period is not None or not gaps.size:
        return None
    if observation.omitted == "zero" or not is_flow:
        return int(np.gcd.reduce(gaps))
    shortest = int(gaps.min())
    if (gaps % shortest).any() or np.bincount(gaps // shortest).argmax() > 1:
        return None
    longer = gaps[gaps > shortest]
    runs = np.split(gaps, np.flatnonzero(np.diff(gaps)) + 1)
    if any(len(run) >= _A_TIMETABLE and run[0] > shortest for run in runs):
        return None
    if longer.size:
        first = np.unique(observation.times)[np.argmax(gaps > shortest)]
        warn(
            tr(
                "The data on '{label}' come every {shortest} day(s) but skip {count} period(s), "
                "the first after {first}; these count as missing. Set period = {shortest} if so, "
                'omitted = "zero" if they had no cases, or period = "uneven" if a neighbouring '
                "row covers them.",
                label=observation.label,
                shortest=shortest,
                count=(longer // shortest - 1).sum(),
                first=first,
            )
        )
    return shortest


def _uneven_periods(observation: Observation, times: np.ndarray) -> pd.Series:
    """From row to row. The period with no neighbour is as long as the one beside it."""
    gaps = np.diff(times)
    if not gaps.size:
        if observation.dated == "start":
            raise InputError("one row does not show how long its period is. Set `period`.")
        return pd.Series(np.maximum(times, 1), times)
    lengths = np.r_[gaps[0], gaps] if observation.dated == "end" else np.r_[gaps, gaps[-1]]
    if observation.dated == "end" and 0 < times[0] < lengths[0]:
        lengths[0] = times[0]
    return pd.Series(lengths, times)


def known_places(observation: Observation, region: Groups) -> dict[str, int]:
    """The position of each label in `by_place`, but for those that may be left out."""
    found, strangers = {}, {}
    for label in map(str, np.unique(observation.by_place)):
        try:
            found[label] = region.index(label)
        except InputError as error:
            strangers[label] = error
            if observation.outside == "refuse":
                raise InputError(
                    f'{error} To leave out places that the run lacks, set outside = "drop".'
                ) from None
    if strangers:
        warn(
            tr(
                "Left out {count:,} places that the run lacks: {names}.",
                count=len(strangers),
                names=listed(strangers, 3),
            )
        )
    return found


def _placed(
    rows: pd.DataFrame, observation: Observation, setup: Setup
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows of the places that count, and those places."""
    if observation.by_place is None:
        return rows.assign(place=0), np.zeros(1, int)
    if setup.region is None:
        raise InputError(
            "the data are by place, but the run has no places. Pick one place's rows with "
            "`where`, or add them up with summed = true."
        )
    found = known_places(observation, setup.region)
    wanted = positions(setup.region, observation.places, "places")
    rows = rows.assign(place=pd.Series(observation.by_place).map(found))
    rows = rows[rows["place"].isin(wanted)].astype({"place": int})
    for place in rows["place"][rows.duplicated(["place", "label", "time"])]:
        raise InputError(f"{setup.places[place]} comes under two names. Use one.")
    return rows, wanted


def _stratified(
    rows: pd.DataFrame, observation: Observation, setup: Setup
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows of the strata that count, with ages added up within each; and those strata."""
    if (axis := axis_of(observation, setup)) is None:
        return rows.drop(columns="label").assign(stratum=0), np.zeros(1, int)
    found = strata_of(rows["label"].unique().tolist(), axis.strata)
    if strangers := {label: why for label, why in found.items() if isinstance(why, InputError)}:
        if observation.outside == "refuse":
            why = next(iter(strangers.values()))
            raise InputError(f'{why} To leave out strata that the run lacks, set outside = "drop".')
        warn(
            tr(
                "Left out {count:,} strata that the run lacks: {names}.",
                count=len(strangers),
                names=listed(strangers, 3),
            )
        )
    wanted = np.flatnonzero((axis.members & counted_strata(observation, setup)).any(1))
    rows = rows.assign(
        stratum=rows["label"].map({k: v for k, v in found.items() if k not in strangers})
    )
    rows = rows[rows["stratum"].isin(wanted)].astype({"stratum": int})
    rows["parts"] = rows.groupby(_GROUP)["label"].transform("nunique")
    parts = rows.groupby([*_GROUP, "time", "period", "parts"], as_index=False)
    sums = parts[["value", "trials"]].sum(skipna=False)
    if observation.omitted != "zero" and (short := parts.size()["size"] < sums["parts"]).any():
        are_totals = isinstance(observation, TableObservation) and observation.counted_by
        warn(
            tr(
                "Left out {count:,} row(s) on '{label}' that lack one of their stratum's ages.",
                count=short.sum(),
                label=observation.label,
            )
            + tr(' If those had no cases, set omitted = "zero".') * (not are_totals)
        )
        sums = sums[~short]
    return sums.drop(columns="parts"), wanted


def _watched(
    wanted: np.ndarray, present: pd.Series, observation: TableObservation, setup: Setup
) -> np.ndarray:
    """Without the places or strata that the table's `where` and `skip` chose away."""
    labels, with_all_others = observation.passed_over.get(str(present.name), ([], False))
    away: list[object] = []
    if present.name == "stratum" and (axis := axis_of(observation, setup)):
        away += strata_of(labels, axis.strata, check=False).values()
    for label in labels if present.name == "place" and setup.region else ():
        with contextlib.suppress(InputError):
            away.append(setup.region.index(label))  # type: ignore[union-attr]
    present_here = set(present)
    return wanted[[n in present_here or not (with_all_others or n in away) for n in wanted]]


def _regular(periods: pd.DataFrame, period: int | None) -> pd.DataFrame:
    """Every period from the first of these to the last."""
    times = np.sort(periods["time"])
    if period is None and len(times) > 1:
        raise InputError('omitted = "zero" needs periods of one length. Set `period` to it.')
    period = period or int(periods["period"].max())
    if ((times - times[0]) % period).any():
        raise InputError(f"the rows are not whole periods of {period} days apart. Check `period`.")
    return pd.DataFrame({"time": range(times[0], times[-1] + 1, period), "period": period})


def _with_zeros(
    rows: pd.DataFrame, periods: pd.DataFrame, places: np.ndarray, strata: np.ndarray
) -> pd.DataFrame:
    """With a zero for each place, stratum and period that has no row."""
    keys = [*_GROUP, "time"]
    grid = pd.MultiIndex.from_product([places, strata, periods["time"]], names=keys)
    rows = rows.set_index(keys).reindex(grid, fill_value=0).reset_index()
    return rows.assign(period=rows["time"].map(periods.set_index("time")["period"]))


def _moment(setup: Setup, day: int) -> str:
    if setup.first_date is None:
        return str(day)
    return f"{day} ({formatted(np.datetime64(setup.first_date) + int(day))})"


def _check_overlaps(rows: pd.DataFrame, setup: Setup, by_date: bool) -> None:
    for day in rows["end"][rows["begin"] < rows.groupby(_GROUP)["end"].shift()]:
        raise InputError(
            f"the period that ends on day {_moment(setup, day - by_date)} overlaps the one before, "
            "so cases would count twice. Check `period`."
        )


def _inside(
    rows: pd.DataFrame, observation: Observation, setup: Setup, is_flow: bool, days: int
) -> pd.DataFrame:
    if rows.empty:
        raise InputError("no row belongs to the places and strata chosen. Check those keys.")
    if is_flow and observation.times.dtype.kind == "M":
        # The run goes on through the date of its last morning.
        firsts, lasts, earliest = rows["begin"], rows["end"] - 1, 0
        inside = (firsts >= 0) & (lasts <= days)
    else:
        # A numbered period may hold day 0, for which the run has no flows; see `ObservationModel`.
        firsts, lasts, earliest = rows["begin"] + is_flow, rows["end"], int(is_flow)
        inside = (firsts >= 0) & lasts.between(earliest, days)
    if not inside.all():
        spans = tr(
            "run from day {first} to {last}, but the model from {start} to {end}",
            first=_moment(setup, firsts.min()),
            last=_moment(setup, lasts.max()),
            start=_moment(setup, earliest),
            end=_moment(setup, days),
        )
        if observation.outside == "refuse" or not inside.any():
            drop = f', or leave out {(~inside).sum():,} row(s) with outside = "drop"'
            raise InputError(
                f"the data {spans}. Change `start` or `days`{drop if inside.any() else ''}."
            )
        warn(
            tr(
                "Left out {count:,} row(s) on '{label}': the data {spans}.",
                count=(~inside).sum(),
                label=observation.label,
                spans=spans,
            )
        )
    return rows[inside]
