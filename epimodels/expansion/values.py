"""Turns the values that users give into numbers to trace and formulas to compile."""

import datetime
import graphlib
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd

from epimodels.expansion.discontinuities import Daily
from epimodels.expansion.stratification import Axis, AxisName, Stratification
from epimodels.language import series
from epimodels.language.calendars import Calendar
from epimodels.language.expressions import Expression, divide, names_outside_totals, parse
from epimodels.language.strata import Groups
from epimodels.support.arguments import is_number
from epimodels.support.errors import InputError, listed, warn, within
from epimodels.translation import tr

Value: TypeAlias = (
    float
    | str
    | Expression
    | Sequence[float]
    | np.ndarray
    | pd.Series
    | Calendar
    | Mapping[Any, "Value"]
)
"""A number; an expression; one number for each place or stratum; `{place or stratum: value,
"*": the rest}`; a pandas series over dates or days; or a `Calendar`."""

REST = "*"
SIZES = "_sizes"  # the value that holds the strata's relative sizes

Spans = frozenset[AxisName]


@dataclass(frozen=True)
class Share(Expression):
    """Each stratum's share, by size, of those that the matrix named by its text holds alike."""

    def evaluate(self, scope: Mapping[str, Any], may_be_zero: Collection[str] = ()) -> jax.Array:
        return divide(scope[SIZES], scope[SIZES] @ scope[self.text])


class Values:
    """Named quantities: arrays that broadcast to `[place, stratum]`, and formulas over them."""

    def __init__(
        self,
        region: Groups | None,
        strata: Stratification,
        first_date: datetime.date | None,
        days: int,
    ) -> None:
        self.region, self.strata, self.first_date, self.days = region, strata, first_date, days
        self.numbers: dict[str, np.ndarray] = {}
        self.formulas: dict[str, Expression] = {}
        # Those that strata share among them, unless they turn out to differ by stratum.
        self.totals: set[str] = set()
        # For those that were given by stratum, the axes along which they were.
        self.spans: dict[str, Spans] = {}
        self._made = 0

    @property
    def last_day(self) -> int:
        """The last that an engine may reach: a fit runs through the date of the final morning."""
        return self.days + 1

    def __contains__(self, name: str) -> bool:
        return name in self.numbers or name in self.formulas

    def add(
        self, name: str, value: Value, rest: Value | None = None, total: Spans | None = None
    ) -> None:
        """Define `name`. `rest` stands for the places or strata that a mapping leaves out.

        With `total`, it counts people: strata share it along all axes but these and its own.
        """
        if series.is_over_time(value, bool(self.region or self.strata)):
            self.formulas[name] = Daily.of(self.keep(self._daily(name, value)))
        elif isinstance(value, pd.Series) and pd.api.types.is_integer_dtype(value.index):
            with within('unless its index is named "day", a series is by place or stratum'):
                return self._add_by_group(name, dict(value.items()), rest, total)
        elif isinstance(value, Mapping | pd.Series):
            return self._add_by_group(name, dict(value.items()), rest, total)
        elif isinstance(value, Calendar):
            holds = value.by_day(self.first_date, self.days)
            is_dated = any(isinstance(first, datetime.date) for first, _ in value.periods)
            if not holds.any() and value.periods and self.days > 366 and not is_dated:
                warn(
                    tr(
                        "A calendar is 0 all year. Number its days as day_of_year does, or as "
                        "MM-DD."
                    )
                )
            if not holds.any() and is_dated:
                warn(
                    tr(
                        "None of a calendar's days falls within the run, so it is always 0. Check "
                        'its years, or write "MM-DD" for every year.'
                    )
                )
            self.formulas[name] = Daily.of(self.keep(holds))
        elif isinstance(value, str | Expression):
            self.formulas[name] = parse(value)
        else:
            self.numbers[name] = self._array(name, value)
        return self._share_out(name, total)

    def _share_out(self, name: str, total: Spans | None) -> None:
        if total is None:
            return
        if not (spans := total | self.spans_of([name], unchanged=True)):
            self.totals.add(name)
        elif share := self.share(spans):
            self.formulas[name] = parse(f"{self.renamed(name, self.new_name())} * {share}")

    def share(self, spans: Spans) -> str | None:
        """Each stratum's share of a total that was given along some crossed axes, but not all."""
        if not spans or any(spans == whole.spans for whole in self.strata.wholes):
            return None
        alike = self.keep(self.strata.alike(spans))
        return self.hidden(Share(alike, frozenset({alike, SIZES}), parse(alike).tree))

    def renamed(self, name: str, new: str) -> str:
        """Hold a value under a `new` name, and leave its own free for a formula."""
        stores: list[dict[str, Any]] = [self.numbers, self.formulas, self.spans]
        for store in stores:
            if name in store:
                store[new] = store.pop(name)
        return new

    def sources(self, names: Iterable[str], unchanged: bool = False) -> set[str]:
        """`reached`, but not through `total`; if `unchanged`, nor through any intervention."""
        found, waiting = set(), list(names)
        while waiting:
            name = waiting.pop()
            if (name := base_key(name) if unchanged and base_key(name) in self else name) in found:
                continue
            found.add(name)
            waiting += (
                names_outside_totals(self.formulas[name].tree) if name in self.formulas else ()
            )
        return found

    def spans_of(self, names: Iterable[str], unchanged: bool = False) -> Spans:
        """The axes along which these values were given."""
        return frozenset().union(*(self.spans.get(n, ()) for n in self.sources(names, unchanged)))

    def hidden(self, value: Any, rest: Value | None = None, total: Spans | None = None) -> str:
        """Define a value under a new name, which no user can give."""
        name = self.new_name()
        self.add(name, value, rest, total)
        return name

    def keep(self, array: Any) -> str:
        """Hold an array of any shape under a new name."""
        name = self.new_name()
        self.numbers[name] = np.asarray(array, float)
        return name

    def new_name(self) -> str:
        self._made += 1
        return f"_part{self._made}"

    def _array(self, name: str, value: object) -> np.ndarray:
        if isinstance(value, jax.core.Tracer):
            raise InputError("to use jax.jit, grad or vmap, get a function from solve_function().")
        try:
            array = np.asarray(None if isinstance(value, bool) else value).astype(float)
        except (TypeError, ValueError, OverflowError):
            array = np.asarray(np.nan)
        if not np.isfinite(array).all():
            raise InputError(f"expected a finite number or an expression, not {value!r}.")
        places, wholes = len(self.region.names) if self.region else -1, self.strata.wholes
        fitting = [a for a in wholes if array.shape in ((len(a.names),), (places, len(a.names)))]
        if len(fitting) + (array.shape == (places,)) > 1:
            by = "place or by stratum" if len(fitting) == 1 else "stratum of hosts or of vectors"
            raise InputError(f"a list could be by {by}. Give a name for each number.")
        if fitting:
            self.spans[name] = fitting[0].spans
            return np.atleast_2d(fitting[0].spread(array))
        if array.shape in ((), (places,)):
            return array[:, None] if array.ndim else array
        groups = [("places", places), *(("strata", len(whole.names)) for whole in wholes)]
        wanted = "".join(f", or one for each of {size} {of}" for of, size in groups if size > 0)
        raise InputError(f"expected one number{wanted}, not {array.size}.")

    def _daily(self, name: str, given: Any) -> np.ndarray:
        table = series.daily_table(given, self.first_date, self.days)
        if isinstance(given, pd.Series):
            return table[:, 0]
        groups = self._groups_across(given.columns)
        shape = [len(group.names) if group else 1 for group in groups]
        present = [(axis, group) for axis, group in enumerate(groups) if group]
        positions = np.zeros((2, len(given.columns)), int)
        for level, (axis, group) in enumerate(present):
            positions[axis] = list(map(group.index, given.columns.get_level_values(level)))
        order = positions[0] * shape[1] + positions[1]
        cells = np.full((len(table), shape[0] * shape[1]), given.attrs.get("rest", np.nan), float)
        cells[:, order] = table
        if len(set(order)) < len(order) or np.isnan(cells[0]).any():
            kinds = " and ".join(("place", "stratum")[axis] for axis, _ in present)
            pairs = itertools.product(*(group.names for _, group in present))
            absent = [" ".join(pair) for n, pair in enumerate(pairs) if n not in order]
            mend = f"Add {listed(absent, 3)}." if absent else "One is there twice."
            raise InputError(f"a table over time needs one column for each {kinds}. {mend}")
        if (strata := groups[1]) is None:
            return cells.reshape(-1, *shape)
        self.spans[name] = strata.spans
        return strata.spread(cells.reshape(-1, *shape))

    def _groups_across(self, columns: pd.Index) -> tuple[Groups | None, Axis | None]:
        """What a table's columns are: places, strata, or pairs of a place and a stratum."""
        are_strata = self.strata.knows(columns)
        by_stratum = columns.name == "stratum" or (are_strata and columns.name != "place")
        wanted = {
            "places": columns.nlevels > 1 or not by_stratum,
            "strata": columns.nlevels > 1 or by_stratum,
        }
        for (kind, is_wanted), group in zip(
            wanted.items(), (self.region, self.strata), strict=True
        ):
            if is_wanted and not group:
                raise InputError(f"its columns are {kind}, but the run has none. Pick one column.")
        axis = self.strata.axis_of(columns.unique(-1)) if wanted["strata"] else None
        return self.region if wanted["places"] else None, axis

    def _add_by_group(
        self, name: str, given: dict[Any, Value], rest: Value | None, total: Spans | None
    ) -> None:
        rest = given.pop(REST, rest)
        group: Groups | None = self.region
        if self.strata and not group and not given and rest is not None:
            return self.add(name, rest, None, total)
        if self.strata and (not group or (given and self.strata.knows(given))):
            group = self.strata.axis_of(given)
        if group is None:
            raise InputError("it has values by name, but the run has no places or strata.")
        kind = "stratum" if isinstance(group, Axis) else "place"
        by_index = {group.index(label): value for label, value in given.items()}
        if len(by_index) < len(given):
            raise InputError(f"a {kind} is given twice, under different names. Keep one.")
        if rest is None and len(by_index) < len(group.names):
            raise InputError(f'give a value for every {kind}, or one for "{REST}", the rest.')
        cells = [by_index.get(index, rest) for index in range(len(group.names))]
        if isinstance(group, Axis):
            total = None if total is None else total | group.spans
            cells = [cells[position] for position in group.spread(range(len(cells)))]
        self.add_cells(name, cells, kind, rest, total)
        if isinstance(group, Axis):
            self.spans[name] = group.spans
        return None

    def add_cells(
        self,
        name: str,
        cells: Sequence[Any],
        kind: str = "stratum",
        rest: Value | None = None,
        total: Spans | None = None,
    ) -> None:
        """Define `name` by a value for each stratum, or for each place."""
        shape = (1, -1) if kind == "stratum" else (-1, 1)
        plain = np.array([cell if is_number(cell) else 0 for cell in cells], float).reshape(shape)
        if not np.isfinite(plain).all():
            raise InputError(f"every {kind} needs a finite number.")
        # Equal texts are one formula, so that the program does not grow with their number.
        keys = [cell if isinstance(cell, str) else id(cell) for cell in cells]
        others = {key: cell for key, cell in zip(keys, cells, strict=True) if not is_number(cell)}
        text = self.new_name() if others else name
        self.numbers[text] = plain
        self._share_out(text, total)
        for key, other in others.items():
            mask = self.keep(np.reshape([each == key for each in keys], shape))
            text = self.hidden(f"where({mask}, {self.hidden(other, rest, total)}, {text})")
        if others:
            self.add(name, text)

    def ordered_formulas(self) -> tuple[tuple[str, Expression], ...]:
        """The formulas, each after those it refers to."""
        needs = {name: sorted(formula.names) for name, formula in self.formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as cycle:
            loop = " -> ".join(name for name in cycle.args[1] if not name.startswith("_"))
            with within(loop):
                raise InputError("a value cannot depend on itself. Give one a number.") from None
        return tuple((name, self.formulas[name]) for name in order if name in self.formulas)


def reached(names: Iterable[str], formulas: Mapping[str, Expression]) -> set[str]:
    """`names`, and all that their formulas refer to, at any remove."""
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += formulas[name].names if name in formulas else ()
    return found


def dependents(names: Collection[str], formulas: Iterable[tuple[str, Expression]]) -> set[str]:
    """`names`, and the formulas (in order of evaluation) that refer to them at any remove."""
    found = set(names)
    for name, formula in formulas:
        if formula.names & found:
            found.add(name)
    return found


def base_key(parameter: str) -> str:
    """The name under which a parameter's own value is kept, if an intervention changes it."""
    return f"_base_{parameter}"
