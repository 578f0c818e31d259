"""Jumps in time, as in `t > 77.1` or `t % 7`, that an engine must meet, and not step over."""

import ast
import dataclasses
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.discontinuities import NEVER, Abrupt, Crossing, Daily
from epimodels.expansion.values import Values, dependents
from epimodels.language.expressions import BLEND, Expression, names_in, operands
from epimodels.language.flows import Flow, Infection
from epimodels.language.model import Model

Gap = Callable[[jax.Array], jax.Array]

_LOOKS_A_DAY = 48
_MOST_LOOKS = 2**24
_HALVINGS = 60
# A whole number counts as reached, whatever the rounding of its sine.
_HAIR = 1e-9


def copied_key(name: str) -> str:
    """Among the values if the formula of `name` was copied into another's, for its jumps."""
    return f"_copied_{name}"


def with_crossings(model: Model, values: Values, random: Collection[str]) -> Model:
    """The model, with each comparison of time in it or in `values` made a `Crossing`.

    No moment is known beforehand where the counts, or the `random` values, take part.
    """
    formulas = values.ordered_formulas()
    smooth = [pair for pair in formulas if not isinstance(pair[1], Abrupt | Daily)]
    changing = dependents({*model.state_names, *random}, formulas)
    marker = _Marker(values, dependents({"t"}, smooth), changing)
    for name, formula in smooth:
        values.formulas[name] = marker.marked(formula)

    def marked(flow: Flow) -> Flow:
        if isinstance(flow, Infection):
            by = tuple((who, marker.marked(weight)) for who, weight in flow.by)
            flow = flow.changed(by=by, over=marker.marked(flow.over))
        factors = flow.factors and tuple(map(marker.marked, flow.factors))
        return flow.changed(rate=marker.marked(flow.rate), factors=factors)

    return model.changed(flows=tuple(map(marked, model.flows)))


class _Marker(ast.NodeTransformer):
    def __init__(self, values: Values, timed: set[str], changing: set[str]) -> None:
        self.values, self.timed, self.changing = values, timed, changing
        self.names: dict[str, str] = {}
        self.written = {n: f.tree for n, f in values.formulas.items() if type(f) is Expression}

    def marked(self, expression: Expression) -> Expression:
        """It keeps its text, for messages."""
        if not any(map(self._is_of_time, ast.walk(expression.tree))):
            return expression
        tree = self.visit(_copied(expression.tree, {}))
        return dataclasses.replace(expression, tree=tree, names=names_in(tree))

    def _is_of_time(self, node: ast.AST) -> bool:
        jumps = isinstance(node, ast.Compare) or _floored(node) is not None
        names = names_in(node) if jumps and isinstance(node, ast.expr) else frozenset()
        return bool(names & self.timed) and not names & self.changing

    def _innermost(self, node: ast.expr) -> ast.expr | None:
        """A jump in time that holds no other."""
        inner = next(filter(None, map(self._innermost, operands(node))), None)
        return inner or (node if self._is_of_time(node) else None)

    def _spelt_out(self, node: ast.expr) -> ast.expr:
        """A copy, in which each value that jumps in time gives way to its formula."""
        spelt: dict[ast.AST, ast.expr] = {}
        for each in (each for each in ast.walk(node) if isinstance(each, ast.Name)):
            if each.id in self.written and each.id in self.timed:
                formula = self._spelt_out(self.written[each.id])
                if self._innermost(formula):
                    self.values.numbers[copied_key(each.id)] = np.zeros(())
                    spelt[each] = formula
        return _copied(node, spelt)

    def _jump(self, node: ast.expr) -> ast.expr:
        """One jump at a time, from the inside out, so that each gap is smooth where it counts."""
        node = self._spelt_out(node)
        inner = self._innermost(node)
        assert inner is not None
        if not isinstance(inner, ast.Compare):
            return self._by_parity(node, inner)
        (op,), sides = inner.ops, (inner.left, inner.comparators[0])
        larger, lesser = sides if isinstance(op, ast.Gt | ast.LtE) else sides[::-1]
        holds = self._above(larger, lesser)
        holds = holds if isinstance(op, ast.Gt | ast.Lt) else _not(holds)
        if inner is node:
            return holds
        forms = [self.visit(_copied(node, {inner: ast.Constant(truth)})) for truth in (1, 0)]
        return ast.Call(ast.Name(BLEND), [holds, *forms], [])

    def _by_parity(self, whole: ast.expr, stair: ast.expr) -> ast.expr:
        """`whole` as a choice between two forms: for an even floor in `stair`, and an odd one.

        Each form jumps only half way through the other's turn, so the choice is the one jump.
        """
        inner = _floored(stair)
        assert inner is not None
        sine = _written(f"sin(pi * (x + {_HAIR}))", x=inner)
        forms = []
        for text in "2 * floor((x + 0.5) / 2)", "2 * floor((x - 0.5) / 2) + 1":
            form = _written(text, x=inner)
            if isinstance(stair, ast.BinOp):
                form = _written("a - b * x", a=stair.left, b=stair.right, x=form)
            held = ast.Name(self.values.hidden(Expression(ast.unparse(form), names_in(form), form)))
            self.timed.add(held.id)
            forms.append(self.visit(_copied(whole, {stair: held})))
        return ast.Call(ast.Name(BLEND), [self._above(sine, ast.Constant(0)), *forms], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self._jump(node) if self._is_of_time(node) else self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        return self._jump(node) if self._is_of_time(node) else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if self._is_of_time(node):
            return self._jump(node)
        self.generic_visit(node)
        if ast.unparse(node.func) == "where" and self._is_yes_or_no(node.args[0]):
            node.func = ast.Name(BLEND)
        return node

    def _above(self, larger: ast.expr, lesser: ast.expr) -> ast.expr:
        # Each side of a window is sought by itself, so that none is too narrow to be found.
        match larger, lesser:
            case _, ast.Call(func=ast.Name(id="abs"), args=[inner]):
                both = self._above(larger, inner), self._above(larger, _minus(inner))
                return ast.BinOp(both[0], ast.Mult(), both[1])
            case ast.Call(func=ast.Name(id="abs"), args=[inner]), _:
                either = [self._above(inner, lesser), self._above(_minus(inner), lesser)]
                return ast.Call(ast.Name("max"), either, [])
        gap = ast.BinOp(larger, ast.Sub(), lesser)
        if (text := ast.unparse(gap)) not in self.names:
            self.names[text], table = self.values.new_name(), self.values.keep([])
            self.values.formulas[self.names[text]] = Crossing(
                text, names_in(gap) | {"t"}, gap, table, self.values.last_day
            )
        return ast.Name(self.names[text])

    def _is_yes_or_no(self, node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                formula = self.values.formulas.get(name)
                return isinstance(formula, Crossing) or (
                    type(formula) is Expression and self._is_yes_or_no(formula.tree)
                )
            case ast.BinOp(left=ast.Constant(value=1), op=ast.Sub(), right=inner):
                return self._is_yes_or_no(inner)
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return self._is_yes_or_no(left) and self._is_yes_or_no(right)
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in ("max", "min", BLEND):
                return all(map(self._is_yes_or_no, arguments))
        return isinstance(node, ast.Compare)


def _floored(node: ast.AST) -> ast.expr | None:
    """What a `floor` or a `%` rounds down."""
    match node:
        case ast.Call(func=ast.Name(id="floor"), args=[inner]):
            return inner
        case ast.BinOp(op=ast.Mod(), left=left, right=right):
            return ast.BinOp(left, ast.Div(), right)
    return None


def _written(text: str, **parts: ast.expr) -> ast.expr:
    """The tree of a text, with these in the place of its names."""

    class Filler(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return parts.get(node.id, node)

    return Filler().visit(ast.parse(text, mode="eval").body)


def _copied(node: Any, swaps: Mapping[ast.AST, ast.expr]) -> Any:
    """A copy of a tree, with some nodes swapped for others."""
    if isinstance(node, list):
        return [_copied(each, swaps) for each in node]
    if not isinstance(node, ast.AST):
        return node
    if node in swaps:
        return swaps[node]
    return type(node)(**{key: _copied(value, swaps) for key, value in ast.iter_fields(node)})


def _minus(node: ast.expr) -> ast.expr:
    return ast.UnaryOp(ast.USub(), node)


def _not(node: ast.expr) -> ast.expr:
    return ast.BinOp(ast.Constant(1), ast.Sub(), node)


def _scan(gap: Gap, last_day: int) -> tuple[jax.Array, jax.Array, tuple[int, ...]]:
    """A grid of times, the sign's changes so far in each place and stratum, and their shape."""
    shape = jax.eval_shape(gap, jnp.zeros(())).shape
    cells = max(1, min(_LOOKS_A_DAY * last_day, _MOST_LOOKS // math.prod(shape)))
    grid = jnp.linspace(0, last_day, cells + 1)
    above = jax.vmap(gap)(grid).reshape(len(grid), -1) > 0
    return grid, jnp.cumsum(above[1:] != above[:-1], 0, jnp.int32), shape


def most_changes(gap: Gap, last_day: int) -> jax.Array:
    """How often the gap changes its sign, in the place and stratum where it does so most."""
    return _scan(gap, last_day)[1][-1].max()


def changes(gap: Gap, last_day: int, room: int) -> jax.Array:
    """`[room, ...]`: the moments at which it does, then `NEVER`. All NaN if there are more."""
    grid, so_far, shape = _scan(gap, last_day)
    cell = jax.vmap(lambda own: jnp.searchsorted(own, jnp.arange(1, room + 1)), 1, 1)(so_far)
    cell = cell.reshape(room, *shape)
    at_first = jax.vmap(gap)(grid[cell]) > 0

    def halve(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (ends[0] + ends[1]) / 2
        same = (jax.vmap(gap)(middle) > 0) == at_first
        return jnp.where(same, middle, ends[0]), jnp.where(same, ends[1], middle)

    _, found = jax.lax.fori_loop(0, _HALVINGS, halve, (grid[cell], grid[cell + 1]))
    found = jnp.where(cell < len(so_far), found, NEVER)
    return jnp.where(so_far[-1].max() > room, jnp.nan, found)
