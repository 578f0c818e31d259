"""What a notebook shows for a model."""

import functools
import html
import math

import pandas as pd

from epimodels.display.diagram import diagram_size, flow_diagram
from epimodels.display.equations import equations_html
from epimodels.display.plots import data_uri
from epimodels.language.dwell_times import Erlang
from epimodels.language.model import Model, Parameter


def model_html(model: Model) -> str:
    """Its flow diagram, its equations and its parameters."""
    picture = data_uri(functools.partial(flow_diagram, model), diagram_size(model), dpi=130)
    rows = []
    for name in dict.fromkeys([*model.parameters, *model.free_names]):
        about = model.parameters.get(name, Parameter())
        default = "" if about.default is None else str(about.default)
        rows.append([name, default, about.unit, span(about), about.meaning, about.source])
    table = pd.DataFrame(
        rows, columns=["Parameter", "Default", "Unit", "Range", "Meaning", "Source"]
    )
    return (
        f"<h4>{html.escape(model.name)}</h4>"
        f'<img src="{picture}" alt="Flow diagram" style="width:100%;max-width:44em">'
        f"<p>{equations_html(model)}</p>"
        + "".join(f"<p>{html.escape(note)}</p>" for note in duration_notes(model))
        + (table.loc[:, (table != "").any()].to_html(index=False, border=0) if rows else "")
    )


def span(parameter: Parameter) -> str:
    """The values that a parameter may take, in words."""
    low, high = parameter.range
    if high < math.inf:
        return f"{low:g} to {high:g}" if low > -math.inf else f"up to {high:g}"
    return f"{low:g} or more" if low > -math.inf else ""


def duration_notes(model: Model) -> list[str]:
    """What the equations leave out."""
    notes = []
    for name, stay in model.durations:
        law = type(stay).__name__
        law = f"{law} in {stay.stages} stages" if isinstance(stay, Erlang) else law.lower()
        mean = "as written" if stay.mean is None else f"{stay.mean} days"
        notes.append(f"The stay in {name} is {law}, not exponential; its mean is {mean}.")
    return notes
