"""Warns of what is allowed, but is seldom what was meant."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from epimodels.expansion.discontinuities import Abrupt, Daily
from epimodels.expansion.draft import Draft
from epimodels.expansion.values import reached
from epimodels.language.expressions import (
    Expression,
    by_stratum,
    is_total,
    names_in,
    names_outside_totals,
    operands,
    parse,
)
from epimodels.language.flows import Dose, Infection, visible
from epimodels.language.model import Model
from epimodels.support.errors import listed, warn
from epimodels.system.mixing import CONTACTS
from epimodels.system.system import System
from epimodels.system.validation import first_day
from epimodels.tables.parsing.ages import age_groups

# A day. Plain rates far above these stand for "at once", and not for rates per year.
_HIGH_RATE, _AT_ONCE = 50, 5000
PER_YEAR = "Rates are per person per day: if this one is per year, divide it by 365."


def check_setup(system: System, draft: Draft) -> None:
    """The slips that show in a setup."""
    counts, scope, terms = first_day(system)
    # As written, before comparisons with time took names of their own.
    formulas = {n: parse(f.text) for n, f in system.formulas if not isinstance(f, Abrupt | Daily)}
    _idle_interventions(draft, scope)
    _year_day(draft, scope, formulas)
    _head_counts(draft, system.model, formulas)
    _doubtful_cases(system.model)
    _strains_left_out(draft)
    _parents_for_newborn(system, draft, terms)
    for axis in draft.values.strata.axes:
        if axis.strata.ageing:
            _odd_ageing(axis.names, axis.strata.ageing)
    if draft.values.strata.first_vector > 1:
        _thresholds_by_stratum(draft.declared, scope, formulas)
    if CONTACTS in scope:
        living = [i for i, c in enumerate(system.model.compartments) if c not in system.model.dead]
        rows = [row for row in living if system.model.compartments[row] in system.model.people]
        _transposed(scope[CONTACTS].sum(0), counts[rows].sum((0, 1)))


def _idle_interventions(draft: Draft, scope: Mapping[str, Any]) -> None:
    days = draft.values.days
    for kind, start, end in draft.spans:
        if (first := np.min(scope[start])) >= days:
            warn(
                f"A {kind} begins on day {first:g}, but the run ends on the morning of day {days}, "
                "so it does nothing. Check its `start`, or run more `days`."
            )
        elif (last := np.max(scope[end or start])) < 0 or (end and last == 0):
            warn(
                f"A {kind} is over by day {last:g}, before the run begins, so it does nothing. "
                "Check its dates, and the run's `start`."
            )


def _year_day(draft: Draft, scope: Mapping[str, Any], formulas: Mapping[str, Expression]) -> None:
    def is_bare(node: ast.expr) -> bool:
        match node:
            case ast.Call(func=ast.Name(id="sin" | "cos" | "seasonal")):
                return False
            case ast.Name(id=name):
                return name == "year_day" or (name in formulas and is_bare(formulas[name].tree))
        return any(map(is_bare, operands(node)))

    if "year_day" not in scope:
        return
    first, days = draft.values.first_date, draft.values.days
    to_new_year = (first.replace(month=12, day=31) - first).days + 1 if first else 365
    used = [each for flow in draft.model.flows for each in flow.expressions]
    if days > to_new_year and any(is_bare(each.tree) for each in used + draft.plan.conditions):
        warn(
            f"year_day counts on past New Year, on day {to_new_year}, so what depends on it will "
            "not come round again. For the same dates in every year, use day_of_year."
        )


def _doubtful_cases(model: Model) -> None:
    for name in {visible(flow.name): 0 for flow in model.disease.doubtful if flow.case is None}:
        taken = "counted as cases" if name in model.disease.cases else "not counted as cases"
        warn(
            f"Those who take flow '{name}' never infect anyone, and are {taken}. Settle that with "
            "case = true for a mild infection, or case = false for tracing and the like."
        )
    for name in {visible(flow.name): 0 for flow in model.disease.overtaken if flow.case is None}:
        warn(
            f"Flow '{name}' is taken for a strain of the disease, in the cases, the peak and R0. "
            "Settle that with case = true for a strain, or case = false for awareness and the like."
        )


def _strains_left_out(draft: Draft) -> None:
    """A strain with a value of its own does not follow the common one."""
    formulas = draft.values.formulas
    for name in dict.fromkeys(draft.changed):
        for own, about in draft.declared.parameters.items():
            is_copy = own.startswith(f"{name}_") and str(about.default) == name
            if is_copy and own not in draft.changed and name not in reached([own], formulas):
                warn(
                    f"{name} changes during the run, but {own} has a value of its own, and does "
                    f'not follow. Write it as a multiple, such as "1.5 * {name}", or change it too.'
                )


def _parents_for_newborn(system: System, draft: Draft, terms: Sequence[np.ndarray]) -> None:
    """In a birth's rate, strata are those of the parents, whichever the newborn enter."""
    values, found = draft.values, {}
    owners = [flow for flow in draft.model.flows for _ in flow.expressions]
    for flow, rate in zip(owners, terms, strict=True):
        if flow.source or not flow.leads:
            continue
        names, leads = names_outside_totals(flow.rate.tree), [*flow.leads]
        sources, own = values.sources(names), values.spans_of(names, unchanged=True)
        for name, mask in draft.masks:
            if name in sources and by_stratum(mask) and (mask[:, leads] > mask).any():
                found[flow.name] = (
                    f"The Change of {name} acts on flow '{visible(flow.name)}' only for parents "
                    "in its strata, not for all who are born into them. For those, remove `strata`."
                )
        elsewhere = [a.codes[leads] != a.codes for a in values.strata.axes if a.spans <= own]
        if not sources & system.model.state_names and any((rate * e).any() for e in elsewhere):
            found[flow.name] = (
                f"The rate of flow '{visible(flow.name)}' is given by stratum, so each stratum has "
                "that many births, and they add up where they enter. For a total, give one value."
            )
    for message in dict.fromkeys(found.values()):
        warn(message)


def _odd_ageing(names: Sequence[str], years: Sequence[float]) -> None:
    """Limits, rates or the wrong order, given for the years in each group."""
    spelt = age_groups(names)
    are_ages = len(spelt) == len(names) and any(high > low + 1 for low, high in spelt.values())
    if are_ages and [*spelt] != [*names]:
        warn(f"People age in the order {listed(names)}. List the strata from the youngest.")
        return
    for name, given in zip(names, years, strict=False):
        width = spelt[name][1] - spelt[name][0] if are_ages else given
        if abs(given - width) > width / 4 or given < 1 / 365:
            warn(
                f"With this ageing, people stay {given:.3g} years in the stratum '{name}'. Give "
                "the years spent in each stratum, not its upper age or a rate."
            )
            return


def _head_counts(draft: Draft, model: Model, formulas: Mapping[str, Expression]) -> None:
    """Totals that hold what is not people, or miss some who are."""
    declared = draft.declared
    own = [each for flow in declared.flows for each in flow.expressions]
    used = reached([name for each in own for name in each.names], formulas)
    totals = {"N", *(group.name for group in declared.populations if group.is_host)}
    if used & totals and (among := {*map(visible, {*model.hosts} - {*model.people})}):
        warn(
            f"{listed(sorted(among))} is a reservoir, but counts in N with the hosts. "
            "Name it in the model's `reservoirs`."
        )
    if "V" in model.parts and "V" not in declared.parts:
        living = {*map(visible, model.living(model.population_of("V")))} - {"V"}
        living -= model.disease.reservoirs
        for each in [*own, *(formulas[name] for name in sorted(used & formulas.keys()))]:
            if len(living) > 1 and living <= each.names and "V" not in each.names:
                warn(f"'{each}' adds up everyone but the vaccinated, V. For all the living, use N.")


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
                    f"In flow '{flow.name}', '{each}' sets each stratum's own {count} against one "
                    f"number. For the sum over strata, which `when` uses, write total({count})."
                )


def _transposed(contacts: np.ndarray, sizes: np.ndarray) -> None:
    """The contacts of one group with another, in all, are those of the other with it."""

    def imbalance(matrix: np.ndarray) -> float:
        met = sizes[:, None] * matrix * (1 - np.eye(len(sizes)))
        return abs(met - met.T).sum() / max(2 * met.sum(), 1e-300)

    if (given := imbalance(contacts)) > max(0.05, 2 * (turned := imbalance(contacts.T))):
        warn(
            f"The contact matrix looks transposed: groups disagree by {given:.0%} on how often "
            f"they meet, and by {turned:.0%} if it is turned. Row i must hold the contacts of one "
            "person of i."
        )


def high_rates(system: System, declared: Model) -> None:
    """Rates that look like rates per year."""
    model, (_, scope, terms) = system.model, first_day(system)
    stages = {name: stay.nearest_stages for name, stay in declared.durations}
    values: Iterator[Any] = iter(terms)
    found = {}
    for flow in model.flows:
        rate, *others = (next(values) for _ in flow.expressions)
        if flow.source not in model.people or isinstance(flow, Dose) or not visible(flow.name):
            continue
        if not isinstance(flow, Infection):
            rate = np.max(rate) / stages.get(visible(flow.ends[0]), 1)
            rate = rate if rate < _AT_ONCE else 0
        elif all(who in model.people for who, _ in flow.by):
            over, *weights = others
            crowd = np.divide(scope["N"], np.where(over > 0, over, np.inf))
            met = scope[CONTACTS].sum((0, 2)) if CONTACTS in scope else 1
            rate = np.max(rate * crowd * met) * max(map(np.max, weights))
        else:
            continue
        if rate > _HIGH_RATE:
            given = [f"{n} = {np.max(scope[n]):g}" for n in sorted(flow.rate.names) if n[0] != "_"]
            found[visible(flow.name)] = ", with ".join([f"{rate:.3g} a day", *given[:3]])
    for name, rate in found.items():
        warn(f"Flow '{name}' comes to {rate}. {PER_YEAR}")
