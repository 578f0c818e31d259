"""What a report says about the model itself."""

import functools
from collections.abc import Mapping, Sized
from typing import Any

from epimodels import Calendar, Flow, Infection, Model, Parameter, Setup
from epimodels.display.diagram import diagram_size, flow_diagram, legible
from epimodels.display.equations import equations_html, strata_entered
from epimodels.display.notebook import is_implied, model_notes
from epimodels.support.errors import listed
from surto.report.page import Figure, Html, Section, Table

_MOST_SHOWN = 12


def r0_sentence(model: Model, summary: dict[str, Any]) -> str:
    if summary["r0"] is None:
        return str(summary["r0_note"])
    sentence = f"R0 is {summary['r0']:.3g}, the spectral radius of the next-generation matrix"
    if "places" in summary.get("scenario", ()):
        sentence += " of all places together"
    if any(isinstance(f, Infection) and f.source not in model.hosts for f in model.flows):
        sentence += "; with a vector, that is the square root of the human-to-human number"
    space = summary.get("scenario", {}).get("space", {}).get("kind", "mixed")
    if space == "groups":
        sentence += ". That is by the groups' contact matrices; their clustering is not counted"
    elif space != "mixed":
        sentence += ". That is with everyone mixing at these rates; the space is not counted"
    return sentence + "."


def _value(value: object) -> object:
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, Calendar):
        return "1 on " + listed(f"{a} to {b}" if a != b else a for a, b in value.periods)
    if isinstance(value, Mapping) and len(value) <= _MOST_SHOWN:
        return ", ".join(f"{key}: {_value(each)}" for key, each in value.items())
    return f"{len(value):,} values" if isinstance(value, Sized) else str(value)


def model_section(setup: Setup) -> Section:
    model = setup.model
    flows = [[f.name, f.source or "birth", _target(f), _rate(f) + _noise(f)] for f in model.flows]
    parameters = []
    for name, value in setup.resolved_parameters.items():
        about = model.parameters.get(name, Parameter())
        if name in setup.parameters or not is_implied(model, name):
            parameters.append([name, _value(value), about.unit, about.meaning])
    left_out = ", with no travel, strata or intervention" if _is_extended(setup) else ""
    return Section(
        "The model",
        [
            Figure(
                "Flows, with their rates per person per day. The infectious are red.",
                functools.partial(flow_diagram, model),
                diagram_size(model),
            ),
            Html(f"The equations{left_out}.", functools.partial(equations_html, legible(model))),
            *model_notes(model),
            Table("Flows", ["Flow", "From", "To", "Rate per person per day"], flows, folded=True),
            Table("Parameters", ["Parameter", "Value", "Unit", "Meaning"], parameters, folded=True),
        ],
    )


def _is_extended(setup: Setup) -> bool:
    return bool(setup.region or setup.stratification or setup.interventions)


def _target(flow: Flow) -> str:
    moves = ", ".join(f"{old} → {new}".strip() for old, new in strata_entered(flow))
    return (flow.target or "death") + (f" ({moves})" if moves else "")


def _noise(flow: Flow) -> str:
    return f", with noise {flow.noise}" if flow.noise else ""


def _rate(flow: Flow) -> str:
    if not isinstance(flow, Infection):
        return str(flow.rate) + ("" if flow.source else " (in all)")
    terms = [who if str(weight) == "1" else f"({weight}) × {who}" for who, weight in flow.by]
    return f"({flow.rate}) × ({' + '.join(terms)}) / ({flow.over})"
