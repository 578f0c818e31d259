"""The shape of the source. import-linter holds the order of the layers."""

import re
from pathlib import Path

import grimp
import networkx

ROOT = Path(__file__).parent.parent
PACKAGES = "agents", "calibration", "epimodels", "metapop", "surto"
SOURCES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]


def test_no_module_imports_itself_by_way_of_others():
    # grimp also sees the imports that are only for types, and those inside functions.
    found = grimp.build_graph(*PACKAGES, cache_dir=None)
    graph = networkx.DiGraph({m: found.find_modules_directly_imported_by(m) for m in found.modules})
    assert len(graph) == len(SOURCES)
    assert [each for each in networkx.strongly_connected_components(graph) if len(each) > 1] == []


def test_few_modules_load_others_by_name():
    """Such a load could hide a circle."""
    by_name = re.compile(r"import_module|resolve_name|__import__")
    loaders = {
        p.relative_to(ROOT).as_posix() for p in SOURCES if by_name.search(p.read_text("utf-8"))
    }
    assert loaders == {
        "epimodels/language/model.py",  # a notebook's display
        "surto/__init__.py",  # so that the command line starts without JAX
        "surto/studies/reproduce.py",  # the study that was asked for
    }


def test_no_folder_is_crowded():
    folders = [path.parent for path in SOURCES if path.name != "__init__.py"]
    assert {folder for folder in folders if folders.count(folder) > 15} == set()


def test_the_files_that_the_guides_name_exist():
    for page in "docs/architecture.md", "CONTRIBUTING.md":
        paths = re.findall(r"`([a-z]+/[\w/.]*)`", (ROOT / page).read_text("utf-8"))
        assert paths
        assert [path for path in paths if not (ROOT / path).exists()] == []
