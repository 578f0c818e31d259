"""An observation from a file or a DataFrame."""

import contextlib
from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from calibration.observations.noise_models import NOISES
from calibration.observations.observation import Observation, TableObservation
from epimodels import InputError, Strata
from epimodels.language.strata import every_name
from epimodels.support.errors import listed, within
from epimodels.tables import Table, TableSource, read_table
from epimodels.tables.meaning import (
    Tally,
    account,
    doubt_of_side,
    doubt_of_totals,
    lengthened,
    tally,
)
from epimodels.tables.meaning.choice import passed_over
from epimodels.tables.meaning.labels import holds_labels
from epimodels.tables.meaning.wide import value_headers
from epimodels.tables.options import KEYS, omits_zeros
from epimodels.tables.parsing.ages import in_years
from epimodels.tables.parsing.headers import holds_cases
from epimodels.tables.reading import read_over_time
from epimodels.tables.table import place_labels
from epimodels.tables.time.timing import timing_of
from epimodels.translation import tr
from metapop import Region


def read_observation(
    source: TableSource,
    *,
    time: str | None = None,
    column: str | None = None,
    by_place: str | None = None,
    trials: str | float | None = None,
    where: dict[str, Any] | None = None,
    summed: bool = False,
    region: Region | None = None,
    **options: Any,
) -> Observation:
    """Read data to fit from a file or a DataFrame.

    TabNet and InfoDengue files need no column named. Rows labelled by week, month or year bring
    their own periods. An empty value is missing.

    Args:
        source: A table's file, a DataFrame, or a table from `epimodels.read_table`.
        time: The column of days, dates, weeks, months or years. None finds it where it is evident.
        column: The column of values. None finds it where it is evident.
        by_place: The column of places. None takes the one that a known format, such as TabNet's,
            has.
        trials: For a survey with binomial noise, the column of the numbers tested, or one number
            for all rows. None means that it is no survey.
        where: Keep only the rows with these values, as in `{"place": "Salvador"}`. None keeps all.
        summed: Add up the rows that share a time, and any `by_place` and `by_stratum`.
        region: The run's `Region`, whose places the file's codes or names are matched with. None
            keeps them as written.
        **options: The other keywords of `Observation`, of which `of` is required; and the options
            of `epimodels.read_table`, such as `by_stratum` (a column), `cumulative` and
            `line_list`.

    Returns:
        An `Observation`, whose `notes` say what was understood of the table.

    Example:
        >>> import pandas as pd
        >>> from calibration import read_observation
        >>> table = pd.DataFrame({"day": [7, 14, 21], "cases": [12, 30, 71]})
        >>> read_observation(table, of="infection").values.tolist()
        [12.0, 30.0, 71.0]
    """
    # A period for each row is the observation's own key, and no option of the table.
    own = {"period"} if np.ndim(options.get("period", 0)) else set()
    keys = {key: options.pop(key) for key in (options.keys() & KEYS) - own}
    keys |= {"time": time, "column": column, "by_place": by_place, "where": where}
    table = read_over_time(source, **keys, summed=summed or None)
    return observation_of(table, region, None, trials=trials, **options)


def observation_of(
    table: Table,
    region: Region | None,
    strata: Strata | None,
    /,
    *,
    trials: str | float | None = None,
    **options: Any,
) -> Observation:
    """From a table whose options say what it means; the keywords are the observation's own."""
    places: Container[str] | None = region.places if region else None
    table = _with_places(lengthened(table, places, every_name(strata)), region, options)
    given, noise = table.options, NOISES.get(str(options.get("noise", "poisson")))
    counts = bool(noise and noise.counts) or bool(given.line_list or given.cumulative)
    found = tally(table, _columns(table, trials), counts=counts)
    rows = pd.DataFrame(_times(found) | {"values": found.rows[0]})
    if (lengths := options.pop("period", None)) is not None and not found.has_periods:
        rows["period"] = _in_tallied_order(lengths, found)
    if trials is not None:
        rows["trials"] = found.rows[1] if isinstance(trials, str) else trials
    rows = _labelled(rows, found, region, options.get("outside") == "drop")
    starts = found.timing.side == "start" and not given.cumulative
    options |= {"dated": "start" if starts else "end", "period": given.period}
    options["omitted"] = "zero" if omits_zeros(given) else "missing"
    doubts = doubt_of_side(found, "end"), doubt_of_totals(found), _doubt_of_length(found)
    with within(table.name):
        return TableObservation(
            **options | {str(name): rows[name].to_numpy() for name in rows},
            notes=(*table.notes, *found.notes, account(found, counts)),
            passed_over=_passed_over(table, region) if omits_zeros(given) else {},
            place_names=_place_names(table, region),
            idle_days=found.idle_days,
            doubts=tuple(filter(None, doubts)),
            counted_by=next(
                (key for key in ("cumulative", "line_list") if getattr(given, key)), None
            ),
        )


def _with_places(table: Table, region: Region | None, options: dict[str, Any]) -> Table:
    """Where the format has a column of places, it is used unasked."""
    if table.options.by_place or not (column := table.roles.get("place")):
        return table
    if region is None and (chosen := options.pop("places", None)) is not None:
        return read_table(table.for_place(chosen), summed=True)
    if table.options.summed:
        return table if options.get("places") is None else table.for_place(options["places"])
    several = len(table.distinct(table.roles.get("code", column))[1]) > 1
    return read_table(table, by_place=column) if region or several else table


def _place_names(table: Table, region: Region | None) -> dict[str, str]:
    if region:
        return dict(zip(region.places.ids, region.names, strict=True))
    if not (column := table.roles.get("place")):
        return {}
    if not table.options.by_place:
        return {"": names[0]} if len(names := table.distinct(column)[1]) == 1 else {}
    if table.header(table.options.by_place) != column:
        return {}
    return dict(zip(place_labels(table, column, None), table.text(column), strict=True))


def _columns(table: Table, trials: str | float | None) -> list[str]:
    if table.options.line_list:
        if isinstance(trials, str):
            raise InputError("a line list has no column of `trials`. Give a number, or remove it.")
        return []
    if not (column := table.options.column or table.roles.get("value") or _only_numbers(table)):
        raise InputError(
            f"{table.name}: which of {listed(table.headers)} is observed? Set `column`; or "
            'line_list = true if each row is a case; or across = "places" or "strata" if those '
            "are the columns."
        )
    return [column, trials] if isinstance(trials, str) else [column]


def _only_numbers(table: Table) -> str | None:
    with contextlib.suppress(InputError):
        found = [
            header
            for header in value_headers(table, timing_of(table))
            if not holds_labels(table, header)
        ]
        return (
            found[0]
            if len(found) == 1 and (len(table.headers) == 2 or holds_cases(found[0]))
            else None
        )
    return None


def _doubt_of_length(found: Tally) -> str | None:
    is_lone = found.is_dated and found.rows["last"].nunique() == 1 and not found.has_periods
    if not is_lone or found.table.options.period or found.timing.side == "start":
        return None
    return tr(
        "{file}: one date does not show how long its period is, so it was taken to hold all cases "
        "since the start. If it is one day's, set period = 1.",
        file=found.table.name,
    )


def _times(found: Tally) -> dict[str, Any]:
    rows, options = found.rows, found.table.options
    if not found.has_periods:
        return {"times": found.times(rows["last"])}
    lengths = (rows["last"] - rows["first"]).astype(int) + 1
    if isinstance(options.period, int) and (lengths != options.period).any():
        raise InputError(
            f"{found.table.name} gives its own periods, not of {options.period} days. "
            "Remove `period`."
        )
    # A date that the file gives stays, since a compartment is counted on that morning.
    end = "first" if found.timing.side == "start" and not options.cumulative else "last"
    return {"times": found.times(rows[end]), "period": lengths}


def _in_tallied_order(lengths: Any, found: Tally) -> np.ndarray:
    """Periods are given for the table's rows or, where those are added up, for each sum."""
    summed = found.table.options.summed
    if len(lengths) != (wanted := len(found.rows if summed else found.table)):
        raise InputError(f"`period` needs one value, or one for each of the {wanted} rows.")
    return np.asarray(lengths) if summed else np.asarray(lengths)[found.rows["row"]]


def _labelled(rows: pd.DataFrame, found: Tally, region: Region | None, drop: bool) -> pd.DataFrame:
    """With each row's `by_place` and `by_stratum`."""
    options = found.table.options
    positions, groups = np.unique(found.rows["row"], return_inverse=True)
    cells = found.table.take(positions)
    if column := options.by_stratum:
        rows["by_stratum"] = np.array(in_years(cells.text(column), column), object)[groups]
    if options.by_place and region and not drop:
        cases = np.bincount(groups, rows["values"].fillna(0))
        try:
            places = region.places.locate(cells, options.by_place, cases=cases)[groups]
        except InputError as error:
            raise InputError(f'{error} Or leave such places out with outside = "drop".') from None
        rows = rows.assign(by_place=np.array(region.names, object)[places])[places >= 0]
    elif options.by_place:
        labels = place_labels(cells, options.by_place, region.places if region else None)
        if region and not options.summed:
            _check_namesakes(cells.name, labels, place_labels(cells, options.by_place, None))
        rows["by_place"] = np.array(labels, object)[groups]
    keys = list(rows.columns.difference(["values", "trials"]))
    # One place or age may have been written in two ways.
    adds_up = options.line_list or options.summed
    if adds_up and rows.duplicated(keys).any():
        return rows.groupby(keys, as_index=False).sum(skipna=False)
    return rows


def _check_namesakes(file: str, names: list[str], codes: list[str]) -> None:
    pairs = pd.DataFrame({"name": names, "code": codes}).drop_duplicates()
    for name in pairs["name"][pairs["name"].duplicated()]:
        raise InputError(
            f"{file} has several places called {name}, and the run's places lack its codes. "
            'Name their column of codes, as in columns = { id = "ibge_code" }, or use `where`.'
        )


def _passed_over(table: Table, region: Region | None) -> dict[str, tuple[list[str], bool]]:
    found = {}
    if (column := table.options.by_place) and (rows := passed_over(table, column)):
        labels = place_labels(rows.cells, column, region.places if region else None)
        found["place"] = labels, rows.with_all_others
    if (column := table.options.by_stratum) and (rows := passed_over(table, column)):
        found["stratum"] = in_years(rows.cells.text(column), column), rows.with_all_others
    return found
