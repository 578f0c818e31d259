import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from epimodels import InputError, ModelWarning
from metapop import read_borders, read_places

NAMES = ["Una", "Cairu", "Ipiaú"]
CODES = ["2932507", "2905404", "2913903"]


def towns(ids=CODES, names=NAMES, seats=None):
    """Town k has its seat in the middle of `square(k)`."""
    table = pd.DataFrame({"id": ids, "name": names})
    if seats is not None:
        table = table.assign(longitude=np.add(seats, 0.5), latitude=0.5)
    return read_places(table)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def square(k):
    return {"type": "Polygon", "coordinates": [box(k, 0, k + 1, 1)]}


def feature(geometry, feature_id=None, **properties):
    geometry = square(geometry) if isinstance(geometry, int) else geometry
    return {"type": "Feature", "id": feature_id, "properties": properties, "geometry": geometry}


def collection(features):
    return {"type": "FeatureCollection", "features": list(features)}


def owners(features, places, squares=(0, 1, 2), **keys):
    borders = read_borders(collection(features), places, **keys)
    return borders.locate(np.add(squares, 0.5), np.full(len(squares), 0.5)).tolist()


@given(st.permutations(range(3)), st.booleans(), st.integers(0, 1))
def test_a_row_number_never_beats_names(order, seated, first):
    places = towns(range(first, first + 3), seats=range(3) if seated else None)
    features = [feature(k, first + row, nome=NAMES[k]) for row, k in enumerate(order)]
    assert owners(features, places) == [0, 1, 2]


def test_a_row_number_does_not_beat_names_with_a_misprint():
    features = [feature(2, 1, nome="Ipiau"), feature(0, 2, nome="UNA"), feature(1, 3, nome="Kairu")]
    with pytest.warns(ModelWarning, match=r"no border.*\(1\): Cairu"):
        assert owners(features, towns([1, 2, 3])) == [0, -1, 2]


def test_ids_that_count_rows_are_used_where_the_names_agree():
    features = [feature(k, k + 1, nome=name) for k, name in enumerate(["Una", "Kairu", "Ipiaú"])]
    assert owners(features, towns([1, 2, 3])) == [0, 1, 2]


@pytest.mark.parametrize("spelling", [int, float, "{}.0".format, lambda code: code[:6]])
def test_a_code_matches_however_it_was_stored(spelling):
    features = [feature(k, code=spelling(code)) for k, code in enumerate(CODES)]
    assert owners(features, towns()) == [0, 1, 2]


def test_a_code_matches_without_its_leading_zero():
    features = [feature(k, fips=1001 + 2 * k) for k in range(3)]
    assert owners(features, towns(["01001", "01003", "01005"])) == [0, 1, 2]


def test_a_property_called_id_does_not_hide_the_features_own():
    assert owners([feature(k, CODES[k], id=k) for k in range(3)], towns()) == [0, 1, 2]


def test_a_property_may_first_appear_late_in_the_file():
    features = [feature(9, other=1)] * 30 + [feature(k, nome=NAMES[k]) for k in range(3)]
    assert owners(features, towns()) == [0, 1, 2]


TORN = [feature(k, own=NAMES[k], twin=NAMES[k - 1]) for k in range(3)]


def test_seats_settle_properties_that_disagree():
    assert owners(TORN, towns(seats=[0, 1, 2])) == [0, 1, 2]
    assert owners(TORN, towns(seats=[1, 2, 0])) == [2, 0, 1]


def test_without_seats_a_key_settles_properties_that_disagree(tmp_path):
    (tmp_path / "b.geojson").write_text(json.dumps(collection(TORN)))
    (tmp_path / "towns.csv").write_text("name\n" + "\n".join(NAMES), "utf-8")
    (tmp_path / "s.toml").write_text(
        'days = 5\nmodel.name = "sir"\ninitial = { S = 9, I = 1 }\n'
        'places = { file = "towns.csv", borders = "b.geojson" }'
    )
    with pytest.raises(InputError, match='border_key = "own" or border_key = "twin"'):
        assert surto.load(tmp_path / "s.toml").region
    for key, first in ("own", 0), ("twin", 2):
        borders = surto.load(tmp_path / "s.toml", {"places.border_key": key}).region.borders
        assert borders.locate([0.5], [0.5]) == [first]
    with pytest.raises(InputError, match="Did you mean 'twin'"):
        owners(TORN, towns(), border_key="twins")


def test_the_name_of_a_regions_capital_is_no_rival():
    features = [feature(k, capital=NAMES[min(k, 1)], nome=NAMES[k]) for k in range(3)]
    assert owners(features, towns()) == [0, 1, 2]


@pytest.mark.parametrize("where", [3, 20], ids=["next door", "far off"])
def test_namesakes_in_other_states_stay_apart(where):
    features = [feature(where, nome=NAMES[2], uf="PI", code="2200001")]
    features += [feature(k, nome=NAMES[k], uf="BA", code=CODES[k]) for k in range(3)]
    squares = [0, 1, 2, where]
    assert owners(features, towns(), squares) == [0, 1, 2, -1]
    with pytest.raises(InputError, match=r"2 places called Ipiaú.*latitude and longitude, or the"):
        owners(features, towns(NAMES))
    assert owners(features, towns(NAMES, seats=range(3)), squares) == [0, 1, 2, -1]


def test_codes_tell_namesakes_apart_where_names_reach_further():
    features = [feature(k, nome=NAMES[k], code=CODES[k] if k else None) for k in range(3)]
    features.append(feature(3, nome=NAMES[2], code="2200001"))
    assert owners(features, towns(), range(4)) == [0, 1, 2, -1]


def test_a_name_with_another_id_is_doubted():
    features = [feature(k, nome=NAMES[k], code=CODES[k] if k else "2200001") for k in range(3)]
    with pytest.warns(ModelWarning, match='Una has the name but not the id.*border_key = "code"'):
        assert owners(features, towns()) == [0, 1, 2]
    with pytest.warns(ModelWarning, match="no border.*Una"):
        assert owners(features, towns(), border_key="code") == [-1, 1, 2]


def test_namesakes_among_the_places_go_by_their_seats():
    places = towns(names=["Una", "Una", "Ipiaú"], seats=[1, 0, 2])
    features = [feature(k, nome=name) for k, name in enumerate(places.given_names)]
    assert owners(features, places) == [1, 0, 2]


def test_parts_of_a_place_are_joined_even_if_they_overlap():
    features = [feature(k, nome="Una", district=f"d{row}") for row, k in enumerate([0, 1, 1, 2])]
    assert owners(features, towns(["u"], ["Una"])) == [0, 0, 0]


def test_a_far_island_needs_a_code_or_one_feature():
    places, parts = towns(CODES[:1], ["Una"], [0]), [square(0), square(9)]
    with pytest.warns(ModelWarning, match="taken for namesakes.*join them in one feature"):
        assert owners([feature(p, nome="Una") for p in parts], places, [0, 9]) == [0, -1]
    joined = {"type": "MultiPolygon", "coordinates": [part["coordinates"] for part in parts]}
    assert owners([feature(joined, nome="Una")], places, [0, 9]) == [0, 0]
    assert owners([feature(part, CODES[0]) for part in parts], places, [0, 9]) == [0, 0]


def test_a_seat_outside_its_border_is_named_unless_it_is_at_the_edge():
    features = [feature(k, CODES[k]) for k in range(3)]
    # A hundredth of a degree is 1.1 km on the equator.
    assert owners(features, towns(seats=[0.51, 1, 2])) == [0, 1, 2]
    with pytest.warns(ModelWarning, match=r"seat lies outside.*\(1\): Una"):
        assert owners(features, towns(seats=[0.53, 1, 2])) == [0, 1, 2]


UNA = towns(["u"], ["Una"])
YARD = [box(0, 0, 3, 3), box(1, 1, 2, 2)]


@pytest.mark.parametrize(
    "geometry",
    [
        {"type": "Polygon", "coordinates": YARD},
        {"type": "Polygon", "coordinates": [ring[::-1] for ring in YARD]},
        {"type": "Polygon", "coordinates": [ring[:-1] for ring in YARD]},
        {"type": "Polygon", "coordinates": [[[*ring[0], 80], *ring[1:]] for ring in YARD]},
        {"type": "Polygon", "coordinates": YARD[::-1]},
        {"type": "MultiPolygon", "coordinates": [[], [[]], [*YARD, []]]},
        {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Point", "coordinates": [9, 9]},
                {"type": "Polygon", "coordinates": YARD},
            ],
        },
    ],
    ids=["plain", "clockwise", "open", "altitude", "hole first", "empty parts", "collection"],
)
def test_a_lone_feature_keeps_its_hole(geometry):
    borders = read_borders(feature(geometry, nome="Una"), UNA)
    assert borders.locate([0.5, 1.5, 2.5, 3.5], [1.5] * 4).tolist() == [0, -1, 0, -1]
    assert [len(ring) for ring in borders.rings[0]] == [5, 5]


def test_an_island_listed_as_a_hole_is_land():
    shape = {"type": "Polygon", "coordinates": [box(0, 0, 1, 1), box(2, 0, 3, 1)]}
    assert owners([feature(shape, nome="Una")], UNA) == [0, -1, 0]


@pytest.mark.parametrize("geometry", [None, {"type": "Polygon", "coordinates": []}])
def test_a_feature_with_no_shape_is_no_border(geometry):
    features = [feature(geometry, CODES[0]), feature(1, CODES[1]), feature(2, CODES[2])]
    with pytest.warns(ModelWarning, match="no border.*Una"):
        assert owners(features, towns()) == [-1, 1, 2]


def test_a_border_may_cross_the_antimeridian():
    def found(*polygons):
        shape = {"type": "MultiPolygon", "coordinates": [[ring] for ring in polygons]}
        borders = read_borders(feature(shape, nome="Una"), towns(["u"], ["Una"], [-180]))
        return borders.locate([179.5, -179.5, 180.5, 0, -178], [0.5] * 5).tolist()

    assert found(box(179, 0, 180, 1), box(-180, 0, -179, 1)) == [0, 0, 0, -1, -1]
    assert found(box(179, 0, 181, 1)) == [0, 0, 0, -1, -1]
    assert found(box(-180, 0, 180, 1)) == [0] * 5
    with pytest.warns(ModelWarning, match="cross the antimeridian"):
        assert found(box(179, 0, -179, 1)) == [0, 0, 0, -1, -1]


def test_an_old_file_with_a_crs_is_read_compressed(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4674"}}
    text = json.dumps(collection([feature(0, nome="Una")]) | {"crs": crs})
    (tmp_path / "b.geojson.gz").write_bytes(gzip.compress(text.encode("utf-8-sig")))
    assert read_borders(tmp_path / "b.geojson.gz", UNA).locate([0.5], [0.5]) == [0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"type": "Topology", "objects": {}, "arcs": []}, "is TopoJSON"),
        ({"geometryType": "esriGeometryPolygon", "features": []}, "is Esri JSON"),
        (feature(500_000, nome="Una"), "not in longitude and latitude"),
        (square(0), "has a place's id or name"),
        ([1], "not a GeoJSON feature collection"),
        ('{"features":\n[', "line 2: it is not GeoJSON"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, content, message):
    (tmp_path / "b.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=f"b.json.*{message}"):
        read_borders(tmp_path / "b.json", UNA)
