"""Turns the values that users give into numbers to trace and formulas to compile."""

import datetime
import graphlib
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd

from epimodels.expansion.discontinuities import Daily
from epimodels.language import series
from epimodels.language.expressions import Expression, parse
from epimodels.language.strata import Groups, Strata
from epimodels.support.arguments import is_number
from epimodels.support.errors import InputError, listed, within

Value: TypeAlias = (
    float | str | Expression | Sequence[float] | np.ndarray | pd.Series | Mapping[Any, "Value"]
)
"""A number; an expression; one number for each place or stratum; `{place or stratum: value,
"*": the rest}`; or a pandas series over dates or days."""

REST = "*"


class Values:
    """Named quantities: arrays that broadcast to `[place, stratum]`, and formulas over them."""

    def __init__(
        self,
        region: Groups | None,
        strata: Strata | None,
        first_date: datetime.date | None,
        days: int,
    ) -> None:
        self.region, self.strata, self.first_date, self.days = region, strata, first_date, days
        self.numbers: dict[str, np.ndarray] = {}
        self.formulas: dict[str, Expression] = {}
        # Those that strata share among them, unless they turn out to differ by stratum.
        self.totals: set[str] = set()
        self._made = 0

    @property
    def last_day(self) -> int:
        """The last that an engine may reach: a fit runs through the date of the final morning."""
        return self.days + 1

    def __contains__(self, name: str) -> bool:
        return name in self.numbers or name in self.formulas

    def add(self, name: str, value: Value, rest: Value | None = None, total: bool = False) -> None:
        """Define `name`. `rest` stands for the places or strata that a mapping leaves out."""
        if total:
            self.totals.add(name)
        if isinstance(value, str | Expression):
            self.formulas[name] = parse(value)
        elif series.is_over_time(value, bool(self.region or self.strata)):
            self.formulas[name] = Daily.of(self.keep(self._daily(value)))
        elif isinstance(value, pd.Series) and pd.api.types.is_integer_dtype(value.index):
            with within('unless its index is named "day", a series is by place or stratum'):
                self._add_by_group(name, dict(value.items()), rest, total)
        elif isinstance(value, Mapping | pd.Series):
            self._add_by_group(name, dict(value.items()), rest, total)
        else:
            self.numbers[name] = self._array(value)

    def hidden(self, value: Any, rest: Value | None = None, total: bool = False) -> str:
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

    def _array(self, value: object) -> np.ndarray:
        if isinstance(value, jax.core.Tracer):
            raise InputError("to use jax.jit, grad or vmap, get a function from solve_function().")
        try:
            array = np.asarray(None if isinstance(value, bool) else value).astype(float)
        except (TypeError, ValueError, OverflowError):
            array = np.asarray(np.nan)
        if not np.isfinite(array).all():
            raise InputError(f"expected a finite number or an expression, not {value!r}.")
        places, strata = len(self.region.names) if self.region else -1, len(self.strata or ()) or -1
        if array.shape == (places,) == (strata,):
            raise InputError("a list could be by place or by stratum. Give a name for each number.")
        if array.shape in ((), (places, strata)):
            return array
        if array.shape in ((places,), (strata,)):
            return array[:, None] if array.shape == (places,) else array[None]
        groups = {"places": places, "strata": strata}.items()
        wanted = "".join(f", or one for each of {size} {of}" for of, size in groups if size > 0)
        raise InputError(f"expected one number{wanted}, not {array.size}.")

    def _daily(self, given: Any) -> np.ndarray:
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
        return cells.reshape(-1, *shape)

    def _groups_across(self, columns: pd.Index) -> tuple[Groups | None, Strata | None]:
        """What a table's columns are: places, strata, or pairs of a place and a stratum."""
        are_strata = self.strata is not None and set(map(str, columns)) <= {*self.strata.names}
        by_stratum = columns.name == "stratum" or (are_strata and columns.name != "place")
        wanted = {
            "places": columns.nlevels > 1 or not by_stratum,
            "strata": columns.nlevels > 1 or by_stratum,
        }
        for (kind, is_wanted), group in zip(
            wanted.items(), (self.region, self.strata), strict=True
        ):
            if is_wanted and group is None:
                raise InputError(f"its columns are {kind}, but the run has none. Pick one column.")
        return self.region if wanted["places"] else None, self.strata if wanted["strata"] else None

    def _add_by_group(
        self, name: str, given: dict[Any, Value], rest: Value | None, total: bool
    ) -> None:
        rest = given.pop(REST, rest)
        group: Groups | None = self.region
        if self.strata and (not group or (given and set(map(str, given)) <= {*self.strata.names})):
            group = self.strata
        if group is None:
            raise InputError("it has values by name, but the run has no places or strata.")
        kind, shape = ("stratum", (1, -1)) if group is self.strata else ("place", (-1, 1))
        by_index = {group.index(label): value for label, value in given.items()}
        if len(by_index) < len(given):
            raise InputError(f"a {kind} is given twice, under different names. Keep one.")
        if rest is None and len(by_index) < len(group.names):
            raise InputError(f'give a value for every {kind}, or one for "{REST}", the rest.')
        cells = [by_index.get(index, rest) for index in range(len(group.names))]
        plain = np.array([cell if is_number(cell) else 0 for cell in cells], float).reshape(shape)
        if not np.isfinite(plain).all():
            raise InputError(f"every {kind} needs a finite number.")
        others = {id(cell): cell for cell in cells if not is_number(cell)}
        if not others:
            self.numbers[name] = plain
            return
        total = total and kind == "place"
        text = self.keep(plain)
        if total:
            self.totals.add(text)
        for other in others.values():
            mask = self.keep(np.reshape([cell is other for cell in cells], shape))
            text = self.hidden(f"where({mask}, {self.hidden(other, rest, total)}, {text})")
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
