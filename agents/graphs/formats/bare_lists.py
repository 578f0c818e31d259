"""What the columns of a list with no header hold: `i j weight`, `t i j` or `i j t`."""

import re
from collections.abc import Callable

import pandas as pd

from agents.graphs.formats.edge_tables import CLASSES, COUNT, ENDS
from epimodels.support.errors import warn
from epimodels.translation import tr

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_TIME = re.compile(r"\d{1,4}[-/]\d\d?[-/]\d{2,4}([T ][\d:.+Z-]+)?|\d\d?:\d\d(:[\d.]+)?")
# The two columns of ends draw on one set of labels, and a column of times or weights does not.
_LEAST_OVERLAP = 0.25
_CLEARLY_MORE = 3
_MOST_LOOPS = 0.01
_MANY_ROWS = 100
_MOST_TORN = 0.1  # the share of nodes that may have two classes, by mistake


def is_number_or_time(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _TIME.fullmatch(cell))


def roles_by_content(name: str, cells: pd.DataFrame, weight: str | int | None) -> list[str]:
    """A role for each column, or "" for none. A doubt draws a warning that says how to end it."""
    roles = [*ENDS]
    if cells.shape[1] > 2:
        weighted = weight in ("weight", 3)
        time_first = _time_comes_first(cells)
        if time_first and not weighted:
            roles = ["time", *ENDS]
        elif time_first or (time_first is None and not weighted):
            warn(
                tr(
                    "{name} has no header, and its first two columns were read as the edges' "
                    "ends. If that is right, set columns = {{ source = 1, target = 2 }}. For "
                    "timed contacts, `t i j`, set columns = {{ time = 1, source = 2, target = 3 "
                    "}}.",
                    name=name,
                )
            )
        if "time" not in roles and not weighted and _time_comes_third(cells, weight == COUNT):
            roles.append("time")
    if "time" in roles and _has_classes(cells, roles.index("source")):
        roles += CLASSES
    return roles + [""] * (cells.shape[1] - len(roles))


def _time_comes_first(cells: pd.DataFrame) -> bool | None:
    """None where the list could be read either way."""
    a, b, c = (cells[column] for column in range(3))
    if (c == "").any() or not _all(a, is_number_or_time):
        # A third column of labels is no weight: perhaps labels hold spaces.
        stray = set(c) - {""}
        wordy = not all(map(is_number_or_time, stray))
        return None if wordy and (stray & {*a, *b} or (c == "").any()) else False
    first, second, third = map(_kind, (a, b, c))
    if first == "time" or first == second != third:
        return first == "time"
    if first != second:
        # Labels of one form after a number of another; or edges between two kinds of node.
        return (True if _overlap(b, c) or second == "whole" else None) if second == third else False
    plain, timed = _overlap(a, b), _overlap(b, c)
    loops = (b == c).mean()
    if timed >= max(_LEAST_OVERLAP, _CLEARLY_MORE * plain) and loops <= _MOST_LOOPS:
        # A few edges out of one or two hubs can look the same, but for their order.
        times = pd.to_numeric(a, errors="coerce")
        passing = times.is_monotonic_increasing and times.nunique() > 1
        return True if passing or len(cells) >= _MANY_ROWS else None
    if plain > _CLEARLY_MORE * timed:
        return False
    if _has_classes(cells, 1) != _has_classes(cells, 0) and _kind(cells[3]) == "word":
        return _has_classes(cells, 1)
    return False if loops and not (a == b).any() else None


def _time_comes_third(cells: pd.DataFrame, counted: bool) -> bool:
    """Whether pairs come again, each at later and later times."""
    if _kind(cells[2]) == "time" or (counted and _all(cells[2], is_number_or_time)):
        return True
    times = pd.to_numeric(cells[2], errors="coerce")
    steps = times.groupby([cells[0], cells[1]]).diff().dropna()
    classed = cells.shape[1] == 5 and _kind(cells[3]) == "word"
    return bool(times.notna().all() and (len(steps) or classed) and (steps > 0).all())


def _has_classes(cells: pd.DataFrame, source: int) -> bool:
    """Whether the last two of five columns describe the ends, which start at `source`."""
    if cells.shape[1] != 5:
        return False
    nodes, classes = (pd.concat([cells[n], cells[n + 1]]).to_numpy() for n in (source, 3))
    stated = pd.DataFrame({"node": nodes, "class": classes}).drop_duplicates()
    return bool(stated["node"].duplicated().mean() <= _MOST_TORN)


def _kind(column: pd.Series) -> str:
    kinds: dict[str, Callable[[str], object]] = {
        "whole": re.compile(r"-?\d+").fullmatch,
        "number": _NUMBER.fullmatch,
        "time": _TIME.fullmatch,
    }
    return next((kind for kind, test in kinds.items() if _all(column, test)), "word")


def _all(column: pd.Series, test: Callable[[str], object]) -> bool:
    return all(map(test, column.unique()))


def _overlap(a: pd.Series, b: pd.Series) -> float:
    """Jaccard's index of two columns' values."""
    one, other = set(a.unique()), set(b.unique())
    return len(one & other) / len(one | other)
