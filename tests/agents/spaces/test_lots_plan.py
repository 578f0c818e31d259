import json

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
from agents import Agents, Lots
from agents.bit_packing.random_bits import RandomBits
from epimodels import Fixed, InputError, ModelWarning, Setup, Uniform, catalogue
from tests.support import assert_share

TABLE = pd.DataFrame(
    [["a", 0, 0, 3, 4], ["b", 1, 4, 5, 2], ["c", 3, -1, 1, 3]],
    columns=["lot", "top", "left", "rows", "columns"],
)
DRAWN = [".aaaa..", ".aaaabb", ".aaaabb", "ccc..bb", ".....bb", ".....bb"]
SIZE = 60_000


def drawing(lots):
    return ["".join(np.array([*lots.plan.names, "."])[row[1:-1]]) for row in lots.plan.owners[1:-1]]


def parcels(**polygons):
    features = [
        {"properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in polygons.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def test_a_table_places_its_lots_or_lines_them_up(tmp_path):
    TABLE.to_csv(tmp_path / "block.csv", index=False)
    assert drawing(Lots(tmp_path / "block.csv")) == DRAWN
    assert drawing(Lots(pd.DataFrame({"rows": [2, 1], "columns": [1, 2]}))) == ["011", "0.."]


def test_agents_cross_where_lots_touch_and_meet_within_a_cell():
    lots = Lots(TABLE)
    kernel = Agents(lots, dt=1).prepare(Setup(catalogue.sir, {}, {"S": SIZE}, days=1))
    ill = np.arange(SIZE) % 3 == 0

    @eqx.filter_jit
    def one_move(kernel):
        before = kernel.init(jax.random.key(0)).inner
        after = kernel.arena.move(before, kernel.layout, RandomBits(jax.random.key(1), SIZE), 1.0)
        return before.words, after.words, kernel.arena.gather(after, kernel.layout, ill)

    def cells(words):
        fields = kernel.layout.unpack(words)
        corners = TABLE[["top", "left"]].to_numpy()[fields["lot"]] + [0, 1]
        found = corners + np.column_stack([fields["x"], fields["y"]])
        owners = np.array([list(row) for row in DRAWN])[tuple(found.T)]
        np.testing.assert_array_equal(owners, TABLE.lot.to_numpy()[fields["lot"]])
        return found

    *words, met = jax.device_get(one_move(kernel))
    before, after = map(cells, words)
    owned = np.argwhere(np.array([list(row) for row in DRAWN]) != ".")
    for cell in owned:
        around = owned[abs(owned - cell).max(1) == 1]
        ends = after[(before == cell).all(1)]
        assert_share(len(ends), SIZE, 1 / len(owned))
        assert_share((ends == cell).all(1).sum(), len(ends), 1 - len(around) / 8)
        for neighbour in around:
            assert_share((ends == neighbour).all(1).sum(), len(ends), 1 / 8)
    np.testing.assert_array_equal(met, pd.Series(ill).groupby(words[1]).transform("sum") - ill)


def test_seeds_start_in_their_lots_and_stays_count_down_in_six_bits():
    model = catalogue.seirs.with_durations(E=Fixed(3), I=Uniform(4, 8), R=Fixed(63))
    setup = Setup(model, {"beta": 0}, {"S": 2000, "E": 4000}, days=12)
    engine = Agents(Lots(TABLE, seeds={"E": "c"}), dt=1)
    layout = engine.prepare(setup).layout
    assert (layout.bits, layout.span("counter")) == (32, (2, 6))
    film = agents.snapshots(setup, engine, days=range(13))
    first = film.table(0)
    assert set(first.lot[first.state == "E"]) == {"c"}
    assert set(first.lot[first.state == "S"]) == {"a", "b", "c"}
    assert list(film.counts.E[:5]) == [4000, 4000, 4000, 0, 0]
    stays = film.counts.R.diff().iloc[7:12]  # of 4 to 8 days, the ends being rounded at random
    assert stays.sum() == 4000
    assert stats.chisquare(stays, [500, 1000, 1000, 1000, 500]).pvalue > 1e-3


def test_parcels_keep_their_holes_and_lose_slivers_with_a_word(tmp_path):
    ring, yard = [box(0, 0, 6, 6), box(2, 2, 4, 4)], [box(6, 0, 10, 2)]
    file = tmp_path / "parcels.geojson"
    file.write_text(json.dumps(parcels(a=ring, sliver=[box(6, 2, 6.1, 6)], b=yard)))
    with pytest.warns(ModelWarning, match="the parcels sliver"):
        assert drawing(Lots(file, cell=2)) == ["aaa..", "a.a..", "aaabb"]


def test_degrees_become_metres():
    pyproj = pytest.importorskip("pyproj")
    outline = [[-53.45, -24.95], [-53.449, -24.9502], [-53.4493, -24.9493], [-53.45, -24.95]]
    area = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*np.transpose(outline))[0])
    plan = Lots(parcels(a=[outline]), cell=0.5).plan
    assert len(plan.cells) * 0.25 == pytest.approx(area, rel=0.01)


def test_real_footprints_are_read(shared):
    with pytest.warns(ModelWarning) as caught:
        plan = Lots(shared / "data/porto_alegre/buildings.geojson", cell=2).plan
    assert any("groups that do not touch" in str(warning.message) for warning in caught)
    assert 4000 < len(plan.names) <= 4131


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (TABLE.assign(left=0), {}, "lots 'a' and 'b' overlap"),
        (TABLE.assign(rows=1.5), {}, "whole number of cells"),
        (TABLE.assign(rows=0), {}, "must be 1 or more"),
        (TABLE.assign(lot="a"), {}, "repeats the lot a"),
        (TABLE.drop(columns="left"), {}, "no column 'left'"),
        (TABLE.assign(top=[0, 0, 1e12]), {}, "over the limit"),
        (TABLE, {"cell": 2}, "`cell` is for GeoJSON"),
        (TABLE, {"rows": 2}, "for equal lots"),
        (TABLE, {"seeds": {"I": "d"}}, "seeds, I: unknown lot 'd'"),
        (TABLE, {"seeds": {"X": "a"}}, "unknown compartment in seeds"),
        ({"type": "Point"}, {}, "not a GeoJSON feature collection"),
        (parcels(), {}, "no polygons"),
        (parcels(a=[box(0, 0, 4, 4)]), {"cell": 100}, "Give a smaller `cell`"),
        (3, {}, "rows must be a whole number"),
    ],
)
def test_a_bad_block_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        Lots(source, **options).starting_cells(Setup(catalogue.sir, {}, {"S": 9}, days=1))
