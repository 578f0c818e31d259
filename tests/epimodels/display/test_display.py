import itertools
import re
from xml.etree import ElementTree

import pytest

from epimodels import (
    Birth,
    Death,
    Fixed,
    Flow,
    Infection,
    Model,
    Parameter,
    catalogue,
    with_strains,
)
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


MOVING = Model(
    Infection("S", "I", "beta", by="I", noise="sigma"),
    Flow("I", "R", "gamma"),
    Flow("R", "S", "omega", to_stratum="<b>$_"),
    Flow("I", "I", "calm", to_stratum={"high": "low"}),
)


def test_the_equations_show_strata_and_noise():
    lines = re.sub(r"\\left|\\right|\\,", "", latex(MOVING)).splitlines()
    assert r"[{\omega}R]_{ \to \text{\textless{}b\textgreater{}\$\_}}" in lines[1]
    assert lines[2] == (
        r"\frac{dI}{dt} &= {\beta}\frac{SI}{N}\mathrm{noise}({\sigma})"
        r" + [\mathrm{calm}I]_{\text{high} \to \text{low}} - {\gamma}I - \mathrm{calm}I \\"
    )
    page = ElementTree.fromstring(f"<p>{equations_html(MOVING).replace('<wbr>', '')}</p>")
    assert [text.text for text in page.iter("mtext")] == ["<b>$_", "high", "low"]


@pytest.mark.parametrize(
    ("model", "shown"),
    [
        (MOVING, "high → low"),
        (with_strains(catalogue.sir, 2, cross_protection=30), "R_2\nprotected"),
        (catalogue.dengue_serotypes_vector, "Iv"),
        (
            Model(
                Infection("S", "I", 1, by=["W", "X"]),
                *(flow for c in "WX" for flow in (Birth(c, "I"), Death(c, "delta"))),
                reservoirs=["W", "X"],
            ),
            "X",
        ),
    ],
    ids=["strata", "two strains", "four strains", "reservoirs"],
)
def test_strata_strains_and_reservoirs_are_drawn_legibly(model, shown):
    ax = flow_diagram(model)
    ax.figure.canvas.draw()
    assert any(shown in text.get_text() for text in ax.texts)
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
