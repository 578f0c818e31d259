"""What a report says about the model itself."""

import functools
import re
from collections.abc import Mapping, Sized
from typing import Any

from epimodels import Calendar, Flow, Infection, Model, Parameter, Setup
from epimodels.catalogue.parameter_kinds import INFECTIOUS_CONTACTS
from epimodels.display.diagram import diagram_size, flow_diagram, legible
from epimodels.display.equations import equations_html, strata_entered
from epimodels.display.notebook import is_implied, model_notes
from epimodels.support.errors import listed
from epimodels.translation import formatted, spanned, tr
from surto.report.page import Figure, Html, Section, Table

_MOST_SHOWN = 12


def r0_sentence(model: Model, summary: dict[str, Any]) -> str:
    if summary["r0"] is None:
        return str(summary["r0_note"])
    sentence = tr(
        "R0 is {r0:.3g}, the spectral radius of the next-generation matrix", r0=summary["r0"]
    )
    if "places" in summary.get("scenario", ()):
        sentence += tr(" of all places together")
    if model.strains:
        sentence += tr(", for the strain that spreads best")
    if any(isinstance(f, Infection) and f.source not in model.hosts for f in model.flows):
        sentence += tr("; with a vector, that is the square root of the human-to-human number")
    space = summary.get("scenario", {}).get("space", {}).get("kind", "mixed")
    if space == "groups":
        sentence += tr(". That is by the groups' contact matrices; their clustering is not counted")
    elif space != "mixed":
        sentence += tr(". That is with everyone mixing at these rates; the space is not counted")
    return sentence + "."


def _value(value: object) -> object:
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, Calendar):
        periods = listed(spanned(a, b) if a != b else formatted(a) for a, b in value.periods)
        return tr("1 on {periods}", periods=periods)
    if isinstance(value, Mapping) and len(value) <= _MOST_SHOWN:
        return listed(f"{key}: {formatted(_value(each))}" for key, each in value.items())
    return tr("{count:,} values", count=len(value)) if isinstance(value, Sized) else str(value)


def model_section(setup: Setup) -> Section:
    model = setup.model
    flows = [
        [f.name, f.source or tr("birth"), _target(f), _rate(f) + _noise(f)] for f in model.flows
    ]
    parameters = []
    for name, value in setup.resolved_parameters.items():
        if name in setup.parameters or not (is_implied(model, name) or _is_replaced(setup, name)):
            parameters.append([name, _value(value), *_unit_and_meaning(setup, name)])
    of = tr(" of “{model}”", model=model.name) * (model.name != "model")
    left_out = tr(", with no travel, strata or intervention") if _is_extended(setup) else ""
    return Section(
        tr("The model"),
        [
            Figure(
                tr(
                    "The flows{of}, with their rates per person per day. The infectious are red.",
                    of=of,
                ),
                functools.partial(flow_diagram, model),
                diagram_size(model),
            ),
            Html(
                tr("The equations{of}{left_out}.", of=of, left_out=left_out),
                functools.partial(equations_html, legible(model)),
            ),
            *model_notes(model),
            Table(
                tr("Flows"),
                [tr("Flow"), tr("From"), tr("To"), tr("Rate per person per day")],
                flows,
                folded=True,
            ),
            Table(
                tr("Parameters"),
                [tr("Parameter"), tr("Value"), tr("Unit"), tr("Meaning")],
                parameters,
                folded=True,
            ),
        ],
    )


def _is_replaced(setup: Setup, name: str) -> bool:
    """Whether every strain has a value of its own, and none of those names this one."""
    if not (strains := setup.model.strains):
        return False
    copies = [f"{name}_{strain}" for strain in strains.names]
    is_named = any(re.search(rf"\b{name}\b", str(each)) for each in setup.parameters.values())
    return setup.parameters.keys() >= {*copies} and not is_named


def _unit_and_meaning(setup: Setup, name: str) -> tuple[str, str]:
    model, (common, _, strain) = setup.model, name.rpartition("_")
    if model.strains and is_implied(model, name) and strain in model.strains.names and common:
        unit, meaning = _unit_and_meaning(setup, common)
        return unit, tr("{meaning}, for strain {strain}", meaning=meaning or common, strain=strain)
    about = model.parameters.get(name, Parameter())
    counts_contacts = setup.grouping or (setup.strata and setup.strata.has_contacts)
    if about.meaning == INFECTIOUS_CONTACTS and counts_contacts:
        return tr("1/contact"), tr("transmission in one contact")
    return tr(about.unit), tr(about.meaning)


def _is_extended(setup: Setup) -> bool:
    return bool(setup.region or setup.stratification or setup.interventions)


def _target(flow: Flow) -> str:
    moves = ", ".join(f"{old} → {new}".strip() for old, new in strata_entered(flow))
    return (flow.target or tr("death")) + (f" ({moves})" if moves else "")


def _noise(flow: Flow) -> str:
    return tr(", with noise {noise}", noise=flow.noise) if flow.noise else ""


def _rate(flow: Flow) -> str:
    if not isinstance(flow, Infection):
        return str(flow.rate) + ("" if flow.source else tr(" (in all)"))
    terms = [who if str(weight) == "1" else f"({weight}) × {who}" for who, weight in flow.by]
    return f"({flow.rate}) × ({' + '.join(terms)}) / ({flow.over})"
