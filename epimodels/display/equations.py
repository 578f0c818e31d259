"""A model's differential equations, written out from its flows."""

import re

from epimodels.display.notation import MATHML, TEX, Notation
from epimodels.language.flows import Flow, Infection
from epimodels.language.model import Model
from epimodels.translation import tr


def hazard(model: Model, flow: Flow, times: str = "1") -> str:
    """The flow's rate per person as an expression, `times` the number at risk."""
    text = f"({flow.rate}) * {times}"
    if isinstance(flow, Infection):
        pressure = " + ".join(f"({weight}) * {who}" for who, weight in flow.by)
        text = f"({flow.rate}) * ({times} * ({pressure}) / ({flow.over}))"
    groups = [model.population_of(flow.ends[0])]
    if flow.ends[0] in model.reservoirs:
        groups = [group for group in model.populations if group.is_host]
    return re.sub(r"\bN\b", f"({' + '.join(group.name for group in groups)})", text)


def strata_entered(flow: Flow) -> list[tuple[str, str]]:
    """Each stratum that the flow leads from, or "" for any, and the one that it leads to."""
    return [
        (old or "", tr("all strata") if new == "*" else new) for old, new in flow.to_stratum or ()
    ]


def _term(flow: Flow, text: str, write: Notation, is_gain: bool) -> str:
    """What a flow adds to its target, or takes from its source."""
    moves = strata_entered(flow) if is_gain else []
    term = write(text) if is_gain and not flow.noise else write.factor(text)
    if flow.noise:
        term += write.gap + write.word("noise") + write.brackets % write(str(flow.noise))
    if moves:
        arrows = [
            (old and write.text(old)) + write.sign("→") + write.text(new) for old, new in moves
        ]
        term = write.marked % (term, write.sign(",").join(arrows))
    return write.sign("+" if is_gain else "-") + term


def _lines(model: Model, write: Notation) -> list[list[str]]:
    """Each equation's left side and terms; then the totals that they name."""
    lines, flows = [], {f: hazard(model, f, f.source or "1") for f in model.flows}
    for name in model.compartments:
        slope = write.fraction % (write.word("d") + write.symbol(name), write("d") + write("t"))
        gains = [_term(f, text, write, True) for f, text in flows.items() if f.target == name]
        losses = [_term(f, text, write, False) for f, text in flows.items() if f.source == name]
        first, *rest = gains + losses or [write("0")]
        lines.append([slope, first.removeprefix(write.sign("+")), *rest])
    totals = {group.name: model.living(group) for group in model.populations}
    for total, names in {**totals, **(model.strains.copies if model.strains else {})}.items():
        if any(re.search(rf"\b{total}\b", text) for text in flows.values()):
            members = [write.symbol(name) for name in names] or [write("0")]
            added = [write.sign("+") + member for member in members[1:]]
            lines.append([write.symbol(total), members[0], *added])
    return lines


def latex(model: Model) -> str:
    """Write a model's differential equations in LaTeX, to paste into a paper.

    Args:
        model: The `Model` to write. One with strains is written whole.

    Returns:
        The text of an `aligned` environment.
    """
    rows = [f"{left} &= {''.join(terms).strip()}" for left, *terms in _lines(model, TEX)]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def equations_html(model: Model) -> str:
    """In MathML, which browsers set unaided. Each term stands alone, so that lines can wrap."""

    def math(content: str) -> str:
        return f'<math displaystyle="true">{content}</math>'

    rows = [
        math(left + MATHML.sign("="))
        # An empty row before a sign keeps its space on both sides.
        + "<wbr>".join(math("<mrow></mrow>" * (i > 0) + term) for i, term in enumerate(terms))
        for left, *terms in _lines(model, MATHML)
    ]
    style = "display:block;padding:.35em 0 .35em 3em;text-indent:-3em;overflow:auto hidden"
    return "".join(f'<span style="{style}">{row}</span>' for row in rows)
