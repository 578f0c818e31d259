"""Groups, such as ages, that any model can be run over."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epimodels.language import contacts as matrices
from epimodels.language.calendars import yearly_day
from epimodels.language.model import check_name
from epimodels.support.arguments import check_type, each_of, real_number
from epimodels.support.errors import InputError, check_known, listed, within

MAX_STRATA = 1000

Sizes = Sequence[float | str] | Mapping[str, float | str] | np.ndarray


class Groups(Protocol):
    """Places or strata."""

    @property
    def names(self) -> tuple[str, ...]:
        """One distinct name for each."""

    def index(self, label: object, /) -> int:
        """The position of one, by its name or any id."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Strata:
    """Groups, such as ages or risk groups, over which any model can be run.

    Each compartment then exists once for each group, and results gain the dimension `stratum`. Give
    them to a setup as `strata` for hosts, or as `vector_strata` for vectors.

    Args:
        names: The groups' distinct names; up to 1,000.
        sizes: Their relative sizes, in order or by name, as numbers or as expressions that may name
            the places' columns. An initial value or a birth rate that is not given by stratum is a
            total, shared in these proportions. With None, they are equal.
        contacts: A matrix or a DataFrame in which row i, column j holds the daily contacts of one
            person of i with people of j. The hazard of i is then
            `rate * sum(contacts[i][j] * I[j] / N[j])`, so an infection's rate is per contact. With
            neither this nor `layers`, all mix alike.
        layers: Instead of `contacts`, such matrices by name, as for home and school. They add up.
            Each name is a parameter, 1 by default, that multiplies its layer; a contact between two
            groups takes the lesser of their two values.
        columns: Numbers by stratum that expressions may name, as in `{"k": [1, 2]}`. Each column is
            in order or by name. A parameter of the same name wins.
        ageing: The years spent in each stratum but the last, in order or by name, or one number for
            them all. The living pass to the next at `1 / (365.25 * years)` a day, and births enter
            the first. Results gain `ageing`. With None, nobody ages.
        ageing_on: The day on which a yearly cohort, the share `1 / years`, passes at once. It is a
            date of each year such as `"02-01"`, or a number for that day of the run and every 365th
            after it. With None, people age continuously.
        moves: The rates per person per day at which the living pass from each stratum to others, as
            numbers or expressions, as in `{"low": {"high": 0.01}}`. Results gain `moves`.

    Example:
        >>> from epimodels import Strata, catalogue, solve
        >>> ages = Strata(["young", "old"], sizes=[0.3, 0.7], contacts=[[9, 3.5], [1.5, 4]])
        >>> rates = {"beta": 0.04, "gamma": {"young": 0.2, "old": 0.1}}
        >>> result = solve(catalogue.sir, rates, {"S": 990, "I": 10}, days=60, strata=ages)
        >>> result.I.dims
        ('replicate', 'day', 'stratum')
    """

    names: tuple[str, ...]
    sizes: tuple[float | str, ...]
    contacts: np.ndarray | None
    layers: Mapping[str, np.ndarray]
    columns: Mapping[str, np.ndarray]
    ageing: tuple[float, ...] | None
    ageing_on: str | int | None
    moves: Mapping[str, Mapping[str, Any]]
    # Of crossed strata: what was crossed, which keeps its own ageing and moves.
    axes: Mapping[str, "Strata"]

    def __init__(
        self,
        names: Iterable[object],
        *,
        sizes: Sizes | None = None,
        contacts: ArrayLike | pd.DataFrame | None = None,
        layers: Mapping[str, ArrayLike | pd.DataFrame] | None = None,
        columns: Mapping[str, Any] | pd.DataFrame | None = None,
        ageing: float | Sequence[float] | Mapping[Any, float] | None = None,
        ageing_on: str | int | None = None,
        moves: Mapping[Any, Mapping[Any, Any]] | None = None,
    ) -> None:
        check_type("the names of strata", names, Iterable, 'a list, as in ["young", "old"]')
        check_type("layers", layers, Mapping | None, 'matrices by name, as in {"home": ...}')
        check_type("columns", columns, Mapping | pd.DataFrame | None, 'as in {"k": [1, 2]}')
        columns = {} if columns is None else dict(columns.items())
        labels = (names,) if isinstance(names, str) else tuple(map(str, names))
        if not 0 < len(labels) <= MAX_STRATA or len(set(labels)) < len(labels):
            raise InputError(f"strata need 1 to {MAX_STRATA} distinct names, not {listed(labels)}.")
        if layers and contacts is not None:
            raise InputError("give `contacts` or `layers`, not both. Make the matrix a layer too.")
        if ageing_on is not None and ageing is None:
            raise InputError("`ageing_on` needs `ageing`, the years in each stratum but the last.")
        self.__dict__.update(names=labels)
        for what, named in ("column", columns), ("layer", layers):
            for name in named or {}:
                check_name(what, name)
        with within("ageing_on"):
            day = None if ageing_on is None else yearly_day(ageing_on)
        self.__dict__.update(
            sizes=self._sizes(sizes),
            contacts=None if contacts is None else self._contacts("contacts", contacts),
            layers={k: self._contacts(f"layer '{k}'", v) for k, v in (layers or {}).items()},
            columns={k: self._column(f"column '{k}'", v) for k, v in columns.items()},
            ageing=None if ageing is None else self._years(ageing, day is not None),
            ageing_on=day,
            moves=self._moves({} if moves is None else moves),
            axes={},
        )

    @classmethod
    def by_degree(cls, degrees: ArrayLike) -> Self:
        """Make a stratum for each distinct degree of a network, as the catalogue's `moreno` needs.

        Args:
            degrees: The number of neighbours of each node.

        Returns:
            Strata that are named by their degree, sized by their number of nodes, and have the
            degree as the column `k`.
        """
        found, nodes = np.unique(np.asarray(degrees), return_counts=True)
        return cls(found.tolist(), sizes=nodes, columns={"k": found})

    @classmethod
    def cross(cls, *, sizes: Any = None, **axes: "Strata") -> Self:
        """Make a stratum for each combination, as in `Strata.cross(age=ages, risk=risks)`.

        A name of one axis stands for all its strata in values, interventions and observations.
        Along an axis with no matrix, people mix in proportion to their numbers; if several have
        one, the entries multiply. Ageing and moves change one axis and keep the others.

        Args:
            sizes: The relative sizes, as nested lists or dicts in the order of the axes, or as a
                dict by full name. With None, those of the axes multiply.
            **axes: Two or more `Strata`, each under the name by which results label it. They must
                not share the name of a stratum, and only one may have layers.

        Returns:
            Strata with names such as `"old/high"`.
        """
        _check_axes(axes)
        parts = list(axes.values())

        def over_all(own: Sequence[np.ndarray | None], rank: int) -> np.ndarray:
            ones = (np.ones((len(part),) * rank) for part in parts)
            filled = (one if it is None else it for it, one in zip(own, ones, strict=True))
            return functools.reduce(np.kron, filled)

        given = [part.contacts for part in parts]
        layers = {
            name: over_all([part.layers.get(name, part.contacts) for part in parts], 2)
            for name in (name for part in parts for name in part.layers)
        }
        has_matrix = not layers and any(matrix is not None for matrix in given)
        crossed = cls(
            map("/".join, itertools.product(*(part.names for part in parts))),
            sizes=_products(parts) if sizes is None else _flattened(sizes),
            contacts=over_all(given, 2) if has_matrix else None,
            layers=layers,
            columns={
                name: over_all([part.columns.get(name) for part in parts], 1)
                for name in (name for part in parts for name in part.columns)
            },
        )
        crossed.__dict__.update(axes=axes)
        return crossed

    def reciprocal(self) -> Self:
        """Adjust the contacts so that any two groups agree on how often they meet.

        In every layer, `c[i][j]` becomes `(n[i] * c[i][j] + n[j] * c[j][i]) / (2 * n[i])`, where
        `n` is the `sizes`. This suits a survey's matrix to another population.

        Returns:
            A copy of the strata with the adjusted matrices.
        """
        sizes = self._heads("made reciprocal")
        if not self.has_contacts:
            raise InputError("there is no matrix to make reciprocal. Give `contacts` or `layers`.")
        return type(self)(
            self.names,
            sizes=sizes,
            contacts=None if self.contacts is None else matrices.reciprocal(self.contacts, sizes),
            layers={k: matrices.reciprocal(layer, sizes) for k, layer in self.layers.items()},
            columns=self.columns,
            ageing=self.ageing,
            ageing_on=self.ageing_on,
            moves=self.moves,
        )

    def merged(self, bands: matrices.Bands) -> Self:
        """Merge the strata into wider bands, such as a model's own age groups.

        In every layer, a matrix's columns add up, and its rows are averaged by `sizes`. `sizes` and
        `ageing` add up, and `columns` are averaged.

        Args:
            bands: A list of wider age groups, such as `["0-19", "20+"]`; or a mapping from each new
                name to its old ones, as in `{"young": ["infant", "child"], "old": "adult"}`.

        Returns:
            New strata, one for each band.
        """
        sizes, members = self._heads("merged"), matrices.members_of(bands, self.names)
        holds = np.array([np.isin(self.names, own) for own in members.values()], float)
        if self.moves:
            raise InputError("strata with `moves` cannot be merged. Give the bands their own.")
        if self.ageing and (np.diff(holds.argmax(0)) < 0).any():
            raise InputError("with `ageing`, list the bands in order, and merge neighbours only.")
        mean = holds * sizes / (holds @ sizes)[:, None]
        ageing = (holds @ [*self.ageing, 0])[:-1] if self.ageing and len(holds) > 1 else None
        return type(self)(
            members,
            sizes=holds @ sizes,
            contacts=None if self.contacts is None else mean @ self.contacts @ holds.T,
            layers={name: mean @ layer @ holds.T for name, layer in self.layers.items()},
            columns={name: mean @ column for name, column in self.columns.items()},
            ageing=ageing,
            ageing_on=None if ageing is None else self.ageing_on,
        )

    @property
    def has_contacts(self) -> bool:
        """Whether a matrix says who meets whom."""
        return self.contacts is not None or bool(self.layers)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Strata({listed(self.names)})"

    def index(self, stratum: object) -> int:
        check_known("stratum", str(stratum), self.names)
        return self.names.index(str(stratum))

    def _heads(self, done: str) -> np.ndarray:
        if self.axes:
            raise InputError(f"crossed strata cannot be {done}. Do that to an axis, then cross.")
        if any(isinstance(size, str) or not size for size in self.sizes):
            raise InputError(f"to be {done}, strata need `sizes` that are numbers above 0.")
        return np.array(self.sizes, float)

    def _years(self, ageing: Any, in_cohorts: bool) -> tuple[float, ...]:
        if isinstance(ageing, Mapping | pd.Series):
            ageing, last = dict(ageing.items()), self.names[-1]
            if last not in map(str, ageing):
                with within("ageing"):
                    labels = [*ageing, len(ageing) if [*ageing] == [*range(len(ageing))] else last]
                    order = self._positions(pd.Index(labels))
                ageing = np.array([*ageing.values(), 0], object)[order][:-1]
        given = each_of(ageing) if np.iterable(ageing) else [ageing] * (len(self) - 1)
        if not 0 < len(given) == len(self) - 1 or isinstance(ageing, Mapping):
            raise InputError(
                f"ageing must list the years in each of {listed(self.names)} but the last: "
                f"{len(self) - 1} number(s). People leave the last by the model's deaths."
            )
        years = tuple(real_number("each of ageing", each, positive=True) for each in given)
        if in_cohorts and min(years) < 1:
            raise InputError(
                "yearly cohorts need a year or more in each stratum. Remove `ageing_on`."
            )
        return years

    def _moves(self, moves: Mapping[Any, Mapping[Any, Any]]) -> dict[str, dict[str, Any]]:
        wanted = 'as in {"low": {"high": 0.01}}'
        check_type("moves", moves, Mapping, wanted)
        for old, rates in moves.items():
            check_type("moves", rates, Mapping, wanted)
            with within("moves"):
                if self.index(old) in map(self.index, rates):
                    raise InputError(f"'{old}' leads to itself. Remove that.")
        return {str(old): {str(new): r for new, r in to.items()} for old, to in moves.items()}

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

    def _column(self, what: str, given: Any) -> np.ndarray:
        if isinstance(given, Mapping | pd.Series):
            given = pd.Series(given)
            with within(what):
                given = given.iloc[self._positions(given.index)]
        return self._numbers(what, given, 1)

    def _contacts(self, what: str, contacts: ArrayLike | pd.DataFrame) -> np.ndarray:
        if isinstance(contacts, pd.DataFrame):
            with within(what):
                rows, columns = map(self._positions, contacts.axes)
            contacts = contacts.iloc[rows, columns]
        matrix = self._numbers(what, contacts, 2)
        if (matrix < 0).any():
            raise InputError(f"{what} cannot be negative.")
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


def every_name(strata: Strata | None) -> tuple[str, ...] | None:
    """The full names, and those of any crossed axes."""
    if strata is None:
        return None
    return *strata.names, *(name for axis in strata.axes.values() for name in axis.names)


def _check_axes(axes: Mapping[str, Strata]) -> None:
    if len(axes) < 2:
        raise InputError("cross two or more axes, as in Strata.cross(age=ages, risk=risks).")
    for name, axis in axes.items():
        check_name("axis", name)
        check_type(f"the axis {name}", axis, Strata, 'as in Strata(["young", "old"])')
        if axis.axes:
            raise InputError(f"the axis {name} is crossed already. Give all axes in one call.")
    for (a, one), (b, other) in itertools.combinations(axes.items(), 2):
        if shared := {*one.names} & {*other.names} or one.columns.keys() & other.columns.keys():
            raise InputError(
                f"the axes {a} and {b} both have '{min(shared)}', which could mean either. "
                "Give one another name."
            )
        if one.layers and other.layers:
            raise InputError(f"the axes {a} and {b} both have layers. Give one `contacts` instead.")


def _products(axes: Sequence[Strata]) -> list[float | str]:
    return [
        " * ".join(f"({size})" for size in sizes)
        if any(isinstance(size, str) for size in sizes)
        else float(np.prod(np.array(sizes, float)))
        for sizes in itertools.product(*(axis.sizes for axis in axes))
    ]


def _flattened(sizes: Any) -> Any:
    """Nested dicts as one by full name, and nested lists as one."""
    if isinstance(sizes, pd.DataFrame):
        sizes = sizes.to_dict("index")
    if not isinstance(sizes, Mapping | pd.Series):
        return np.ravel(np.array(sizes, object)).tolist()
    flat: dict[str, Any] = {}
    for name, own in sizes.items():
        inner = _flattened(own) if isinstance(own, Mapping) else {None: own}
        flat |= {str(name) if k is None else f"{name}/{k}": size for k, size in inner.items()}
    return flat
