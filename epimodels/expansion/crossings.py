"""Comparisons with time, such as `t > 77.1`: jumps that an engine must meet, and not step over."""

import ast
import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from epimodels.expansion.discontinuities import NEVER, Abrupt, Crossing, Daily
from epimodels.expansion.values import Values, dependents
from epimodels.language.expressions import BLEND, Expression, names_in
from epimodels.language.flows import Flow, Infection
from epimodels.language.model import Model

Gap = Callable[[jax.Array], jax.Array]

_LOOKS_A_DAY = 48
_MOST_LOOKS = 2**24
_HALVINGS = 60


def with_crossings(model: Model, values: Values) -> Model:
    """The model, with each comparison of time in it or in `values` made a `Crossing`."""
    formulas = values.ordered_formulas()
    smooth = [pair for pair in formulas if not isinstance(pair[1], Abrupt | Daily)]
    marker = _Marker(values, dependents({"t"}, smooth), dependents(model.state_names, formulas))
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

    def marked(self, expression: Expression) -> Expression:
        """It keeps its text, for messages."""
        if not any(map(self._is_of_time, ast.walk(expression.tree))):
            return expression
        tree = self.visit(_copied(expression.tree))
        return dataclasses.replace(expression, tree=tree, names=names_in(tree))

    def _is_of_time(self, node: ast.AST) -> bool:
        names = names_in(node) if isinstance(node, ast.Compare) else frozenset()
        return bool(names & self.timed) and not names & self.changing

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if not self._is_of_time(node):
            return node
        (op,), sides = node.ops, (node.left, node.comparators[0])
        larger, lesser = sides if isinstance(op, ast.Gt | ast.LtE) else sides[::-1]
        holds = self._above(larger, lesser)
        return holds if isinstance(op, ast.Gt | ast.Lt) else _not(holds)

    def visit_Call(self, node: ast.Call) -> ast.AST:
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
            case ast.Call(func=ast.Name(id="max" | "min"), args=arguments):
                return all(map(self._is_yes_or_no, arguments))
        return isinstance(node, ast.Compare)


def _copied(node: object) -> ast.AST:
    def copy(value: object) -> object:
        if isinstance(value, list):
            return [copy(each) for each in value]
        return _copied(value) if isinstance(value, ast.AST) else value

    assert isinstance(node, ast.AST)
    return type(node)(**{field: copy(value) for field, value in ast.iter_fields(node)})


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
