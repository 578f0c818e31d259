"""The columns that tell a table's series apart, such as its places and ages."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from epimodels.tables.cells import Cells
from epimodels.tables.parsing.headers import holds_cases, says
from epimodels.tables.parsing.numbers import could_be_number
from epimodels.tables.parsing.words import fold, without_point
from epimodels.tables.time.columns import first_cell, holds_dates


def codes_of(table: Cells, column: str) -> np.ndarray:
    """A number for each label, which its case and accents do not change."""
    codes, cells = table.distinct(column)
    return pd.factorize(np.array([without_point(fold(cell)) for cell in cells], object))[0][codes]


def combined(parts: Iterable[np.ndarray], size: int) -> np.ndarray:
    """A number from 0 for each combination that occurs, in order of first appearance."""
    codes = np.zeros(size, np.int32)
    for part in parts:
        own, distinct = pd.factorize(part)
        if codes.any():
            own += codes * np.int64(len(distinct))
            own = pd.factorize(own, size_hint=min(size, 2**16))[0]
        codes = own.astype(np.int32)
    return codes


def groups_of(table: Cells, columns: Iterable[str]) -> np.ndarray:
    return combined((codes_of(table, column) for column in columns), len(table))


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each of the numbers from `combined` first stands."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def repeats(codes: np.ndarray) -> int:
    return len(codes) - 1 - int(codes.max())


def holds_labels(table: Cells, header: str) -> bool:
    """Words or codes, and not amounts."""
    if says(header, "code") or header in (
        "place",
        "stratum",
        table.roles.get("place"),
        table.roles.get("code"),
    ):
        return True
    if holds_cases(header):
        return False
    cells = [cell for cell in table.distinct(header)[1][:200] if not table.is_empty(cell)]
    return sum(map(could_be_number, cells)) < len(cells) / 2 or any(
        c[:2] in ("00", "01") and c.isdecimal() for c in cells
    )


def candidates(table: Cells, taken: Collection[str]) -> list[str]:
    """The columns that vary, and have no other use."""
    return [
        header
        for header in table.headers
        if header not in taken
        and table.headers.count(header) == 1
        and len(table.distinct(header)[1]) > 1
    ]


def telling_apart(
    table: Cells, times: np.ndarray, known: list[str], others: list[str], numbers: bool = True
) -> list[str]:
    """`known`, and the fewest of `others` that leave no two rows with one time and one label.

    Words and codes are tried first; then, with `numbers`, whole numbers that recur as labels do.
    """
    labels, busiest = list(known), np.bincount(times).max()
    keys = combined([times, groups_of(table, known)], len(table))
    if not repeats(keys):
        return labels
    sizes = {header: len(table.distinct(header)[1]) for header in others}
    # A column in which every row differs numbers the rows.
    others = [h for h in others if sizes[h] < len(table) or not times.any()]
    words = [h for h in others if holds_labels(table, h)]
    tiers = [
        [h for h in words if not holds_dates(table, h)],
        [h for h in words if holds_dates(table, h)],
    ]
    whole = (h for h in others if h not in words and first_cell(table, h).isdecimal())
    tiers.append([h for h in whole if numbers and sizes[h] <= 2 * busiest and not holds_cases(h)])
    for tier in tiers:
        codes = {header: codes_of(table, header) for header in tier}
        while codes and repeats(keys):
            trials = {header: combined([keys, own], len(table)) for header, own in codes.items()}
            best = min(trials, key=lambda header: (repeats(trials[header]), sizes[header]))
            if repeats(trials[best]) == repeats(keys):
                break
            keys = trials[best]
            labels.append(best)
            del codes[best]
    return labels


def named_labels(table: Cells) -> list[str]:
    """The columns of places and strata. Where places have codes, namesakes stay apart."""
    options = table.options
    labels = [table.header(name) for name in (options.by_place, options.by_stratum) if name]
    coded = "code" in table.roles and table.roles.get("place") in labels
    return list(dict.fromkeys([table.roles["code"], *labels] if coded else labels))
