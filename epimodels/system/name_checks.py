"""Finds names that have no value, and values that nothing uses."""

import re
from collections.abc import Collection, Iterable, Mapping

from epimodels.expansion.draft import Draft
from epimodels.expansion.traits import tables_in, trait_name
from epimodels.expansion.values import SIZES, reached
from epimodels.interventions.tracing import outputs
from epimodels.language.expressions import Expression
from epimodels.language.model import Model
from epimodels.support.errors import InputError, listed, suggestion
from epimodels.system.quantities import initial_key


def named_by(given: Mapping[str, object], names: Iterable[str]) -> set[str]:
    """Those of the `given` that the values of these names mention, at any remove."""
    found: set[str] = set()
    waiting = [given.get(name) for name in names]
    while waiting:
        if isinstance(value := waiting.pop(), Mapping):
            waiting += value.values()
        elif isinstance(value, str | Expression):
            new = {*re.findall(r"\w+", str(value))} & given.keys() - found
            found |= new
            waiting += map(given.get, new)
    return found


def check_references(
    declared: Model,
    model: Model,
    draft: Draft,
    given: Collection[str],
    supplied: Collection[str],
    columns: Collection[str],
) -> None:
    """`model` is `declared`, expanded. Users set the `given`; travel reads the `supplied`."""
    values, formulas = draft.values, draft.values.formulas
    starts = {initial_key(name): name for name in model.parts}
    hidden = [name for name in formulas if name.startswith("_")]
    conditions = [name for each in draft.plan.conditions for name in each.names]
    lasting = [*declared.free_names, *model.free_names, *supplied, *conditions]
    used = reached([*lasting, *starts, *hidden], formulas)
    unused = [name for name in given if name not in used]
    known = [name for name in (*values.numbers, *formulas) if name[0] != "_" and name not in starts]
    known += [*sorted(model.state_names), "t", *columns]
    users = [(f"flow '{model.visible(f.name)}'", e) for f in model.flows for e in f.expressions]
    users += [(f"initial {starts[k]}" if k in starts else k, e) for k, e in formulas.items()]
    users += [("condition", each) for each in draft.plan.conditions]
    for user, expression in users:
        allowed = [*known, *(model.counted if user == "condition" else ())]
        for name in sorted(expression.names):
            if name not in allowed and name not in values:
                if name in outputs(draft.plan):
                    raise InputError(
                        f"'{name}' in '{expression}' is a result, which no rate or condition can "
                        "name. Use a compartment; or in a condition, a flow."
                    )
                hint = suggestion(name, unused or allowed)
                raise InputError(
                    ("" if user.startswith(("_", "flow ''")) else f"{user}: ")
                    + f"'{name}' in '{expression}' has no value. "
                    + (f"{hint} If not, add" if hint.endswith("?") else "Add")
                    + " it to the parameters."
                )
    for name in unused:
        if name in (trait_name(hidden) for table in tables_in(values) for hidden in table):
            raise InputError(f"no rate uses the trait '{name}'. Name it in one, or in a weight.")
        if name not in declared.parameters:
            options = sorted(
                n for n in used - model.state_names if n.isidentifier() and n[0] != "_"
            )
            raise InputError(f"the model has no parameter '{name}'. {suggestion(name, options)}")
    for name in draft.changed:
        if name not in used:
            raise InputError(f"no rate uses '{name}', so changing it would do nothing.")
    for each in draft.plan.drifts:
        if each.parameter in reached(starts, formulas) - reached(lasting, formulas):
            raise InputError(f"'{each.parameter}' only sets day 0, so its drift would do nothing.")
    for key, name in starts.items():
        if changing := reached([key], formulas) & model.state_names:
            raise InputError(
                f"initial {name} refers to {listed(sorted(changing))}, which the initial "
                'values decide. Use a parameter, as in S = "people - seeds".'
            )
    _check_traits(draft, starts)
    drifting = {each.factor: each.parameter for each in draft.plan.drifts}
    for name, what in {**draft.steady, SIZES: "the strata's sizes"}.items():
        if changing := reached([name], formulas) & {"t", *model.state_names}:
            raise InputError(
                f"{what} cannot depend on {listed(sorted(changing))}. Use a parameter."
            )
        for factor in reached([name], formulas) & drifting.keys():
            raise InputError(f"{what} cannot drift with {drifting[factor]}. Use another parameter.")


def _check_traits(draft: Draft, starts: Mapping[str, str]) -> None:
    formulas = draft.values.formulas
    hidden = {name for table in tables_in(draft.values) for name in table}
    common = draft.steady | draft.shared | {SIZES: "the strata's sizes"}
    common |= {key: f"initial {name}" for key, name in starts.items()}
    common |= {layer.name: f"the layer '{layer.name}'" for layer in draft.plan.groups}
    common |= {n: "a condition" for each in draft.plan.conditions for n in each.names}
    for campaign in draft.plan.campaigns:
        common |= dict.fromkeys(filter(None, [campaign.doses, campaign.stock]), "a number of doses")
    for name, what in common.items():
        for trait in sorted(reached([name], formulas) & hidden):
            raise InputError(
                f"{what} is not one person's, so it cannot follow the trait "
                f"'{trait_name(trait)}'. Name that in a rate, or in a weight of `by`."
            )
