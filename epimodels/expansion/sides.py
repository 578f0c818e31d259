"""Keeps hosts' strata and vectors' apart, though they lie side by side on one axis."""

import ast
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from epimodels.expansion.draft import Draft
from epimodels.language.expressions import (
    Expression,
    by_stratum,
    is_total,
    names_outside_totals,
    operands,
    parse,
    pooled,
)
from epimodels.language.flows import Flow, Infection, visible
from epimodels.support.errors import InputError, within

HOSTS, VECTORS = True, False


class Sides(NamedTuple):
    """Empty where vectors have no strata, and are kept in the hosts' first."""

    first_vector: int = 0
    # The names that were given by stratum of hosts, or of vectors, or that follow those.
    of_hosts: frozenset[str] = frozenset()
    of_vectors: frozenset[str] = frozenset()
    count_vectors: frozenset[str] = frozenset()  # the names that follow the vectors' counts

    def mask(self, of_hosts: bool, size: int) -> np.ndarray:
        """`[1, stratum]`: where this side's counts may lie."""
        if not self.first_vector:
            return np.arange(size)[None] < (size if of_hosts else 1)
        return (np.arange(size)[None] < self.first_vector) == of_hosts

    def only(self, value: Any, of_hosts: bool, size: int) -> Any:
        """With 0 on the other side."""
        return jnp.where(self.mask(of_hosts, size), value, 0) if self.first_vector else value

    def summed(self, value: Any, of_hosts: bool) -> Any:
        """Over one side's strata, if the value has any."""
        return pooled(self.only(value, of_hosts, value.shape[1])) if by_stratum(value) else value

    def sums_hosts(self, names: frozenset[str]) -> bool:
        """Whether a `total` of these names is over the hosts' strata."""
        return bool(names & self.of_hosts) or not names & (self.of_vectors | self.count_vectors)


def settle_sides(draft: Draft) -> Sides:
    """Rewrites the infections between hosts and vectors, and refuses what mixes their strata."""
    values, model = draft.values, draft.model
    if not values.strata:
        return Sides()
    draft.rewrite_flows(lambda flow: [_across(flow, draft)])
    if values.strata.vectors is None:
        return Sides()
    groups = [group for group in model.populations if not group.is_host]
    counts = {visible(name) for group in groups for name in (group.name, *group.compartments)}
    if model.reservoirs:
        raise InputError(
            f"the reservoir {model.reservoirs[0]} cannot stand beside `vector_strata`. Remove "
            "those, and give each kind of vector compartments of its own."
        )
    if not counts:
        raise InputError(
            "`vector_strata` needs vectors. Declare them in the model's `populations`."
        )
    names = [*values.numbers, *values.formulas, *counts]
    sides = Sides(
        values.strata.first_vector,
        frozenset(name for name in names if HOSTS in _spanned(draft, name)),
        frozenset(name for name in names if VECTORS in _spanned(draft, name)),
        frozenset(name for name in names if values.sources([name]) & counts),
    )
    for flow in draft.model.flows:
        with within(f"flow '{visible(flow.name) or flow.ends[0]}'"):
            _check(flow, draft, sides)
    every = [each for flow in draft.model.flows for each in flow.expressions]
    for each in [*every, *values.formulas.values(), *draft.plan.conditions]:
        sums: list[Any] = [node for node in ast.walk(each.tree) if is_total(node)]
        for (term,) in map(operands, sums):
            if len(_spanned(draft, *names_outside_totals(term))) > 1:
                raise InputError(
                    f"'{each}' sums over the strata of hosts and of vectors. Use a total for each."
                )
    return sides


def _spanned(draft: Draft, *names: str) -> set[bool]:
    return {of_hosts for of_hosts, _ in draft.values.spans_of(names)}


def _factors(node: ast.expr) -> Iterator[ast.expr]:
    match node:
        case ast.BinOp(op=ast.Mult(), left=left, right=right):
            yield from (*_factors(left), *_factors(right))
        case ast.BinOp(op=ast.Div(), left=left, right=right):
            yield from (*_factors(left), ast.BinOp(ast.Constant(1), ast.Div(), right))
        case _:
            yield node


def _across(flow: Flow, draft: Draft) -> Flow:
    """What differs among those who infect belongs in their weights, and in a summed `over`."""
    hosts = draft.model.hosts
    if not isinstance(flow, Infection):
        return flow
    if flow.source not in hosts:
        by_host = HOSTS in _spanned(draft, *names_outside_totals(flow.over.tree))
        return flow.changed(over=parse(f"total({flow.over})")) if by_host else flow
    if any(who in hosts for who, _ in flow.by):
        return flow

    def product(rate: Expression, theirs: bool) -> str:
        own = [
            f"({ast.unparse(factor)})"
            for factor in _factors(rate.tree)
            if (VECTORS in _spanned(draft, *names_outside_totals(factor))) == theirs
        ]
        return " * ".join(own) or "1"

    if (moved := product(flow.rate, theirs=True)) == "1":
        return flow
    return flow.changed(
        rate=parse(product(flow.rate, theirs=False)),
        factors=flow.factors and (parse(product(flow.factors[0], theirs=False)), flow.factors[1]),
        by=tuple((who, parse(f"({weight}) * {moved}")) for who, weight in flow.by),
    )


def _check(flow: Flow, draft: Draft, sides: Sides) -> None:
    model, own = draft.model, flow.ends[0] in draft.model.hosts
    counts = sides.count_vectors & model.state_names
    counts = model.state_names - counts if own else counts

    def follows(expression: Expression) -> set[bool]:
        names = names_outside_totals(expression.tree)
        is_counted = "N" in names or draft.values.sources(names) & counts
        return _spanned(draft, *names) | ({own} if is_counted else set())

    kinds = {HOSTS: "hosts", VECTORS: "vectors"}
    for each in flow.expressions[:2]:
        if follows(each) - {own}:
            raise InputError(
                f"'{each}' differs by stratum of {kinds[not own]}, but the flow is of "
                f"{kinds[own]}. Sum that part with total(), or make it a weight in `by`."
            )
    for who, weight in flow.by if isinstance(flow, Infection) else ():
        theirs = who in model.hosts
        if follows(weight) - {theirs} and not (own and not theirs and follows(weight) == {HOSTS}):
            raise InputError(
                f"the weight '{weight}' differs by stratum of {kinds[not theirs]}, but {who} are "
                f"{kinds[theirs]}. Sum that part with total(), or move it to the rate."
            )
