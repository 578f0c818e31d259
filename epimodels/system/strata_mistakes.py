"""Warns of what is allowed with strata, but is seldom what was meant."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epimodels.expansion.draft import Draft
from epimodels.expansion.values import Values, reached
from epimodels.language.expressions import (
    Expression,
    by_stratum,
    is_total,
    names_in,
    names_outside_totals,
    operands,
)
from epimodels.language.flows import Flow, visible
from epimodels.language.model import Model
from epimodels.support.errors import listed, warn
from epimodels.system.mixing import CONTACTS
from epimodels.system.quantities import initial_key
from epimodels.system.system import System
from epimodels.tables.parsing.ages import age_groups
from epimodels.translation import tr

Births = Sequence[tuple[Flow, np.ndarray]]  # each with its rate on day 0

_LIFETIME = 150  # in years
# Published shares are rounded, and seldom add up to exactly 1.
_ROUNDED_SHARES = 0.03


def check_strata(
    system: System, draft: Draft, formulas: Mapping[str, Expression], first_day: tuple[Any, ...]
) -> None:
    """`first_day` holds the counts of day 0, its scope and its flows' terms."""
    counts, scope, terms = first_day
    owners = [flow for flow in draft.model.flows for _ in flow.expressions]
    births = [(flow, rate) for flow, rate in zip(owners, terms, strict=True) if not flow.source]
    _repeated_totals(draft, scope, births)
    _parents_for_newborn(system, draft, births)
    for axis in draft.values.strata.axes:
        if axis.strata.ageing:
            _odd_ageing(axis.names, axis.strata.ageing)
    if draft.values.strata.first_vector > 1:
        _thresholds_by_stratum(draft.declared, scope, formulas)
    if CONTACTS in scope:
        living = [i for i, c in enumerate(system.model.compartments) if c not in system.model.dead]
        rows = [row for row in living if system.model.compartments[row] in system.model.people]
        _transposed(scope[CONTACTS].sum(0), counts[rows].sum((0, 1)))


def _repeated_totals(draft: Draft, scope: Mapping[str, Any], births: Births) -> None:
    """A total times a chance by stratum, as in "people * (1 - immune)", is each stratum's own."""
    values, model = draft.values, draft.model
    starts = {initial_key(name): name for name in model.parts}
    counted = [
        (tr("Initial {name}", name=name), values.formulas[key], scope[key])
        for key, name in starts.items()
        if key in values.formulas and key not in values.spans
    ]
    for flow, rate in births:
        if not flow.leads:
            counted.append(
                (tr("The rate of flow '{flow}'", flow=visible(flow.name)), flow.rate, rate)
            )
    for what, expression, number in counted:
        sources = values.sources(names_outside_totals(expression.tree), unchanged=True)
        given = sources & values.spans.keys()
        if not given or np.max(number) <= 1 or sources & model.state_names:
            continue
        written = [expression, *(values.formulas[n] for n in sources & values.formulas.keys())]
        if all(_is_chance(name, scope[name], values, written) for name in given):
            warn(
                tr(
                    "{what} is a number times a share that is given by stratum, so every stratum "
                    "gets that whole number, whatever its size. Give the number by stratum too.",
                    what=what,
                )
            )
            return


def _is_chance(name: str, given: np.ndarray, values: Values, written: Sequence[Expression]) -> bool:
    """Whether a value by stratum is a share of each, and not each one's share of the whole."""
    if given.min() < 0 or given.max() > 1 or np.isin(given, (0, 1)).all():
        return False
    if any(f"1 - {name}" == ast.unparse(node) for each in written for node in ast.walk(each.tree)):
        return True
    spans = values.spans[name]
    own = values.strata.side(min(spans)[0])[0].codes >= 0
    once = given / values.strata.alike(spans).sum(1)  # it repeats along the other crossed axes
    return bool((abs((once * own).sum(-1) - 1) > _ROUNDED_SHARES).all())


def _parents_for_newborn(system: System, draft: Draft, births: Births) -> None:
    """In a birth's rate, strata are those of the parents, whichever the newborn enter."""
    values, found = draft.values, {}
    for flow, rate in births:
        if not flow.leads:
            continue
        names, leads = names_outside_totals(flow.rate.tree), [*flow.leads]
        sources, own = values.sources(names), values.spans_of(names, unchanged=True)
        for name, mask in draft.masks:
            if name in sources and by_stratum(mask) and (mask[:, leads] > mask).any():
                found[flow.name] = tr(
                    "The Change of {name} acts on flow '{flow}' only for parents in its strata, "
                    "not for all who are born into them. For those, remove `strata`.",
                    name=name,
                    flow=visible(flow.name),
                )
        elsewhere = [a.codes[leads] != a.codes for a in values.strata.axes if a.spans <= own]
        if not sources & system.model.state_names and any((rate * e).any() for e in elsewhere):
            found[flow.name] = tr(
                "The rate of flow '{flow}' is given by stratum, so each stratum has that many "
                "births, and they add up where they enter. For a total, give one value.",
                flow=visible(flow.name),
            )
    for message in dict.fromkeys(found.values()):
        warn(message)


def _odd_ageing(names: Sequence[str], years: Sequence[float]) -> None:
    """Limits, rates or the wrong order, given for the years in each group."""
    spelt = age_groups(names)
    are_ages = len(spelt) == len(names) and any(high > low + 1 for low, high in spelt.values())
    if are_ages and [*spelt] != [*names]:
        warn(
            tr(
                "People age in the order {names}. List the strata from the youngest.",
                names=listed(names),
            )
        )
        return
    for name, given in zip(names, years, strict=False):
        width = spelt[name][1] - spelt[name][0] if are_ages else given
        if abs(given - width) > width / 4 or not 1 / 365 <= given <= _LIFETIME:
            warn(
                tr(
                    "With this ageing, people stay {given:.3g} years in the stratum '{name}'. "
                    "Give the years spent in each stratum, not days, its upper age or a rate.",
                    given=given,
                    name=name,
                )
            )
            return


def _thresholds_by_stratum(
    model: Model, scope: Mapping[str, Any], formulas: Mapping[str, Expression]
) -> None:
    """Finds a stratum's count set against a number that is the same for every stratum."""
    counts = {"N", *model.hosts, *(group.name for group in model.populations if group.is_host)}
    found: set[str] = set()

    def power(node: ast.expr) -> float | None:
        """Of the stratum's size, in the value; None for zero, or next to it."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return 0 if value > 1e-3 else None
            case ast.Name(id=name):
                return power(formulas[name].tree) if name in formulas else float(name in counts)
            case ast.Call(func=ast.Name(id="total")):
                return 0
            case ast.BinOp(op=ast.Mult() | ast.Div() as op, left=left, right=right):
                return (power(left) or 0) + (power(right) or 0) * (-1) ** isinstance(op, ast.Div)
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return (power(left) or 0) * getattr(right, "value", 1)
            case (
                ast.Call(func=ast.Name(id="max"), args=[count, ast.Constant(value=1)])
                | ast.Call(func=ast.Name(id="max"), args=[ast.Constant(value=1), count])
            ):
                return power(count)  # a guard against dividing by nobody
            case ast.BinOp(op=ast.Add(), left=count, right=ast.Constant(value=1)):
                return power(count)  # likewise
            case ast.Call(func=ast.Name(id="where"), args=arguments):
                return [power(each) for each in arguments][-1]
        powers = {power(each) for each in operands(node)} - {None}
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("exp", "tanh"):
            powers.add(0)
        names = reached(names_in(node), formulas)
        given = [scope.get(name) for name in names - counts - formulas.keys()]
        trees = [node, *(formulas[name].tree for name in names & formulas.keys())]
        is_share = any(is_total(each) for tree in trees for each in ast.walk(tree))
        if len(powers) > 1 and not is_share and not any(map(by_stratum, given)):
            found.update(names & counts)
            return 0
        return 0 if isinstance(node, ast.Compare) else next(iter(powers), None)

    for flow in (flow for flow in model.flows if flow.ends[0] in model.hosts):
        for each in flow.expressions:
            found.clear()
            power(each.tree)
            if found:
                count = min(found)
                warn(
                    tr(
                        "In flow '{flow}', '{each}' sets each stratum's own {count} against one "
                        "number. For the sum over strata, which `when` uses, write total({count}).",
                        flow=flow.name,
                        each=each,
                        count=count,
                    )
                )


def _transposed(contacts: np.ndarray, sizes: np.ndarray) -> None:
    """The contacts of one group with another, in all, are those of the other with it."""

    def imbalance(matrix: np.ndarray) -> float:
        met = sizes[:, None] * matrix * (1 - np.eye(len(sizes)))
        return abs(met - met.T).sum() / max(2 * met.sum(), 1e-300)

    if (given := imbalance(contacts)) > max(0.05, 2 * (turned := imbalance(contacts.T))):
        warn(
            tr(
                "The contact matrix looks transposed: groups disagree by {given:.0%} on how often "
                "they meet, and by {turned:.0%} if it is turned. Row i must hold the contacts of "
                "one person of i.",
                given=given,
                turned=turned,
            )
        )
