import itertools
import re
from xml.etree import ElementTree

import pytest

from epimodels import Fixed, Flow, Infection, Model, Parameter, catalogue
from epimodels.display import flow_diagram, latex
from epimodels.display.equations import equations_html
from epimodels.display.notation import TEX


def test_the_equations_of_sir():
    assert latex(catalogue.sir).splitlines()[1:-1] == [
        r"\frac{dS}{dt} &= - {\beta}\,\frac{S\,I}{N} \\",
        r"\frac{dI}{dt} &= {\beta}\,\frac{S\,I}{N} - {\gamma}\,I \\",
        r"\frac{dR}{dt} &= {\gamma}\,I \\",
        "N &= S + I + R",
    ]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("a - (b - c)", "a - (b - c)"),
        ("a + (b - c)", "a + b - c"),
        ("1 * (a + b) * c", r"(a + b)\,c"),
        ("(a * b) ** (c + 1)", r"{(a\,b)}^{c + 1}"),
        ("(-a) ** 2", "{( - a)}^{2}"),
        ("2 * (3 * a)", r"2 \cdot 3\,a"),
        ("mu_h * lambda / 2e-7", r"\frac{{\mu}_{h}\,{\lambda}}{2 \times {10}^{-7}}"),
        ("max(t >= 3, case_rate)", r"\mathrm{max}((t \geq 3) , \mathrm{case\_rate})"),
    ],
)
def test_brackets_keep_the_meaning(expression, expected):
    assert re.sub(r"\\left|\\right", "", TEX(expression)) == expected


@pytest.mark.parametrize("name", ["seirs", "pinho_dengue", "zhao_yellow_fever"])
def test_every_compartment_is_shown_and_no_labels_collide(name):
    model = catalogue.get(name)
    page = ElementTree.fromstring(f"<p>{equations_html(model).replace('<wbr>', '')}</p>")
    slopes = ["".join(line[0].itertext()) for line in page]
    assert slopes[:-1] == [f"d{compartment}dt=" for compartment in model.compartments]
    ax = flow_diagram(model)
    ax.figure.canvas.draw()
    assert len(ax.texts) == len(model.compartments) + len(model.flows)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_notebook_shows_users_text_as_text():
    model = Model(
        Infection("Suscetíveis", "I", "contágio * (t < 9)", by="I"),
        Flow("I", "R", "sqrt(a__b_)"),
        parameters={"contágio": Parameter(1, "<script>", range=(0, 2))},
        name="<b>mine",
    )
    page = model.with_durations(I=Fixed(4))._repr_html_()
    assert "The stay in I is fixed, not exponential; its mean is 4 days." in page
    assert "<script>" not in page and "<b>" not in page
    assert "&lt;script&gt;" in page and "0 to 2" in page and "image/png" in page
