"""Reports in Portuguese, with their plots."""

import html
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import surto
from epimodels import InputError

pytestmark = pytest.mark.thorough

TABNET = Path(__file__).parents[2] / "docs" / "dengue.csv"
ENGLISH = re.compile(
    r"\b(the|of|and|with|to|in|by|is|strain|days?|runs?|weeks?|Jan|Feb|Apr|May)\b", re.I
)
ENGLISH_FIGURES = re.compile(r"\b0\.\d|\d\.\d{1,2}\b|\d,\d{3},\d|\d{4}-\d\d-\d\d")
STRAINS = """
days = 28
parameters = { r_a = 0.25, r_b = 0.26 }
initial = { S = 10000, I_a = 10, I_b = 10 }
strata = { names = ["0-19", "20+"] }

[model]
strains = { names = ["a", "b"] }
flows = [
  { name = "contagio", from = "S", to = "I", rate = "r", by = "I" },
  { name = "cura", from = "I", to = "R", rate = "1 / 5" },
]

[[observe]]
file = "casos.csv"
time = "dia"
column = "casos"
by_stratum = "idade"
of = "contagio"
"""


@pytest.fixture
def read(command, monkeypatch):
    """Runs a command, and gives all that its report says in text and in pictures."""
    drawn, save = [], Figure.savefig

    def saved(figure, *arguments, **keywords):
        save(figure, *arguments, **keywords)
        drawn.extend(text.get_text() for text in figure.findobj(Text) if text.get_visible())

    def words(*arguments, **changes):
        done = command(*arguments, language="pt", **changes)
        assert done.exit_code == 0
        page = (done.out / "report.html").read_text("utf-8")
        assert '<html lang="pt-BR">' in page and drawn
        page = re.sub(r"<(style|script|pre|math|svg|footer)\b.*?</\1>", "", page, flags=re.DOTALL)
        lines = [*html.unescape(re.sub("<[^>]*>", "\n", page)).split("\n"), *drawn]
        prose = [line for line in lines if line.strip() and "$" not in line]
        assert [line for line in prose if ENGLISH.search(line)] == []
        assert [line for line in prose if ENGLISH_FIGURES.search(line)] == []
        return done, "\n".join(prose)

    monkeypatch.setattr(Figure, "savefig", saved)
    return words


@pytest.mark.parametrize(
    ("verb", "kind"),
    [("run", "vaccination"), ("run", "places"), ("fit", "fit"), ("compare", "network")],
)
def test_a_starters_report_is_in_portuguese(read, tmp_path, verb, kind):
    done, _ = read(verb, surto.new(tmp_path / kind))
    assert done.summary.get("verdict", "agree") in ("agree", "differ", "undecided")


def test_a_forecast_has_its_notes_and_warnings_in_portuguese_and_its_tables_unchanged(
    read, command
):
    done, text = read("forecast", TABNET, particles=200)
    assert done.summary["warnings"] and "03/05/2025" in text
    table = (done.out / "forecast.csv").read_bytes()
    in_english = command("forecast", TABNET, particles=200)
    assert (in_english.out / "forecast.csv").read_bytes() == table
    assert "sharp fall" in in_english.summary["warnings"][0]


def test_a_model_of_ones_own_with_strains_and_ages_is_forecast_in_portuguese(read, tmp_path):
    rows = (f"{7 * n},{age},{20 + 9 * n}" for n in range(1, 5) for age in ("0-19", "20+"))
    (tmp_path / "casos.csv").write_text("\n".join(["dia,idade,casos", *rows]))
    (tmp_path / "cepas.toml").write_text(STRAINS)
    _, text = read("forecast", tmp_path / "cepas.toml")
    assert "O seu modelo, sozinho" in text and "Grupo a grupo" in text and "mapa" not in text
    _, text = read("run", tmp_path / "cepas.toml")
    assert "r, para a cepa b" in text


def test_an_unknown_language_is_refused():
    with pytest.raises(InputError, match=r"unknown language 'pt-BR'\. Choose from: en, pt"):
        surto.example("school", {"language": "pt-BR"})
