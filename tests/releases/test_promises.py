"""Programs written against a release keep working, and what it stored opens whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import calibration
import epimodels
import metapop
import surto
from agents import graphs
from tests.releases import contents, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(release, name):
    return json.loads((release / name).read_text("utf-8"))


def _name_faults(entry, released):
    name, _, member = entry.partition(" ")
    try:
        thing = surface.resolve(name)
    except (ImportError, AttributeError):
        return ["it is gone"]
    if member and member not in [*surface.members(thing), *dir(thing)]:
        return ["it is gone"]
    if released is None:
        return []
    today = surface.arguments(getattr(thing, member) if member else thing)
    return ["it cannot be called"] if today is None else surface.broken_calls(released, today)


def test_names_are_there_and_take_the_same_calls(release):
    names = recorded(release, "names.json")
    assert {name: f for name in names if (f := _name_faults(name, names[name]))} == {}


def test_commands_take_the_same_words(release):
    def flags_last(words):
        flags = [word for word in words if word.startswith("-")]
        return [word for word in words if word not in flags] + ["*", *flags]

    today = surface.commands()
    for name, words in recorded(release, "commands.json").items():
        assert surface.broken_calls(flags_last(words), flags_last(today[name])) == [], name


def test_scenario_keys_are_known(release):
    keys = (release / "keys.txt").read_text("utf-8").split()
    assert [key for key in keys if not surface.knows_key(key)] == []


def test_scenarios_load(release):
    for file in (release / "scenarios").glob("*.toml"):
        scenario = surto.load(file)
        assert scenario.build_engine().prepare(scenario.setup).system.model.flows


def _opened(path):
    if path.name == "fit.nc":
        return contents.of_fit(calibration.load_fit(path))
    if path.name == "result.nc":
        return contents.of_dataset(surto.load_output(path.parent).result)
    if path.suffix == ".nc":
        return contents.of_dataset(epimodels.load_dataset(path))
    return contents.of_graph(graphs.read(path, weight="weight"))


def test_stored_files_open_whole(release):
    held = recorded(release, "contents.json")
    assert contents.missing(held, {name: _opened(release / "stored" / name) for name in held}) == []


def test_summaries_open_whole(release):
    for file in (release / "stored").glob("*/summary.json"):
        written = json.loads(file.read_text("utf-8"))
        assert contents.missing(written, surto.load_output(file.parent).summary) == []


def test_saved_links_open_as_links(release):
    places = metapop.read_places(release / "scenarios/towns.csv")
    links = metapop.read_links(release / "stored/links.csv", places)
    assert list(links.departures) == [14, 7]


def test_a_saved_fit_can_be_used(release):
    fit = calibration.load_fit(
        release / "stored/mle", surto.load(release / "scenarios/fit.toml").setup
    )
    assert fit.setup.parameters["beta"] == fit.estimates.loc["beta", "value"]


def test_an_output_folder_is_still_known_as_ours_and_keeps_its_layout(release, tmp_path):
    old = release / "stored/ode"
    new = shutil.copytree(old, tmp_path / "out")
    surto.run(surto.load(release / "scenarios/variants.toml")).save(new)
    before, after = (surto.load_output(folder).summary for folder in (old, new))
    assert before.keys() <= after.keys() and before["files"].keys() <= after["files"].keys()
    for table in old.glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(new / table.name))


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (["a", "b=1", "d=0", "*", "c=2", "e=3"], None),
        (["a", "b=1", "c=2"], None),
        (["a", "b=1"], "c is gone"),
        (["a", "b=5", "*", "c=2"], "b has another default"),
        (["a", "b", "*", "c=2"], "b has another default"),
        (["a", "b=1", "*", "c=2", "d"], "d is now needed"),
        (["a", "d=0", "b=1", "*", "c=2"], "the order has changed"),
        (["a", "*", "b=1", "c=2"], "the order has changed"),
    ],
)
def test_a_broken_call_is_seen(today, fault):
    assert surface.broken_calls(["a", "b=1", "*", "c=2"], today) == [fault] * bool(fault)


@pytest.mark.parametrize(
    "key",
    ["dayz", "space.kind=lots.radius", "interventions.0.kind=curfew.start", "sweep.NAME.steps"],
)
def test_a_lost_key_is_seen(key):
    assert not surface.knows_key(key)
