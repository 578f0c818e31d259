"""Writes new expressions from old ones, with no more brackets than a reader needs."""

import ast
import math
from collections.abc import Callable, Collection, Mapping, Sequence

from epimodels.language.expressions import Expression, is_total, parse

_TERMS_A_BRACKET = 50  # a longer sum would nest too deep


def sum_of(terms: Sequence[str]) -> str:
    if len(terms) <= _TERMS_A_BRACKET:
        return " + ".join(terms)
    starts = range(0, len(terms), _TERMS_A_BRACKET)
    return " + ".join(f"({sum_of(terms[n : n + _TERMS_A_BRACKET])})" for n in starts)


def bracketed(expression: Expression) -> str:
    is_whole = isinstance(expression.tree, ast.Name | ast.Constant | ast.Call)
    return str(expression) if is_whole else f"({expression})"


def product(factor: Expression, other: Expression) -> Expression:
    if "1" in (factor.text, other.text):
        return other if factor.text == "1" else factor
    return parse(f"{bracketed(factor)} * {bracketed(other)}")


def degree(
    expression: Expression, counts: Collection[str], formulas: Mapping[str, Expression]
) -> float:
    """0 if it names none of the `counts` outside a `total`; 1 if it is plainly proportional to
    them; otherwise more."""

    def of(node: ast.AST) -> float:
        match node:
            case ast.Name(id=name):
                return of(formulas[name].tree) if name in formulas else name in counts
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return of(left) + of(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return math.inf if of(right) else of(left)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
                return own if (own := of(left)) == of(right) else math.inf
            case ast.Call() if is_total(node):
                return 0
        return math.inf if any(map(of, ast.iter_child_nodes(node))) else 0

    return of(expression.tree)


def renamed(expression: Expression, meaning: Callable[[str, bool], str]) -> Expression:
    """With each name replaced by what it means, which may differ within a divisor."""

    def text(node: ast.expr, is_divisor: bool) -> ast.expr:
        match node:
            case ast.Name(id=name):
                new = meaning(name, is_divisor)
                return ast.Name(new if new.isidentifier() or new.isdigit() else f"({new})")
            case ast.BinOp(left=left, op=op, right=right):
                below = is_divisor or isinstance(op, ast.Div)
                return ast.BinOp(text(left, is_divisor), op, text(right, below))
            case ast.UnaryOp(op=unary, operand=operand):
                return ast.UnaryOp(unary, text(operand, is_divisor))
            case ast.Compare(left=left, ops=tests, comparators=[right]):
                return ast.Compare(text(left, is_divisor), tests, [text(right, is_divisor)])
            case ast.Call(func=ast.Name(id=name) as function, args=arguments):
                # Parsing gave `seasonal` the day of the year as a third argument.
                written = arguments[:2] if name == "seasonal" else arguments
                return ast.Call(function, [text(each, is_divisor) for each in written], [])
        return node

    if all(meaning(name, False) == name for name in expression.names):
        return expression
    return parse(ast.unparse(text(expression.tree, False)))
