import json
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import metapop
from epimodels import InputError, ModelWarning
from metapop import Region, read_gtfs, read_lines, read_links, read_places

NAMES = ["Feira de Santana", "Amélia Rodrigues", "Santo Amaro", "Saubara", "Entre Rios"]
TOWNS = read_places(pd.DataFrame({"name": [*NAMES, "Alagoinhas", "Aramari"]}))
LINE_095 = [
    *NAMES[:2],
    "ent Santo Amaro",
    "Santo Amaro",
    "ent Acupe (dist Santo Amaro)",
    "Acupe (dist Santo Amaro)",
    "Itapema (pov Santo Amaro)",
    "Saubara",
    "Cabuçu (dist Saubara)",
    "Bom Jesus dos Pobres (dist Saubara)",
]
# Nineteen departures from Monday to Saturday, and six on Sunday.
WEEK_064 = [[f"{row + 4:02}:40"] * 6 + ["07:00" if row < 6 else "-"] for row in range(19)]
ROW = read_places(
    pd.DataFrame(
        {"name": list("ABC"), "population": [100, 200, 700], "latitude": 0, "longitude": [0, 1, 3]}
    )
)


def named(links, places=TOWNS):
    table = Region(places, links).link_table()
    return {(row.name_a, row.name_b): row.departures for row in table.itertuples()}


def test_line_095_has_three_links():
    links = read_lines(pd.DataFrame({"line": "095", "stop": LINE_095, "departures": 14}), TOWNS)
    assert named(links) == {(NAMES[i], NAMES[i + 1]): 14 for i in range(3)}
    assert Region(TOWNS, links).unlinked == ("Entre Rios", "Alagoinhas", "Aramari")


def test_line_064_has_120_departures_from_a_table_or_a_page(tmp_path):
    days = ["SEG", "TER", "QUA", "QUI", "SEX", "SÁB", "DOM"]
    timetable = pd.DataFrame(2 * WEEK_064, columns=days).assign(line=64, direction=[0, 1] * 19)
    lines = pd.DataFrame({"line": ["064"], "stops": ["ALAGOINHAS > ARAMARI"]})
    page = tmp_path / "064.txt"
    rows = ["LINHA: 064 - ALAGOINHAS - ARAMARI", "1\tALAGOINHAS", "2\tARAMARI", "Linhas: 064"]
    page.write_text("\n".join(rows + ["\t".join(2 * row) for row in [days, *WEEK_064]]), "utf-8")
    for links in read_lines(lines, TOWNS, timetable=timetable), read_lines(page, TOWNS):
        assert named(links) == {("Alagoinhas", "Aramari"): 120}


def test_the_timetable_printed_in_the_thesis(shared, tmp_path):
    text = (shared / "theses/moreira_2012_dengue_migration.txt").read_text("utf-8")
    page = tmp_path / "064.txt"
    page.write_text(text[text.index("Linhas: 064") : text.index("« voltar ao topo")], "utf-8")
    lines = pd.DataFrame({"line": ["064"], "stops": ["Alagoinhas; Aramari"]})
    with pytest.warns(ModelWarning, match="neither 7 nor 14"):
        assert read_lines(lines, TOWNS, timetable=page).departures.tolist() == [120]


def test_lines_add_up_and_pass_over_stray_stops():
    stops = ["ENTRONC. DE SAUBARA", "POSTO SÃO LUIZ", "ENT ENTRE RIOS", "Saubara (Centro)"]
    table = pd.DataFrame(
        {"line": [1, 1, 1, 2, 2], "stop": [*stops, "Entre Rios"], "departures": [7, 7, 7, 3, 3]}
    ).assign(order=[1, 2, 3, 1, 2])
    with pytest.warns(ModelWarning, match="match no place.*POSTO SÃO LUIZ"):
        links = read_lines(table.iloc[[2, 0, 4, 1, 3]], TOWNS)
    assert named(links) == {("Saubara", "Entre Rios"): 10}
    assert links.unmatched == ("POSTO SÃO LUIZ",)
    with pytest.raises(InputError, match="line 1, 2 has no departures"):
        read_lines(table.drop(columns="departures"), TOWNS)


def test_directions_are_averaged_in_rows_and_in_a_matrix():
    rows = pd.DataFrame({"a": list("ABBZ"), "b": list("BACA"), "departures": [10, 6, 4, 1]})
    with pytest.warns(ModelWarning, match="Z"):
        links = read_links(rows, ROW, directed=True, skip_unknown=True)
    matrix = pd.DataFrame({"from": list("ABC"), "A": [9, 6, 0], "B": [10, 0, 0], "C": [0, 4, None]})
    assert (
        named(links, ROW) == named(read_links(matrix, ROW), ROW) == {("A", "B"): 8, ("B", "C"): 2}
    )


def test_radiation_follows_the_formula():
    # From A, B lies before C; from C, B lies before A.
    a_to_c = 100 / 0.9 * 100 * 700 / (300 * 1000)
    c_to_a = 700 / 0.3 * 700 * 100 / (900 * 1000)
    links = metapop.radiation_links(ROW, scale=0.1)
    assert named(links, ROW)["A", "C"] == pytest.approx(0.1 * (a_to_c + c_to_a) / 2)
    assert 2 * links.departures.sum() == pytest.approx(0.1 * 1000)


def test_metrics_agree_with_networkx():
    graph = nx.connected_watts_strogatz_graph(60, 6, 0.1, seed=1)
    nx.set_edge_attributes(graph, 1, "weight")
    region = Region.from_graph(graph)
    found = metapop.graph_metrics(region.links)
    expected = [60, 180, nx.average_clustering(graph), nx.average_shortest_path_length(graph), 6]
    np.testing.assert_allclose(found.loc["observed"], expected)
    assert found.mean_degree["random"] == 6
    assert found.clustering["random"] < found.clustering["observed"] / 2
    assert nx.utils.edges_equal(region.to_graph().edges, nx.relabel_nodes(graph, str).edges)


def test_the_real_links_and_borders(shared):
    places = read_places(shared / "data/bahia/municipalities.csv", {"id": "ibge_code"})
    columns = {"a": "ibge_code_a", "b": "ibge_code_b", "departures": "weekly_departures"}
    links = read_links(shared / "data/bahia/road_links_2016.csv", places, columns)
    found = metapop.graph_metrics(links).loc["observed"]
    np.testing.assert_allclose(found, [414, 4471, 0.68949, 2.24341, 21.599], rtol=2e-5)
    assert Region(places, links).unlinked == ("Aurelino Leal", "Lauro de Freitas", "Vera Cruz")
    borders = metapop.read_borders(shared / "data/bahia/borders.geojson", places)
    holders = borders.locate(places.columns["longitude"], places.columns["latitude"])
    assert (holders == np.arange(417)).mean() > 0.95


FEED = {
    "stops": "stop_id,stop_name,stop_lat,stop_lon\na,A,0,0\nb,B,0,0.9\nx,Sea,5,5\nc,C,0,3",
    "trips": "trip_id,service_id\nout,work\nback,work\nshuttle,fair",
    "stop_times": "trip_id,stop_id,stop_sequence\nout,c,10\nout,a,1\nout,b,2\nout,x,3\n"
    "back,b,1\nback,a,2\nshuttle,a,1\nshuttle,c,2",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,"
    "end_date\nwork,1,1,1,1,1,0,0,20240101,20240331",
    "calendar_dates": "service_id,date,exception_type\nwork,20240101,2\nfair,20240106,1",
    "frequencies": "trip_id,start_time,end_time,headway_secs\nshuttle,22:00:00,26:00:00,1800",
}


@pytest.mark.filterwarnings("ignore:Stops that match no place")
def test_a_feed_by_seat_and_by_border(tmp_path):
    path = tmp_path / "feed.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in FEED.items():
            archive.writestr(f"feed/{name}.txt", text)
    usual = read_gtfs(path, ROW)
    assert (named(usual, ROW), usual.unmatched) == ({("A", "B"): 5, ("B", "C"): 2.5}, ("Sea",))
    fair = read_gtfs(path, ROW, week="2024-01-01")
    assert named(fair, ROW) == {("A", "B"): 4, ("A", "C"): 4, ("B", "C"): 2}

    def box(west, east, half=1):
        return [[west, -half], [east, -half], [east, half], [west, half], [west, -half]]

    shapes = {"A": [box(-1, 4), box(2, 3.5, 0.5)], "C": [box(2, 3.5, 0.5)]}
    features = [
        {"properties": {"nome": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in shapes.items()
    ]
    (tmp_path / "borders.json").write_text(json.dumps({"features": features}))
    with pytest.warns(ModelWarning, match="no border.*B"):
        borders = metapop.read_borders(tmp_path / "borders.json", ROW)
    assert named(read_gtfs(path, ROW, borders=borders), ROW) == {("A", "C"): 2.5}
    with pytest.raises(InputError, match="covers 2024-01-01 to 2024-03-31"):
        read_gtfs(path, ROW, week="2030-01-01")


def test_the_trensurb_feed(shared):
    seats = {
        "Porto Alegre": (-30.03, -51.23),
        "Canoas": (-29.92, -51.18),
        "Esteio": (-29.85, -51.18),
        "Sapucaia do Sul": (-29.83, -51.15),
        "São Leopoldo": (-29.76, -51.15),
        "Novo Hamburgo": (-29.68, -51.13),
    }
    table = pd.DataFrame(seats, ["latitude", "longitude"]).T.rename_axis("name")
    feed = shared / "data/as_exported/gtfs_trensurb_porto_alegre_2019.zip"
    links = read_gtfs(feed, read_places(table))
    assert (links.a.tolist(), links.b.tolist()) == ([0, 1, 2, 3, 4], [1, 2, 3, 4, 5])
    with zipfile.ZipFile(feed) as archive:
        calls, stops = (pd.read_csv(archive.open(f"{n}.txt")) for n in ("stop_times", "stops"))
    # The trips that call on both sides of the last border; weekday ones run five times.
    north = calls.stop_id.map(stops.set_index("stop_id").stop_lat) > -29.72
    both = set(calls.trip_id[north]) & set(calls.trip_id[~north])
    assert links.departures[-1] == sum(5 if t.startswith("FULLW") else 1 for t in both) / 2
