"""Warns of what is allowed, but is seldom what was meant."""

import ast
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from epimodels.expansion.discontinuities import Abrupt, Daily
from epimodels.expansion.draft import Draft
from epimodels.expansion.traits import trait_name
from epimodels.expansion.values import reached
from epimodels.language.expressions import (
    Expression,
    is_total,
    names_in,
    operands,
    parse,
)
from epimodels.language.flows import Dose, Infection, visible
from epimodels.language.model import Model
from epimodels.support.errors import listed, warn
from epimodels.system.mixing import CONTACTS
from epimodels.system.strata_mistakes import check_strata
from epimodels.system.system import System
from epimodels.system.validation import first_day
from epimodels.translation import formatted, marked, tr

# A day. Plain rates far above these stand for "at once", and not for rates per year.
_HIGH_RATE, _AT_ONCE = 50, 5000
TOO_LATE = marked("Check its `start`, or run more `days`.")
PER_YEAR = marked("Rates are per person per day: if this one is per year, divide it by 365.")


def check_setup(system: System, draft: Draft) -> None:
    """The slips that show in a setup."""
    counts, scope, terms = first_day(system)
    # As written, before comparisons with time took names of their own.
    formulas = {n: parse(f.text) for n, f in system.formulas if not isinstance(f, Abrupt | Daily)}
    _idle_interventions(draft, scope)
    _year_day(draft, scope, formulas)
    _head_counts(draft, system.model, formulas)
    _doubtful_cases(system.model)
    strains_left_out(
        draft.declared,
        draft.changed,
        lambda name: reached([name], draft.values.formulas),
        tr("changes during the run"),
    )
    _forgotten_strains(draft)
    _traits_of_nobody(system)
    check_strata(system, draft, formulas, (counts, scope, terms))


def _idle_interventions(draft: Draft, scope: Mapping[str, Any]) -> None:
    days = draft.values.days
    for kind, start, end in draft.spans:
        if (first := np.min(scope[start])) >= days:
            warn(
                tr(
                    "A {kind} begins on day {first:g}, but the run ends on the morning of day "
                    "{days}, so it does nothing. {too_late}",
                    kind=kind,
                    first=first,
                    days=days,
                    too_late=tr(TOO_LATE),
                )
            )
        elif (last := np.max(scope[end or start])) < 0 or (end and last == 0):
            warn(
                tr(
                    "A {kind} is over by day {last:g}, before the run begins, so it does nothing. "
                    "Check its dates, and the run's `start`.",
                    kind=kind,
                    last=last,
                )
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
            tr(
                "year_day counts on past New Year, on day {to_new_year}, so what depends on it "
                "will not come round again. For the same dates in every year, use day_of_year.",
                to_new_year=to_new_year,
            )
        )


def _doubtful_cases(model: Model) -> None:
    for name in {visible(flow.name): 0 for flow in model.disease.doubtful if flow.case is None}:
        taken = (
            tr("counted as cases") if name in model.disease.cases else tr("not counted as cases")
        )
        warn(
            tr(
                "Those who take flow '{name}' never infect anyone, and are {taken}. Settle that "
                "with case = true for a mild infection, or case = false for tracing and the like.",
                name=name,
                taken=taken,
            )
        )
    for name in {visible(flow.name): 0 for flow in model.disease.overtaken if flow.case is None}:
        warn(
            tr(
                "Flow '{name}' is taken for a strain of the disease, in the cases, the peak and "
                "R0. Settle that with case = true for a strain, or case = false for awareness and "
                "the like.",
                name=name,
            )
        )


def strains_left_out(
    model: Model, varied: Collection[str], sources: Callable[[str], set[str]], how: str
) -> None:
    """A strain with a value of its own does not follow the common one."""
    for name in dict.fromkeys(varied):
        for own, about in model.parameters.items():
            is_copy = own.startswith(f"{name}_") and str(about.default) == name
            if is_copy and own not in varied and name not in sources(own):
                warn(
                    tr(
                        "{name} {how}, but {own} has a value of its own, and does not follow. "
                        'Write it as a multiple, such as "1.5 * {name}", or change it too.',
                        name=name,
                        how=how,
                        own=own,
                    )
                )


def _forgotten_strains(draft: Draft) -> None:
    """A compartment that all strains share keeps no record of past infections."""
    model = draft.declared
    if model.strains is None:
        return
    copies = {copy for name, own in model.strains.copies.items() for copy in own if copy != name}
    # A move back to the susceptible, whom the first infection takes, is meant to forget.
    at_risk = {f.source for f in model.disease.infections} - {model.disease.infections[0].source}
    at_risk, copies = at_risk - copies, copies - {*model.infected}
    doses = [[*map(visible, flow.ends)] for flow in draft.model.flows if isinstance(flow, Dose)]
    for source, target in [ends for ends in doses if ends[0] in copies and ends[1] in at_risk][:1]:
        warn(
            tr(
                "Those who pass from {source} to {target} lose their record of past strains, and "
                "can catch them again. To keep it, make the vaccinated a stratum, entered by "
                "`moves`.",
                source=source,
                target=target,
            )
        )


def _traits_of_nobody(system: System) -> None:
    """Where an expression is no one person's, a trait in it stands for its mean."""
    model, formulas, found = system.model, dict(system.formulas), dict[str, Any]()
    hidden = {name for table in system.traits for name in table}
    for flow in model.flows if hidden else ():
        shared = [flow.over] if isinstance(flow, Infection) else []
        shared += [] if flow.source in model.hosts else [flow.rate]
        shared += [w for who, w in getattr(flow, "by", ()) if who not in model.hosts]
        names = [name for each in shared for name in each.names]
        used = reached([name for each in flow.expressions for name in each.names], formulas)
        for each in [*flow.expressions, *(formulas[name] for name in used & formulas.keys())]:
            names += [n for node in ast.walk(each.tree) if is_total(node) for n in names_in(node)]  # type: ignore[arg-type]
        found |= dict.fromkeys(sorted(reached(names, formulas) & hidden), visible(flow.name))
    for trait, flow_name in found.items():
        warn(
            tr(
                "Flow '{flow_name}' names the trait {trait} where it is no one person's, so its "
                "mean stands there. For people to differ, name it in a host's rate or weight.",
                flow_name=flow_name,
                trait=trait_name(trait),
            )
        )


def _head_counts(draft: Draft, model: Model, formulas: Mapping[str, Expression]) -> None:
    """Totals that hold what is not people, or miss some who are."""
    declared = draft.declared
    own = [each for flow in declared.flows for each in flow.expressions]
    used = reached([name for each in own for name in each.names], formulas)
    totals = {"N", *(group.name for group in declared.populations if group.is_host)}
    if used & totals and (among := {*map(visible, {*model.hosts} - {*model.people})}):
        warn(
            tr(
                "{names} is a reservoir, but counts in N with the hosts. Name it in the model's "
                "`reservoirs`.",
                names=listed(sorted(among)),
            )
        )
    if "V" in model.parts and "V" not in declared.parts:
        living = {*map(visible, model.living(model.population_of("V")))} - {"V"}
        living -= model.disease.reservoirs
        for each in [*own, *(formulas[name] for name in sorted(used & formulas.keys()))]:
            if len(living) > 1 and living <= each.names and "V" not in each.names:
                warn(
                    tr(
                        "'{each}' adds up everyone but the vaccinated, V. For all the living, use "
                        "N.",
                        each=each,
                    )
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
            given = [
                f"{n} = {formatted(np.max(scope[n]), 'g')}"
                for n in sorted(flow.rate.names)
                if n[0] != "_"
            ]
            found[visible(flow.name)] = tr(", with ").join(
                [tr("{rate:.3g} a day", rate=rate), *given[:3]]
            )
    for name, rate in found.items():
        warn(
            tr(
                "Flow '{name}' comes to {rate}. {per_year}",
                name=name,
                rate=rate,
                per_year=tr(PER_YEAR),
            )
        )
