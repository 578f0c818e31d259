"""Records a release in a folder named for its commit: python -m tests.releases.record COMMIT

First copy the last release's `scenarios` into that folder. Run this once, with that commit's
code, and never edit what it wrote.
"""

import contextlib
import inspect
import json
import pkgutil
import sys
import typing
from pathlib import Path

import networkx as nx

import calibration
import epimodels
import surto
from agents import graphs
from surto.scenario.section import Section
from surto.scenario.series import SeriesSection
from surto.scenario.varying import RangeSection
from tests.releases import contents, surface

HERE = Path(__file__).parent
PACKAGES = ("surto", "calibration", "metapop", "agents", "epimodels")
# What the manual and the notebooks import, beyond each `__all__`.
DOCUMENTED = (
    "epimodels.search_vaccine:least_rate",
    "epimodels.search_vaccine:least_stock",
    "surto.studies.bitencourt:engine",
    "surto.studies.bitencourt.rules:Controls",
    "surto.studies.bitencourt.rules:controlled",
)
ABC = {"fit.method": "abc", "engine": "counts", "fit.particles": 30, "fit.simulations": 2000}
NUTS = {"fit.method": "nuts", "fit.draws": 20, "fit.warmup": 60, "fit.chains": 2}
# folder: the command, its scenario, and changes to that
JOBS = {
    "ode": ("run", "variants", {}),
    "places": ("run", "places", {}),
    "lots": ("run", "lots", {}),
    "town": ("run", "town", {}),
    "compare": ("compare", "lots", {"replicates": 6}),
    "mle": ("fit", "fit", {}),
    "nuts": ("fit", "fit", NUTS),
    "abc": ("fit", "fit", ABC),
}


def exported():
    for package in PACKAGES:
        inner = pkgutil.walk_packages(pkgutil.resolve_name(package).__path__, f"{package}.")
        for module in [package, *(found.name for found in inner if "__" not in found.name)]:
            names = getattr(pkgutil.resolve_name(module), "__all__", ())
            yield from (f"{module}:{name}" for name in names)


def names():
    found = {}
    for name in [*exported(), *DOCUMENTED]:
        thing = surface.resolve(name)
        found[name] = surface.arguments(thing)
        if inspect.isfunction(thing):
            name, thing = f"{name}()", surface.resolve(f"{name}()")
        if isinstance(thing, type) and surface.is_ours(thing):
            for member in surface.members(thing):
                method = getattr(thing, member, None)
                is_method = inspect.isroutine(method)
                found[f"{name} {member}"] = surface.arguments(method) if is_method else None
    return found


def keys(hint, path=()):
    """The scenario keys under a type, in the form that `surface.knows_key` takes."""
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    checks = [extra.func for extra in inner if hasattr(extra, "func")]
    tables = [inspect.getclosurevars(check).nonlocals.get("kinds") for check in checks]
    if kinds := next(filter(None, tables), None):
        for kind, section in kinds.items():
            yield from keys(section, (*path, f"kind={kind}"))
    elif origin in (list, dict):
        yield from keys(inner[-1], (*path, "0" if origin is list else "NAME"))
    elif origin:
        for part in inner:
            yield from keys(part, path)
    elif isinstance(hint, type) and issubclass(hint, Section):
        for name, field in hint.model_fields.items():
            if name != "kind" or not path[-1].startswith("kind="):
                yield ".".join(key := (*path, field.alias or name))
                yield from keys(field.rebuild_annotation(), key)


def scenario_keys():
    weather = [("space", "kind=town", name) for name in ("temperature", "rain")]
    more = [keys(RangeSection, ("sweep", "NAME")), *(keys(SeriesSection, p) for p in weather)]
    return sorted({key for part in [keys(surto.Scenario), *more] for key in part})


def store():
    """Writes each kind of file, and returns what each held in memory before it was written."""
    held = {}
    for name, (command, file, changes) in JOBS.items():
        scenario = surto.load(f"scenarios/{file}.toml", changes)
        output = getattr(surto, command)(scenario)
        output.save(folder := Path("stored", name))
        held[f"{name}/result.nc"] = contents.of_dataset(output.result)
        if name != "compare":  # one report is enough, as they are large and nothing loads them
            (folder / "report.html").unlink()
        if command == "fit":
            held[f"{name}/fit.nc"] = contents.of_fit(output.extra_files["fit.nc"].__self__)
    setup = surto.load("scenarios/variants.toml").setup
    swept = epimodels.sweep(setup, epimodels.Counts(), {"beta": [0.2, 0.4]}, replicates=2)
    epimodels.save_dataset(swept, "stored/dataset.nc")
    held["dataset.nc"] = contents.of_dataset(swept)
    for path in Path("stored").glob("*/*.nc"):  # the rest, as the release itself loads them
        if (name := path.relative_to("stored").as_posix()) not in held:
            held[name] = contents.of_dataset(epimodels.load_dataset(path))
    graph = nx.Graph([("Ana", "José", {"weight": 2.5}), ("José", "=Bia", {"weight": 1.0})])
    graph = graphs.read(graph, weight="weight")
    for suffix in "csv", "edgelist", "graphml", "json":
        graphs.save(graph, f"stored/graph.{suffix}")
        held[f"graph.{suffix}"] = contents.of_graph(graph)
    links = surto.links(surto.load("scenarios/places.toml"))
    links.save("stored/links.csv")
    links.save("stored/links.graphml")
    assert calibration.load_fit("stored/mle").converged
    return held


def write(path, found):
    """One entry on each line."""
    lines = [f" {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in found.items()]
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    with contextlib.chdir(HERE / sys.argv[1]):
        Path("stored").mkdir()
        write("names.json", names())
        write("commands.json", surface.commands())
        Path("keys.txt").write_text("\n".join(scenario_keys()) + "\n", "utf-8")
        write("contents.json", store())
