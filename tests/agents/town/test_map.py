import json

import networkx as nx
import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from agents.town import Clinics, Mosquitoes, People, Town
from agents.town.map.streets import Streets
from agents.town.map.town_map import street_grid
from epimodels import InputError, ModelWarning

UTM, ORIGIN = "EPSG:31982", np.array([484_000, 6_676_000])
# A street bent like a hairpin: the first clinic is 100 m from the first home by air, across it.
HAIRPIN = [[(0, 0), (1000, 0)], [(1000, -50), (1000, 100), (0, 100)]]
PLACES = {
    (0, -10): "house",
    (0, 110): "clinic",
    (400, -10): "Posto de Saúde",
    (600, -10): "school",
    (700, -10): "criadouro",
    (800, -10): None,
}


def write(path, shapes, crs=UTM, layer=None, stated=True, **columns):
    move = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    shapes = shapely.transform(shapes, lambda xy: np.column_stack(move(*(xy + ORIGIN).T)))
    values = [np.array(each, object) for each in columns.values()]
    about = {"geometry_type": shapes[0].geom_type, "crs": crs if stated else None, "layer": layer}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), values, list(columns), **about)
    return path


def squares(centres):
    return [shapely.box(x - 5, y - 5, x + 5, y + 5) for x, y in centres]


@pytest.fixture
def hairpin(tmp_path):
    def town(suffix=".gpkg", crs=UTM, columns=None, **keys):
        columns = {"use": [*PLACES.values()], **(columns or {})}
        buildings = write(tmp_path / f"b{suffix}", squares(PLACES), crs, **columns)
        streets = write(tmp_path / f"s{suffix}", [*map(shapely.LineString, HAIRPIN)], crs)
        return Town(buildings, streets, **keys)

    return town


@pytest.mark.parametrize(
    ("suffix", "crs"),
    [(".geojson", "EPSG:4326"), (".geojson", UTM), (".shp", "EPSG:3857"), (".gpkg", "EPSG:4674")],
)
def test_any_format_and_crs_give_the_same_walk_to_the_nearest_clinic(hairpin, suffix, crs):
    plan = hairpin(suffix, crs, people=People(walking=60)).plan(200)
    first_home = plan.people().query("home == 0")
    assert set(first_home["clinic"]) == {2}
    np.testing.assert_allclose(first_home["clinic_minutes"], (10 + 400 + 10) / 60, atol=0.15)
    # The two streets cross at no point of either, and are joined there.
    far = Streets(plan.map).metres(np.array([0]), np.array([1]))
    np.testing.assert_allclose(far, 10 + 1000 + 100 + 1000 + 10, rtol=0.002)
    np.testing.assert_allclose(plan.map.floors, 100, rtol=0.002)


def test_attributes_come_first_and_the_rest_is_reported_as_assigned(hairpin):
    plan = hairpin(columns={"beds": [None, "3", None, None, None, None]}, seed=4).plan(50)
    assert plan.uses["clinic"].tolist() == [1, 2]
    assert plan.uses["school"].tolist() == [3]
    assert plan.uses["home"].tolist() == [0, 5]
    assert plan.sites.tolist() == [4]
    assert plan.clinic_limit("beds", 20).tolist() == [3, 20]
    assert "Assigned at random with seed 4: workplaces (1), leisure places (1)." in plan.notes


def test_an_invalid_polygon_is_repaired_and_a_stray_line_left_out(tmp_path):
    bow_tie = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    shapes = [bow_tie, *squares([(50, 0)]), shapely.Point(90, 0), shapely.LineString(HAIRPIN[0])]
    with pytest.warns(ModelWarning, match="not buildings, left out: 1"):
        plan = Town(write(tmp_path / "b.geojson", shapes)).plan(10)
    np.testing.assert_allclose(plan.map.floors, [50, 100, 100], rtol=0.002)
    assert "Invalid polygons, repaired: 1." in plan.notes
    assert any("No streets" in note for note in plan.notes)


def test_one_geopackage_holds_buildings_streets_and_sites(tmp_path):
    path = write(tmp_path / "town.gpkg", squares(PLACES), layer="casas")
    write(path, [*map(shapely.LineString, HAIRPIN)], layer="ruas")
    write(path, shapely.points([(395, 0), (5, 120), (410, 0)]), "EPSG:4326", layer="focos")
    assert Town(path, path, sites=path).plan(10).sites.tolist() == [2, 1, 2]
    write(path, squares([(0, 0)]), layer="parques")
    with pytest.raises(InputError, match="layers = "):
        Town(path).plan(10)
    assert len(Town(path, layers={"buildings": "casas"}).plan(10).map) == len(PLACES)


def test_areas_are_circles_boxes_polygons_files_or_an_attribute(hairpin, tmp_path):
    x, y = ORIGIN.tolist()
    areas = {
        "circle": [x, y, 150],
        "box": [x - 20, y - 20, x + 20, y + 120],
        "corners": [[x - 50, y - 20], [x + 50, y - 20], [x, y + 300]],
        "file": write(tmp_path / "a.geojson", [shapely.box(-20, -20, 20, 120)], "EPSG:4326"),
    }
    found = hairpin(areas=areas).plan(10).areas
    found |= hairpin(columns={"bairro": [*"wweeee"]}, areas="Bairro").plan(10).areas
    for name in *areas, "w":
        assert np.flatnonzero(found[name]).tolist() == [0, 1]


def test_walks_are_the_shortest_paths_that_networkx_finds():
    town = street_grid(150, np.random.default_rng(0))
    graph = nx.Graph()
    for line in town.streets:
        nx.add_path(graph, map(tuple, line))
    crossings = np.array(graph)
    # Buildings on the crossings themselves have no way to the street to add.
    streets = Streets(type(town)(crossings, np.ones(len(crossings)), (), town.streets))
    lengths = nx.shortest_path_length(
        graph, tuple(crossings[3]), weight=lambda a, b, _: np.hypot(*np.subtract(a, b))
    )
    found = streets.metres(np.arange(len(crossings)), np.array(3))
    np.testing.assert_allclose(found, [lengths[node] for node in graph])


@given(st.integers(1, 400), st.integers(1, 60), st.integers(0, 99))
def test_households_hold_up_to_four_and_everyone_has_a_round(count, buildings, seed):
    plan = Town(buildings, seed=seed).plan(count)
    people = plan.people()
    households = people.groupby("household")
    assert len(people) == count
    assert households.size().max() <= 4
    assert (households[["home", "relatives"]].nunique() == 1).all(axis=None)
    assert (households["age"].max() >= 18).all() and (people["age"] >= 0).all()
    assert people["home"].isin(plan.uses["home"]).all()
    assert people["relatives"].isin(people["home"]).all()
    assert people.query("4 <= age < 18")["weekday"].isin(plan.uses["school"]).all()
    assert people.query("age < 4 or age >= 65").eval("weekday == home").all()
    assert people.query("age >= 18 and weekday != home")["weekday"].isin(plan.uses["work"]).all()


def test_the_seed_fixes_the_town():
    same, again, other = (Town(seed=seed).plan(500).people() for seed in (1, 1, 2))
    assert same.equals(again) and not same.equals(other)


def test_the_real_neighbourhood_is_read_whole(shared):
    folder = shared / "data/porto_alegre"
    plan = Town(folder / "buildings.geojson", folder / "streets.geojson").plan(2000)
    assert len(plan.map) == 4131
    assert "Invalid polygons, repaired: 1." in plan.notes
    assert np.isfinite(plan.residents.minutes).all() and plan.residents.minutes.max() < 60


def test_bad_files_are_explained(tmp_path, hairpin):
    def refusal(*files, **keys):
        with pytest.raises(InputError) as caught:
            Town(*files, **keys).plan(10)
        return str(caught.value)

    with pytest.warns(UserWarning, match="crs"):
        bare = write(tmp_path / "bare.shp", squares(PLACES), stated=False)
    assert "states no CRS" in refusal(bare)
    assert len(Town(bare, crs=UTM).plan(10).map) == len(PLACES)
    assert "unknown CRS" in refusal(bare, crs="EPSG:0")
    metres = json.loads(write(tmp_path / "m.geojson", squares(PLACES)).read_text())
    del metres["crs"]
    (tmp_path / "m.geojson").write_text(json.dumps(metres))
    assert "not in longitude and latitude" in refusal(tmp_path / "m.geojson")
    (tmp_path / "text.geojson").write_text("hello")
    assert "Export it again" in refusal(tmp_path / "text.geojson")
    assert "there is no file" in refusal(tmp_path / "absent.gpkg")
    town = hairpin(columns={"sites": ["1", "many", None, None, None, None]})
    assert "has no polygons or points" in refusal(town.streets)
    assert "building 2 has sites = 'many'" in refusal(town.buildings)
    assert "Did you mean 'use'" in refusal(town.buildings, use="uses")
    far = write(tmp_path / "far.gpkg", [shapely.LineString([(50_000, 0), (50_100, 0)])])
    assert "49 km from the buildings" in refusal(town.buildings, far, sites=1)
    assert "no building lies in it" in refusal(20, areas={"sea": [-51, -30, 10]})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Town(0), "buildings must be a whole number"),
        (lambda: Town(streets="s.shp"), "need a file of buildings"),
        (lambda: Town(clinics={"beds": 1}), r"Clinics\(...\)"),
        (lambda: Clinics(beds=-1), "beds must be a whole number"),
        (lambda: Mosquitoes(mating=2), "from 0 to 1"),
        (lambda: Mosquitoes(active=(18, 7)), "two rising numbers"),
        (lambda: People(walking=0), "above 0"),
    ],
)
def test_bad_settings_are_explained(make, words):
    with pytest.raises(InputError, match=words):
        make()
