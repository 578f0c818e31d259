import doctest
import importlib
import inspect
import re

import pytest

from surto.scenario.section import Section
from tools.manual import python_reference, scenario_reference
from tools.manual.examples import EXAMPLE, PAGES, ROOT, refreshed

PUBLIC = "epimodels", "agents", "agents.graphs", "agents.town", "metapop", "calibration", "surto"
ENTRIES = [each for page in PAGES for each in python_reference.entries(page.read_text("utf-8"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def words(text):
    """Random digits may differ between machines."""
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "0", text).split()


def documented():
    for entry in ENTRIES:
        yield entry.name, entry.load()
        yield from ((f"{entry.name}.{m}", getattr(entry.load(), m)) for m in entry.members)


@pytest.mark.thorough
# The page on households tells of this one.
@pytest.mark.filterwarnings("ignore:The ODE has no individuals:epimodels.ModelWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name_of
)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert words(refreshed(page)) == words(page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_every_public_name(name):
    module, shown = importlib.import_module(name), [entry.load() for entry in ENTRIES]
    things = {each: getattr(module, each) for each in module.__all__}
    assert [n for n, thing in things.items() if callable(thing) and thing not in shown] == []


def test_every_argument_is_described():
    lacking = []
    for name, thing in documented():
        doc = inspect.getdoc(thing)
        if not doc or doc.startswith(f"{name}("):  # a dataclass makes one up
            lacking.append(name)
        elif callable(thing) and not python_reference.is_only_received(thing):
            arguments = inspect.signature(thing).parameters.keys() - {"self"}
            lacking += [
                f"{name}({a})" for a in arguments - python_reference.described(thing).keys()
            ]
    assert lacking == []


def test_every_key_is_described():
    tables = scenario_reference.TABLES
    rows = [(table.heading, *row) for table in tables for row in scenario_reference.rows(table)]
    assert [(heading, key) for heading, key, _, meaning in rows if not meaning] == []

    def within(kind):
        return [kind, *(each for child in kind.__subclasses__() for each in within(child))]

    shown = {base for table in tables for base in table.section.__mro__}
    ours = [kind for kind in within(Section) if kind.__module__.startswith("surto.scenario")]
    assert [kind for kind in ours if kind not in shown] == []


@pytest.mark.thorough
def test_the_docstrings_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, thing in documented():
        runner.run(doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, name, None, 0))
    assert runner.tries > 50
    assert runner.failures == 0
