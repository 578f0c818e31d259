"""Runs from another simulator, as a result to compare."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from epimodels import InputError
from epimodels.support.errors import listed, warn
from epimodels.support.limits import check_memory
from epimodels.system.setup import MAX_DAYS
from epimodels.tables import Table, TableSource, read_table
from epimodels.tables.parsing.words import fold_header
from epimodels.translation import tr

_RUN_HEADERS = (
    *("replicate", "run", "rep", "sim", "simulation", "sim id", "run id", "run number"),
    *("iteration", "iter", "realisation", "realization", "trial", "seed"),
)
_TIME_HEADERS = ("day", "t", "time", "step", "tick", "dia", "date", "data")


def read_runs(
    source: TableSource,
    *,
    run: str | None = None,
    time: str | None = None,
    place: str | None = None,
) -> xr.Dataset:
    """Read another simulator's runs, to compare them with a model.

    Times are days, or dates of which the first is day 0. If they fall between days, as events do,
    each day takes the last row up to it.

    Args:
        source: A file or a DataFrame with a row for each run and time, and a column of numbers for
            each compartment.
        run: The column that tells runs apart. None looks for a usual header, such as `replicate`,
            `run` or `sim`; without one, the table is one run.
        time: The column of times. None looks for a usual header, such as `day`, `t`, `time` or
            `date`.
        place: The column of places. None takes a column `place`, if there is one.

    Returns:
        An `xarray.Dataset` over `replicate`, `day` and any `place`, with a variable for each other
        column of numbers.
    """
    table = read_table(source)
    run, time = run or _usual(table, _RUN_HEADERS), time or _usual(table, _TIME_HEADERS)
    place = place or _usual(table, ["place"])
    if time is None:
        raise InputError(f"{table.name}: which of {listed(table.headers)} is the `time`? Name it.")
    times = _times(table, time)
    (runs, run_names), (places, place_names) = (
        pd.factorize(np.array(table.text(column) if column else [""] * len(table)))
        for column in (run, place)
    )
    is_daily = bool((times % 1 == 0).all())
    if is_daily or run is None:
        labels = [table.text(column) for column in (time, run, place) if column]
        what = "the time and run" if run else "no column is named as the `run`, and the time"
        table.refuse_repeats(zip(*labels, strict=True), what)
    days = np.unique(times) if is_daily else np.arange(np.ceil(times.min()), times.max() // 1 + 1)
    shape = len(run_names), len(place_names), len(days)
    check_memory(int(np.prod(shape)), 8 * len(table.headers), "cells", "Check the time column.")

    order = np.argsort(times, kind="stable")
    rank = np.full((*shape[:2], len(days) + 1), -1)
    cells = runs[order], places[order], np.searchsorted(days, times[order])
    np.maximum.at(rank, cells, np.arange(len(order)))
    rank = rank[..., :-1]
    if not len(days) or (late := rank[..., 0] < 0).any():
        which = f"run {run_names[late.any(1).argmax()]}" if len(days) and run else "the table"
        raise InputError(f"{table.name}: {which} lacks a row for the first day. Add it.")
    if is_daily and (short := (rank < 0).any((1, 2))).any():
        warn(
            tr(
                "{file}: run {names} lacks days, which repeat the last.",
                file=table.name,
                names=listed(run_names[short], 5),
            )
        )
    rows = order[np.maximum.accumulate(rank, axis=-1)].swapaxes(1, 2)

    keys = {fold_header(column) for column in (run, time, place) if column}
    names = [h for h in table.headers if fold_header(h) not in keys and table.is_numeric(h)]
    if not names:
        raise InputError(f"{table.name} has no column of numbers but its time. Add one.")
    values = {name: table.numbers(name, missing=True)[rows] for name in names}
    dims = "replicate", "day", "place"
    coords = dict(zip(dims, (np.arange(shape[0]), days.astype(int), place_names), strict=True))
    # One run of fractions is another solver's curve; one run of whole people is a random one.
    is_random = shape[0] > 1 or all((x % 1 == 0).all() for x in values.values())
    attrs = {"engine": "external", "device": "unknown", "random": int(is_random)}
    result = xr.Dataset({name: (dims, x) for name, x in values.items()}, coords, attrs)
    return result if place else result.isel(place=0, drop=True)


def _usual(table: Table, headers: Iterable[str]) -> str | None:
    return next(filter(table.has, headers), None)


def _times(table: Table, column: str) -> np.ndarray:
    if not table.is_numeric(column):
        dates = table.dates(column)
        return (dates - dates.min()).astype(float)
    times = table.numbers(column, minimum=0).round(9)
    if times.max() > MAX_DAYS:
        raise table.error(
            times.argmax(), f"{column} is {times.max():g}. Give days since the start."
        )
    return times
