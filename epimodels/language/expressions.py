"""Arithmetic written as text: parsed against an allow-list and walked, never executed."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

from epimodels.support.arguments import is_number
from epimodels.support.errors import InputError, check_known, within

# The value of every name at one moment.
Scope = Mapping[str, jax.Array]

MAX_LENGTH = 10_000
MAX_DEPTH = 150


def _seasonal(amplitude: Any, peak_day: Any, year_day: Any) -> jax.Array:
    """A factor with a yearly mean of 1, highest on that day of the year."""
    return 1 + amplitude * jnp.cos(2 * math.pi * (year_day - peak_day) / 365.25)


def by_stratum(value: Any) -> bool:
    return jnp.ndim(value) == 2 and jnp.shape(value)[1] > 1


def pooled(value: Any) -> Any:
    """The sum over strata of a value that has them."""
    return value.sum(-1, keepdims=True) if by_stratum(value) else value


# name: (fewest arguments, most arguments, function)
_FUNCTIONS: dict[str, tuple[int, float, Callable[..., jax.Array]]] = {
    "abs": (1, 1, jnp.abs),
    "cos": (1, 1, jnp.cos),
    "exp": (1, 1, jnp.exp),
    "floor": (1, 1, jnp.floor),
    "log": (1, 1, jnp.log),
    "max": (2, math.inf, lambda *values: functools.reduce(jnp.maximum, values)),
    "min": (2, math.inf, lambda *values: functools.reduce(jnp.minimum, values)),
    "seasonal": (2, 2, _seasonal),
    "sin": (1, 1, jnp.sin),
    "sqrt": (1, 1, jnp.sqrt),
    "tanh": (1, 1, jnp.tanh),
    "total": (1, 1, pooled),
    "where": (3, 3, lambda test, yes, no: jnp.where(test != 0, yes, no)),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# Those that nothing else may be called. A newer function leaves its name free for users.
FUNCTION_NAMES = frozenset(_FUNCTIONS) - {"floor", "total"}
# In a tree, `where` with a test that slides from 0 to 1, so that the test has a gradient.
BLEND = "_blend"
# In a scope, a function that decides each threshold on the counts, from its gap and its truth.
THRESHOLDS = "_thresholds"
# In a scope, a function that gives `total` of an expression, where a plain sum would not.
TOTAL = "_total"
# In a scope, the type of numbers, where it is not float64.
REAL = "_real"

# Python reserves `lambda`; epidemiology uses it daily.
_LAMBDA = "lambda__"


@dataclass(frozen=True)
class Expression:
    """A checked formula, such as `"beta * (1 - 0.5 * (t > 30))"`."""

    text: str
    names: frozenset[str] = field(compare=False, repr=False)
    tree: ast.expr = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text

    def evaluate(self, scope: Mapping[str, Any], may_be_zero: Collection[str] = ()) -> jax.Array:
        """The value, given one for each name.

        Where a divisor, base or logarithm's argument that involves a name in `may_be_zero` is
        zero, the operation gives 0 and a finite gradient: an empty compartment has no flow.
        """
        return _evaluate(self.tree, scope, may_be_zero)


def parse(source: "str | float | Expression") -> Expression:
    """Check a number or a formula, and return it as an `Expression`."""
    if isinstance(source, Expression):
        return source
    if not (isinstance(source, str) or is_number(source)):
        raise InputError(f"expected a number or an expression in quotes, not {source!r}.")
    if not isinstance(source, str) and not math.isfinite(source):
        raise InputError(f"{source} is not a finite number.")
    text = " ".join(str(source).split())
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"an expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Give its parts names, as parameters."
        )
    with within(f"in '{text if len(text) < 200 else text[:200] + '...'}'"):
        try:
            tree = ast.parse(re.sub(r"\blambda\b", _LAMBDA, text), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                "this is not arithmetic. Check the brackets, and write * between factors."
            ) from None
        _check(tree, depth=0)
    return Expression(text, names_in(tree), tree)


def _check(node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"it nests over {MAX_DEPTH} deep. Give its parts names, as parameters.")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) > 1e300:
                raise InputError("a number is too large.")
        case ast.Name(id=name):
            if name in FUNCTION_NAMES:
                raise InputError(f"'{name}' is a function: write {name}(...).")
            node.id = "lambda" if name == _LAMBDA else name
        case ast.Compare(ops=[ast.Eq() | ast.NotEq()]):
            raise InputError("compare with < <= > >= only. For x == 5, write abs(x - 5) < 0.5.")
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write powers with **, not ^.")
        case ast.BinOp(op=ast.FloorDiv()):
            raise InputError("for a // b, write floor(a / b).")
        case ast.BoolOp() | ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            raise InputError("for both of two conditions, write (a) * (b); for either, max(a, b).")
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op]) if (
            type(op) in _OPERATORS
        ):
            pass
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            check_known("function", name, _FUNCTIONS)
            fewest, most, _ = _FUNCTIONS[name]
            if not fewest <= len(arguments) <= most:
                wanted = f"{fewest} or more" if most > fewest else fewest
                raise InputError(f"{name}() takes {wanted} argument(s), not {len(arguments)}.")
            if name == "seasonal":
                arguments.append(ast.Name("year_day"))
        case _:
            raise InputError(
                "only numbers, names, + - * / % **, single comparisons (< <= > >=) and the "
                f"functions {', '.join(_FUNCTIONS)} are allowed."
            )
    for operand in operands(node):
        _check(operand, depth + 1)


def operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def names_in(node: ast.expr) -> frozenset[str]:
    if isinstance(node, ast.Name):
        return frozenset({node.id} - {"pi"})
    return frozenset().union(*map(names_in, operands(node)))


def is_total(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "total"


def names_outside_totals(node: ast.expr) -> frozenset[str]:
    if isinstance(node, ast.Name):
        return names_in(node)
    return frozenset().union(*map(names_outside_totals, () if is_total(node) else operands(node)))


def compared(node: ast.expr) -> set[str]:
    """The names that stand in a comparison."""
    return {n for each in ast.walk(node) if isinstance(each, ast.Compare) for n in names_in(each)}


def divide(numerator: Any, denominator: Any) -> jax.Array:
    """The quotient, or 0 with a finite gradient where the denominator is 0."""
    empty = denominator == 0
    return jnp.where(empty, 0.0, numerator / jnp.where(empty, 1.0, denominator))


def _evaluate(node: ast.expr, scope: Mapping[str, Any], may_be_zero: Collection[str]) -> jax.Array:
    def fragile(operand: ast.expr) -> bool:
        return not names_in(operand).isdisjoint(may_be_zero)

    if TOTAL in scope and is_total(node):
        (term,) = operands(node)
        return scope[TOTAL](Expression("", names_in(term), term))
    values = [_evaluate(operand, scope, may_be_zero) for operand in operands(node)]
    real = scope.get(REAL, jnp.float64)
    match node:
        case ast.Constant(value=value):
            return real(value)
        case ast.Name(id=name):
            return jnp.asarray(math.pi if name == "pi" else scope[name], real)
        case ast.BinOp(op=ast.Div(), right=divisor) if fragile(divisor):
            return divide(*values)
        case ast.BinOp(op=ast.Mod(), right=divisor) if fragile(divisor):
            return jnp.where(values[1] == 0, 0, values[0] % jnp.where(values[1] == 0, 1, values[1]))
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int(power))) if power < 64:
            return values[0] ** power
        case ast.BinOp(op=ast.Pow(), left=left) if fragile(left):
            base, exponent = values
            at_zero = jnp.where(exponent == 1, base, exponent == 0)
            return jnp.where(base > 0, jnp.where(base > 0, base, 1.0) ** exponent, at_zero)
        case ast.Call(func=ast.Name(id="log" | "sqrt" as name), args=[inner]) if fragile(inner):
            positive = values[0] > 0
            return jnp.where(positive, _FUNCTIONS[name][2](jnp.where(positive, values[0], 1)), 0)
        case ast.Call(func=ast.Name(id=name)) if name == BLEND:
            share, yes, no = values
            rise = jnp.where((share != 0) & (share != 1), yes - no, 0)
            return jnp.where(share != 1, no + share * rise, yes)
        case ast.Call(func=ast.Name(id=name)):
            return _FUNCTIONS[name][2](*values)
        case ast.Compare(ops=[op]) if THRESHOLDS in scope and fragile(node):
            holds = scope[THRESHOLDS](values[0] - values[1], _OPERATORS[type(op)](*values))
            return jnp.asarray(holds, real)
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op]):
            return jnp.asarray(_OPERATORS[type(op)](*values), real)
    raise AssertionError(f"unchecked syntax: {ast.dump(node)}")
