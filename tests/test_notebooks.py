import ast
import importlib
import inspect

import nbformat
import pytest

from tools.run_notebooks import FOLDER, executed

PACKAGES = {"epimodels", "agents", "metapop", "calibration", "surto"}
PUBLIC_ROOTS = {*PACKAGES, "epimodels.search_vaccine"}

each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def is_public(dotted):
    """Whether each step of a path into the packages is in the `__all__` of its module."""
    reached, *steps = dotted.split(".")
    if reached not in PACKAGES:
        return True
    thing = importlib.import_module(reached)
    for step in steps:
        if not inspect.ismodule(thing):
            break
        reached += f".{step}"
        if reached in PUBLIC_ROOTS:
            thing = importlib.import_module(reached)
        elif step in getattr(thing, "__all__", ()):
            thing = getattr(thing, step)
        else:
            return False
    return True


def private_uses(code):
    nodes = list(ast.walk(ast.parse(code)))
    used, bound = set(), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                used.add(prefix + alias.name)
                name = alias.name if alias.asname else alias.name.partition(".")[0]
                bound[alias.asname or name] = prefix + name

    def origin(node):
        if isinstance(node, ast.Attribute):
            return (parent := origin(node.value)) and f"{parent}.{node.attr}"
        return bound.get(node.id) if isinstance(node, ast.Name) else None

    for node in nodes:
        if isinstance(node, ast.Assign) and (source := origin(node.value)):
            bound |= {each.id: source for each in node.targets if isinstance(each, ast.Name)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    used.update(filter(None, map(origin, attributes)))
    underscored = {node.attr for node in attributes if node.attr.startswith("_")}
    return underscored | {dotted for dotted in used if not is_public(dotted)}


@each_notebook
def test_a_notebook_uses_only_public_names(path):
    cells = nbformat.read(path, as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert private_uses(code) == set()


@pytest.mark.parametrize(
    ("code", "private"),
    [
        ("from agents.town import survey", set()),
        ("from epimodels.search_vaccine import least_rate", set()),
        ("import epimodels; epimodels.catalogue.sir.flows", set()),
        ("from numpy.random import default_rng", set()),
        ("import epimodels.support", {"epimodels.support"}),
        ("from epimodels import support", {"epimodels.support"}),
        ("from surto.output import Output", {"surto.output.Output"}),
        ("import calibration as c; c.methods", {"calibration.methods"}),
        ("import agents.town; agents.town.unlisted", {"agents.town.unlisted"}),
        ("from agents import graphs as g; g.np", {"agents.graphs.np"}),
        ("import agents; g = agents.graphs; g.np", {"agents.graphs.np"}),
        ("run()._cases", {"_cases"}),
    ],
)
def test_private_names_are_told_from_public_ones(code, private):
    assert private_uses(code) == private


@pytest.mark.thorough
@each_notebook
def test_a_notebook_runs_and_was_saved_with_its_pictures(path):
    def pictures(notebook):
        outputs = [out for cell in notebook.cells for out in cell.get("outputs", ())]
        return sum("image/png" in str(out.get("data", ())) for out in outputs)

    assert pictures(executed(path)) == pictures(nbformat.read(path, as_version=4)) > 0
    assert path.stat().st_size < 500_000
