"""Groups of hosts, such as ages, that any model can be run over."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.language.model import check_name
from epimodels.support.arguments import check_type
from epimodels.support.errors import InputError, check_known, listed, within
from epimodels.tables import TableSource, fold, read_table
from epimodels.tables.formats.layout import NoHeadersError

MAX_STRATA = 1000
_NUMBERED = re.compile(r"(column |V|X|\.\.\.)\d+")


class Groups(Protocol):
    """Places or strata."""

    @property
    def names(self) -> tuple[str, ...]:
        """One distinct name for each."""

    def index(self, label: object, /) -> int:
        """The position of one, by its name or any id."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Strata:
    """Every host compartment, once for each group. Any value may then be given by stratum.

    Args:
        names: The groups.
        sizes: Their relative sizes, equal by default; expressions may name the places' columns.
            An initial value that is not given by stratum is a total, shared in these proportions.
        contacts: Row i, column j: the contacts that one person of i has with people of j. The
            hazard of i is then `rate * sum(contacts[i, j] * I[j] / N[j])`. By default, all mix.
        columns: Numbers by stratum, which expressions may name.
    """

    names: tuple[str, ...]
    sizes: tuple[float | str, ...]
    contacts: np.ndarray | None
    columns: Mapping[str, np.ndarray]

    def __init__(
        self,
        names: Iterable[object],
        *,
        sizes: Sequence[float | str] | Mapping[str, float | str] | np.ndarray | None = None,
        contacts: ArrayLike | pd.DataFrame | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        check_type("the names of strata", names, Iterable, 'a list, as in ["young", "old"]')
        labels = (names,) if isinstance(names, str) else tuple(map(str, names))
        if not 0 < len(labels) <= MAX_STRATA or len(set(labels)) < len(labels):
            raise InputError(f"strata need 1 to {MAX_STRATA} distinct names, not {listed(labels)}.")
        self.__dict__.update(names=labels)
        for name in columns or {}:
            check_name("column", name)
        self.__dict__.update(
            sizes=self._sizes(sizes),
            contacts=None if contacts is None else self._contacts(contacts),
            columns={k: self._numbers(f"column '{k}'", v, 1) for k, v in (columns or {}).items()},
        )

    @classmethod
    def by_degree(cls, degrees: ArrayLike) -> Self:
        """A stratum for each distinct degree of a network's nodes, with the column `k`."""
        found, nodes = np.unique(np.asarray(degrees), return_counts=True)
        return cls(found.tolist(), sizes=nodes, columns={"k": found})

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Strata({listed(self.names)})"

    def index(self, stratum: object) -> int:
        check_known("stratum", str(stratum), self.names)
        return self.names.index(str(stratum))

    def _in_order(self, labels: Iterable[object]) -> np.ndarray:
        """Where each stratum stands among `labels`."""
        positions = [self.index(label) for label in labels]
        if sorted(positions) != list(range(len(self))):
            raise InputError(f"name each of {listed(self.names)} once.")
        return np.argsort(positions)

    def _sizes(
        self, sizes: Sequence[float | str] | Mapping[str, float | str] | np.ndarray | None
    ) -> tuple[float | str, ...]:
        if sizes is None:
            return (1,) * len(self)
        if isinstance(sizes, Mapping | pd.Series):
            with within("sizes"):
                labels, given = zip(*sizes.items(), strict=True) if len(sizes) else ((), ())
                sizes = [given[position] for position in self._in_order(labels)]
        each = list(sizes) if np.iterable(sizes) else [sizes]
        plain = self._numbers("sizes", [1 if isinstance(size, str) else size for size in each], 1)
        if (plain < 0).any() or not plain.any():
            raise InputError("sizes must be 0 or more, and not all 0.")
        return tuple(
            s if isinstance(s, str) else n for s, n in zip(each, plain.tolist(), strict=True)
        )

    def _contacts(self, contacts: ArrayLike | pd.DataFrame) -> np.ndarray:
        if isinstance(contacts, pd.DataFrame):
            with within("contacts"):
                rows, columns = map(self._positions, contacts.axes)
            contacts = contacts.iloc[rows, columns]
        matrix = self._numbers("contacts", contacts, 2)
        if (matrix < 0).any():
            raise InputError("contacts cannot be negative.")
        return matrix

    def _positions(self, labels: pd.Index) -> slice | np.ndarray:
        """Labels that only count from 0 or 1, as pandas and R write them, name no strata."""
        texts = list(map(str, labels))
        counting = any(texts == list(map(str, range(n, n + len(texts)))) for n in (0, 1))
        if isinstance(labels, pd.RangeIndex) or (counting and not set(texts) & set(self.names)):
            return slice(None)
        return self._in_order(labels)

    def _numbers(self, what: str, given: object, axes: int) -> np.ndarray:
        try:
            array = np.array(given, float)
        except (TypeError, ValueError):
            array = np.array(np.nan)
        if array.shape != (len(self),) * axes or not np.isfinite(array).all():
            wanted = " by ".join([str(len(self))] * axes)
            raise InputError(f"{what} must hold {wanted} numbers, for {listed(self.names)}.")
        return array


def read_contacts(source: TableSource, **options: Any) -> pd.DataFrame:
    """Read a square contact matrix whose headers name the strata; its first column may too.

    With no headers, or only such as `V1, V2`, it is in the order of the strata. The keywords are
    those of `read_table`.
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
