"""Contact matrices: read from a file, made reciprocal, and merged into wider age bands."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, check_known, listed
from epimodels.tables import TableSource, fold, read_table
from epimodels.tables.formats.layout import NoHeadersError
from epimodels.tables.parsing.ages import age_groups

_NUMBERED = re.compile(r"(column |V|X|\.\.\.)\d+")

Bands = Iterable[object] | Mapping[Any, Any]


def reciprocal(matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each pair of groups meets as often as the mean of what the two report."""
    met = sizes[:, None] * matrix
    return (met + met.T) / (2 * sizes[:, None])


def members_of(bands: Bands, names: Sequence[str]) -> dict[str, list[str]]:
    """The `names` that each wider band holds: as given, or by the ages that they spell."""
    if isinstance(bands, Mapping):
        found = {str(band): [*map(str, each_of(own))] for band, own in bands.items()}
    else:
        found = _by_age([*map(str, each_of(bands))], names)
    taken = [name for own in found.values() for name in own]
    for name in taken:
        check_known("stratum", name, names)
    if astray := [name for name in names if taken.count(name) != 1]:
        raise InputError(
            f"each stratum must lie within exactly one band, and {listed(astray)} do(es) not. "
            "Choose bands whose limits are among those of the strata."
        )
    if empty := [band for band, own in found.items() if not own]:
        raise InputError(f"the band '{empty[0]}' holds no stratum. Remove it.")
    return found


def _by_age(bands: list[str], names: Sequence[str]) -> dict[str, list[str]]:
    wide, narrow = age_groups(bands), age_groups(names)
    if unread := [*(b for b in bands if b not in wide), *(n for n in names if n not in narrow)]:
        raise InputError(
            f"'{unread[0]}' is no age group, such as 0-4 or 75+. Say what each band holds, as in "
            '{"young": ["infant", "child"]}.'
        )
    return {
        band: [n for n in names if wide[band][0] <= narrow[n][0] and narrow[n][1] <= wide[band][1]]
        for band in bands
    }


def read_contacts(source: TableSource, **options: Any) -> pd.DataFrame:
    """Read a square contact matrix from a file, for the `contacts` or `layers` of `Strata`.

    Its headers name the strata, and its first column may too. With no headers, or only such as
    `V1, V2`, it is in the order of the strata.

    Args:
        source: A file's path, a DataFrame, or a `Table` from `read_table`.
        **options: The keywords of `read_table`, such as `sheet` or `decimal`.

    Returns:
        A DataFrame in which row i, column j holds the daily contacts of one person of i with people
        of j.
    """
    try:
        table = read_table(source, **options)
    except NoHeadersError:
        table = read_table(source, **options | {"header_row": 0})
        if len(table.headers) != len(table):
            table = read_table(source, **options | {"header_row": int(table.cells.index[0])})
    names = table.headers[-len(table) :]
    if len(table.headers) - len(table) not in (0, 1):
        raise InputError(
            f"{table.name} has {len(table)} rows and {len(table.headers)} columns. "
            "A contact matrix needs a row and a column for each stratum."
        )
    if all(_NUMBERED.fullmatch(name) for name in names):
        return pd.DataFrame(np.transpose([table.numbers(name, minimum=0) for name in names]))
    rows = table.text(table.headers[0]) if len(table.headers) > len(table) else names
    spelt = {fold(name): name for name in names}
    for position, label in enumerate(rows):
        if fold(label) not in spelt:
            raise table.error(position, f"no column is named '{label}'. Name rows like columns.")
    table.refuse_repeats(map(fold, rows), "the stratum")
    cells = {name: table.numbers(name, minimum=0) for name in names}
    return pd.DataFrame(cells, [spelt[fold(label)] for label in rows]).loc[names]
