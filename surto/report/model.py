"""What a report says about the model itself."""

from typing import Any

from epimodels import Flow, Infection, Model, Parameter, Setup
from surto.report.page import Section, Table


def r0_sentence(model: Model, summary: dict[str, Any]) -> str:
    if summary["r0"] is None:
        return str(summary["r0_note"])
    sentence = f"R0 is {summary['r0']:.3g}, the spectral radius of the next-generation matrix"
    if model.hosts != model.compartments:
        sentence += "; with a vector, that is the square root of the human-to-human number"
    return sentence + "."


def _rate(flow: Flow) -> str:
    if not isinstance(flow, Infection):
        return str(flow.rate) + ("" if flow.source else " (in all)")
    terms = [who if str(weight) == "1" else f"({weight}) × {who}" for who, weight in flow.by]
    return f"({flow.rate}) × ({' + '.join(terms)}) / ({flow.over})"


def model_section(setup: Setup) -> Section:
    model = setup.model
    flows = [[f.name, f.source or "birth", f.target or "death", _rate(f)] for f in model.flows]
    parameters = []
    for name, value in setup.resolved_parameters.items():
        about = model.parameters.get(name, Parameter())
        shown = value if isinstance(value, int | float) else str(value)
        parameters.append([name, shown, about.unit, about.meaning])
    return Section(
        "The model",
        [
            Table("Flows", ["Flow", "From", "To", "Rate per person per day"], flows, folded=True),
            Table("Parameters", ["Parameter", "Value", "Unit", "Meaning"], parameters, folded=True),
        ],
    )
