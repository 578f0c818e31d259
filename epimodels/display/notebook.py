"""What a notebook shows for a model, and for what is found with one."""

import functools
import html
import math
from collections.abc import Callable

import pandas as pd

from epimodels.display.diagram import diagram_size, flow_diagram, legible
from epimodels.display.equations import equations_html
from epimodels.display.plots import FIGURE_SIZE, data_uri
from epimodels.language.model import Model, Parameter
from epimodels.support.errors import listed
from epimodels.translation import formatted, marked, rounded, tr

_LAWS = {
    "Erlang": marked("Erlang in {stages} stages"),
    "Fixed": marked("fixed"),
    "Gamma": marked("gamma"),
    "Lognormal": marked("lognormal"),
    "Tabulated": marked("tabulated"),
    "Uniform": marked("uniform"),
}


def card(heading: str, text: str, draw: Callable[..., object] | None, *tables: pd.DataFrame) -> str:
    """The answer in words, what `draw(ax=...)` draws, and any tables that have rows."""
    parts = [f"<p><b>{html.escape(heading)}</b> {html.escape(text)}</p>"]
    if draw:
        picture, name = data_uri(draw, FIGURE_SIZE, dpi=90), html.escape(heading)
        parts.append(f'<img src="{picture}" alt="{name}" style="max-width:100%">')
    shown = (
        table.to_html(float_format=rounded, na_rep="", max_rows=40)
        for table in tables
        if len(table)
    )
    return "".join([*parts, *shown])


def model_html(model: Model) -> str:
    """Its flow diagram, its equations and its parameters."""
    picture = data_uri(functools.partial(flow_diagram, model), diagram_size(model), dpi=130)
    rows = []
    names = dict.fromkeys([*model.parameters, *model.free_names])
    for name in (name for name in names if not is_implied(model, name)):
        about = model.parameters.get(name, Parameter())
        default = "" if about.default is None else str(about.default)
        rows.append([name, default, about.unit, span(about), about.meaning, about.source])
    table = pd.DataFrame(
        rows, columns=["Parameter", "Default", "Unit", "Range", "Meaning", "Source"]
    )
    return (
        f"<h4>{html.escape(model.name)}</h4>"
        f'<img src="{picture}" alt="Flow diagram" style="width:100%;max-width:44em">'
        f"<p>{equations_html(legible(model))}</p>"
        + "".join(f"<p>{html.escape(note)}</p>" for note in model_notes(model))
        + (table.loc[:, (table != "").any()].to_html(index=False, border=0) if rows else "")
    )


def span(parameter: Parameter) -> str:
    """The values that a parameter may take, in words."""
    low, high = parameter.range
    if high < math.inf:
        return f"{low:g} to {high:g}" if low > -math.inf else f"up to {high:g}"
    return f"{low:g} or more" if low > -math.inf else ""


def is_implied(model: Model, parameter: str) -> bool:
    """Whether the strains added it, as a compartment's sum or as one strain's own value."""
    if not model.strains or parameter in model.strains.original.parameters:
        return False
    return parameter in model.parameters


def _number_or_text(value: object) -> str:
    try:
        return formatted(float(str(value)), "g")
    except ValueError:
        return str(value)


def model_notes(model: Model) -> list[str]:
    """What the equations leave out."""
    notes = ["".join(map(str, model.strains.description))] if model.strains else []
    if legible(model) is not model:
        notes[0] += tr(" The diagram and equations are those of one strain.")
    if any(flow.to_stratum for flow in model.flows):
        notes.append(
            tr("An arrow at the foot of a term shows the stratum that those people enter.")
        )
    if any(flow.noise for flow in model.flows):
        notes.append(
            tr(
                "Each flow's noise is gamma white noise of its own, with mean 1 and the intensity "
                "shown. Only random engines draw it."
            )
        )
    alike: dict[object, list[str]] = {}
    for name, stay in model.durations:
        alike.setdefault(stay if model.strains else name, []).append(name)
    for names in alike.values():
        name, stay = listed(names, 4), dict(model.durations)[names[0]]
        kind = next((c.__name__ for c in type(stay).__mro__ if c.__name__ in _LAWS), "")
        law = tr(_LAWS.get(kind, type(stay).__name__.lower()), stages=getattr(stay, "stages", None))
        mean = (
            tr("as written")
            if stay.mean is None
            else tr("{mean} days", mean=_number_or_text(stay.mean))
        )
        notes.append(
            tr(
                "The stay in {name} is {law}, not exponential; its mean is {mean}.",
                name=name,
                law=law,
                mean=mean,
            )
        )
    return notes
