"""Turns the values that users give into numbers to trace and formulas to compile."""

import graphlib
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from epimodels.errors import InputError, within
from epimodels.expressions import Expression, parse
from epimodels.geography import Geography

Value = float | str | Expression | Sequence[float] | np.ndarray | Mapping[Any, "Value"]
"""A number; an expression; one number for each place; or `{place: value, "*": the rest}`."""

REST = "*"


class Values:
    """Named quantities: arrays that broadcast to `[place, stratum]`, and formulas over them."""

    def __init__(self, region: Geography | None) -> None:
        self.region = region
        self.numbers: dict[str, np.ndarray] = {}
        self.formulas: dict[str, Expression] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.numbers or name in self.formulas

    def add(self, name: str, value: Value, rest: Value | None = None) -> None:
        """Define `name`. `rest` stands for the places that a mapping leaves out."""
        if isinstance(value, str | Expression):
            self.formulas[name] = parse(value)
        elif isinstance(value, Mapping | pd.Series):
            self._add_by_place(name, dict(value.items()), rest)
        else:
            self.numbers[name] = self._array(value)

    def _array(self, value: object) -> np.ndarray:
        if isinstance(value, jax.core.Tracer):
            raise InputError("to use jax.jit, grad or vmap, get a function from solve_function().")
        try:
            array = np.asarray(None if isinstance(value, bool) else value).astype(float)
        except (TypeError, ValueError, OverflowError):
            array = np.asarray(np.nan)
        if not np.isfinite(array).all():
            raise InputError(f"expected a finite number or an expression, not {value!r}.")
        if array.ndim == 0:
            return array
        if self.region is None or array.shape != (len(self.region.names),):
            wanted = f", or one for each of {len(self.region.names)} places" if self.region else ""
            raise InputError(f"expected one number{wanted}, not {array.size}.")
        return array[:, None]

    def _add_by_place(self, name: str, given: dict[Any, Value], rest: Value | None) -> None:
        if self.region is None:
            raise InputError("it has values by place, but the run has no places.")
        rest = given.pop(REST, rest)
        size = len(self.region.names)
        by_index = {self.region.index(place): value for place, value in given.items()}
        if len(by_index) < len(given):
            raise InputError("a place is given twice, under different names. Keep one.")
        if rest is None and len(by_index) < size:
            raise InputError(f'give a value for every place, or one for "{REST}", the rest.')
        cells = [by_index.get(index, rest) for index in range(size)]
        plain = np.array([cell if _is_number(cell) else 0 for cell in cells], float)
        others = {id(cell): cell for cell in cells if not _is_number(cell)}
        if not others:
            self.add(name, plain)
            return
        text = self._hidden(plain)
        for other in others.values():
            mask = np.array([cell is other for cell in cells], float)
            text = f"where({self._hidden(mask)}, {self._hidden(other)}, {text})"
        self.add(name, text)

    def _hidden(self, value: Any) -> str:
        name = f"_part{len(self.numbers) + len(self.formulas)}"
        self.numbers[name] = np.zeros(())  # holds the name while nested parts are added
        self.add(name, value)
        if name in self.formulas:
            del self.numbers[name]
        return name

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


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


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
