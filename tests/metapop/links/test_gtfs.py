import datetime
import itertools
import re
import zipfile
from collections import Counter

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from epimodels import InputError, ModelWarning
from metapop import read_gtfs, read_places
from surto.report.places import network_sentences

TOWNS = pd.DataFrame({"name": [*"ABCD"], "population": 900, "latitude": 0, "longitude": range(4)})
PLACES = read_places(TOWNS)
HEADERS = {
    "stops": "stop_id,stop_lat,stop_lon,parent_station",
    "routes": "route_id,route_type",
    "trips": "trip_id,service_id,route_id",
    "stop_times": "trip_id,stop_id,stop_sequence,pickup_type,drop_off_type,location_id,"
    "start_pickup_drop_off_window",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,"
    "start_date,end_date",
    "calendar_dates": "service_id,date,exception_type",
    "frequencies": "trip_id,start_time,end_time,headway_secs",
    "feed_info": "feed_start_date,feed_end_date",
}
DAILY = "1,1,1,1,1,1,1"


def calls(**trips):
    return [f"{trip},{stop},{n}" for trip, stops in trips.items() for n, stop in enumerate(stops)]


USUAL = {
    "stops": [f"{name},0,{k}" for k, name in enumerate("ABCD")],
    "routes": ["bus,3", "metro,1"],
    "trips": ["t,all,bus"],
    "stop_times": calls(t="ABC"),
    "calendar": [f"all,{DAILY},20240101,20240331"],
}


def write(folder, encoding="utf-8", **files):
    folder.mkdir(exist_ok=True)
    for name, rows in (USUAL | files).items():
        (folder / f"{name}.txt").write_text("\r\n".join([HEADERS[name], *rows]), encoding)
    return folder


def weekly(feed, **keys):
    """Departures a week, in both directions together."""
    links = read_gtfs(feed, PLACES, **keys)
    pairs = zip(links.a, links.b, links.departures, strict=True)
    return {"ABCD"[a] + "ABCD"[b]: 2 * departures for a, b, departures in pairs}


@pytest.mark.parametrize(("end", "last"), [("20240114", "20291231"), ("20240331", "99991231")])
@pytest.mark.parametrize(("stops", "runs"), [("CD", 1), ("CD", 100), ("ABC", 1), ("ABC", 100)])
def test_a_service_listed_years_past_the_rest_does_not_set_the_week(
    tmp_path, end, last, stops, runs
):
    feed = write(
        tmp_path,
        trips=["t,all,bus", "late,ever,bus"],
        stop_times=calls(t="ABC", late=stops),
        calendar=[f"all,{DAILY},20240101,{end}", f"ever,{DAILY},20240101,{last}"],
        frequencies=[f"late,0:00:00,10:00:00,{36000 // runs}"],
    )
    late = Counter({a + b: 7 * runs for a, b in itertools.pairwise(stops)})
    assert weekly(feed) == Counter(AB=7, BC=7) + late


def test_a_feed_that_never_expires_has_any_week(tmp_path):
    feed = write(tmp_path, calendar=[f"all,{DAILY},19700101,99991231"])
    assert weekly(feed) == weekly(feed, week="2024-01-01") == {"AB": 7, "BC": 7}


def test_a_busy_weekend_does_not_set_the_week(tmp_path):
    feed = write(
        tmp_path,
        trips=["t,all,bus", "extra,fair,bus"],
        stop_times=calls(t="ABC", extra="CD"),
        calendar_dates=["fair,20240210,1", "fair,20240211,1"],
        frequencies=["extra,06:00:00,18:00:00,600"],
    )
    assert weekly(feed) == {"AB": 7, "BC": 7}


@pytest.mark.parametrize(("week", "counted"), [("2024-03-30", "03-25"), ("2023-12-27", "01-01")])
def test_a_week_over_an_end_of_the_feed_is_moved_within_it(tmp_path, week, counted):
    with pytest.warns(ModelWarning, match=f"week of 2024-{counted} was counted"):
        links = read_gtfs(write(tmp_path), PLACES, week=week)
    assert (links.departures.tolist(), str(links.week)) == ([3.5, 3.5], f"2024-{counted}")


@pytest.mark.parametrize("week", ["2024-03-30", "2026-01-05", "2040-01-02"])
def test_a_thin_or_empty_week_offers_a_full_one(tmp_path, week):
    feed = write(
        tmp_path,
        trips=["t,all,bus", "late,ever,bus"],
        stop_times=calls(t="ABC", late="CD"),
        calendar=[f"all,{DAILY},20240101,20240331", f"ever,{DAILY},20240101,20291231"],
    )
    with pytest.raises((ModelWarning, InputError), match="set week = ") as told:
        weekly(feed, week=week)
    offered = re.search('week = "(.*?)"', str(told.value))[1]
    assert weekly(feed, week=offered) == {"AB": 7, "BC": 7, "CD": 7}


def test_the_week_lies_within_the_dates_that_the_feed_vouches_for(tmp_path):
    feed = write(tmp_path, feed_info=["20240301,20240320"])
    assert read_gtfs(feed, PLACES).week == datetime.date(2024, 3, 1)
    with pytest.warns(ModelWarning, match="outside the dates"):
        assert weekly(feed, week="2024-01-08") == {"AB": 7, "BC": 7}


def test_a_week_that_could_be_two_dates_is_refused(tmp_path):
    feed = write(tmp_path, calendar=[f"all,{DAILY},20240101,20241231"])
    with pytest.raises(InputError, match='week = "2024-02-05" or week = "2024-05-02"'):
        weekly(feed, week="05/02/2024")
    day = datetime.date(2024, 2, 25)
    for week in "2024-02-25", "25/02/2024", "25 Feb 2024", 20240225, day, pd.Timestamp(day):
        assert read_gtfs(feed, PLACES, week=week).week == day


def test_calendar_dates_alone_are_a_calendar(tmp_path):
    days = pd.bdate_range("2024-01-01", "2024-01-26").strftime("%Y%m%d")
    feed = write(tmp_path, calendar=[], calendar_dates=[f"all,{day},1" for day in days])
    assert weekly(feed) == weekly(feed, week="2024-01-22") == {"AB": 5, "BC": 5}


@pytest.mark.parametrize(
    ("kinds", "expected"),
    [
        ("0,1 1,1 , 1,0", "AC CD"),
        ("0,1 0,1 1,0 1,0", "AC BC BD"),
        ("2,3 3,2 0,0 ,", "AB BC CD"),
        ("1,0 1,0 0,1 0,1", ""),
    ],
)
def test_places_are_linked_only_where_people_may_get_on_and_off(tmp_path, kinds, expected):
    rows = [f"{call},{kind}" for call, kind in zip(calls(t="ABCD"), kinds.split(), strict=True)]
    assert weekly(write(tmp_path, stop_times=rows)) == dict.fromkeys(expected.split(), 7)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("ABCD"), st.booleans(), st.booleans()), min_size=1))
def test_every_link_is_a_ride_that_someone_may_take(tmp_path_factory, stops):
    rows = [f"t,{stop},{n},{1 - on},{1 - off}" for n, (stop, on, off) in enumerate(stops)]
    found = weekly(write(tmp_path_factory.getbasetemp() / "rides", stop_times=rows))
    rides = {
        "".join(sorted(a + b))
        for (a, on, _), (b, _, off) in itertools.combinations(stops, 2)
        if on and off and a != b
    }
    assert found.keys() <= rides
    assert set("".join(found)) == set("".join(rides))


def test_calls_on_demand_are_left_out_aloud(tmp_path):
    flex = ["t,,5,2,2,zone,08:00:00", "t,D,6,2,2,,08:00:00"]
    with pytest.warns(ModelWarning, match="GTFS-Flex.*left out: 2"):
        assert weekly(write(tmp_path, stop_times=calls(t="ABC") + flex)) == {"AB": 7, "BC": 7}
    with pytest.raises(InputError, match="every trip runs on demand"):
        weekly(write(tmp_path, stop_times=flex))


MIXED = {"trips": ["t,all,bus", "m,all,metro"], "stop_times": calls(t="ABC", m="BA")}


def test_route_types_are_told_apart(tmp_path):
    feed = write(tmp_path, **MIXED)
    with pytest.warns(ModelWarning, match=r"1 \(metro\), 3 \(bus\).*= 3, .*route_type = \[1, 3\]"):
        assert weekly(feed) == {"AB": 14, "BC": 7}
    assert weekly(feed, route_type=[1, 3]) == {"AB": 14, "BC": 7}
    assert weekly(feed, route_type=3) == {"AB": 7, "BC": 7}
    assert weekly(feed, route_type=1) == {"AB": 7}
    with pytest.raises(InputError, match=r"no trip has route_type 0. Choose from: 1 \(metro\), 3"):
        weekly(feed, route_type=0)


def test_a_metro_within_one_place_is_no_mixture(tmp_path):
    feed = write(tmp_path, **MIXED | {"stop_times": calls(t="ABC", m="AA")})
    assert weekly(feed) == {"AB": 7, "BC": 7}


def test_headways_count_for_their_service_day_past_midnight(tmp_path):
    # At 6:00, 6:25 and 6:50; then at 23:00, 24:00 and 25:00, but not at the end time.
    headways = ["t,6:00:00,07:00:00,1500", "t,23:00:00,26:00:00,3600"]
    feed = write(tmp_path, frequencies=headways, calendar=["all,0,0,0,0,0,0,1,20240101,20240107"])
    assert weekly(feed) == {"AB": 6, "BC": 6}


def test_a_platform_with_no_coordinates_stands_at_its_station(tmp_path):
    feed = write(tmp_path, stops=[*USUAL["stops"], "p,,,D"], stop_times=calls(t="Ap"))
    assert weekly(feed) == {"AD": 7}


def test_a_feed_may_have_byte_order_marks_and_lie_in_a_folder(tmp_path):
    files = list(write(tmp_path / "inner", "utf-8-sig").iterdir())
    for name, folders in ("one.zip", ["gtfs"]), ("two.zip", ["bus", "rail"]):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for folder, file in itertools.product(folders, files):
                archive.write(file, f"{folder}/{file.name}")
    assert weekly(tmp_path) == weekly(tmp_path / "one.zip") == {"AB": 7, "BC": 7}
    with pytest.raises(InputError, match="several feeds: bus, rail"):
        weekly(tmp_path / "two.zip")


@pytest.mark.parametrize(
    ("kind", "files", "message"),
    [
        (InputError, {"frequencies": ["t,23:00:00,01:00:00,600"]}, "row 2: end_time is before"),
        (InputError, {"frequencies": ["t,600,700,60"]}, "row 2: start_time is '600'"),
        (InputError, {"calendar_dates": ["all,20240105,0"]}, "row 2: exception_type is 0"),
        (InputError, {"stop_times": ["t,A,1", "t,,2"]}, "row 3: stop_id '' is not in"),
        (InputError, {"trips": ["t,other,bus"]}, "runs on any date"),
        (ModelWarning, {"frequencies": ["t,6:00:00,8:00:00,600"] * 2}, "overlap.*row 3"),
        (ModelWarning, {"trips": ["t,all,bus", "u,lost,bus"]}, "in no calendar.*lost"),
        (ModelWarning, {"stops": [*USUAL["stops"], "A,0,3"]}, "repeats stop_id A"),
        (ModelWarning, {"calendar": [f"all,{DAILY},20240101,20240102"]}, "covers only"),
    ],
)
def test_a_break_with_the_reference_is_named(tmp_path, kind, files, message):
    with pytest.raises(kind, match=message):
        weekly(write(tmp_path, **files))


WEEK_SENTENCE = "The departures are those of the week from 2024-02-05 to 2024-02-11."


@pytest.fixture
def scenario(tmp_path):
    write(tmp_path / "feed", **MIXED)
    TOWNS.to_csv(tmp_path / "towns.csv", index=False)
    (tmp_path / "s.toml").write_text(
        'days = 9\nmodel.name = "sir"\ninitial = { S = "population", I = 1 }\n'
        'places.file = "towns.csv"\ntravel = { gtfs = "feed", week = 2024-02-05, route_type = 3 }'
    )
    return surto.load(tmp_path / "s.toml")


def test_a_scenario_filters_by_route_type_and_says_its_week(scenario):
    assert scenario.region.links.departures.tolist() == [3.5, 3.5]
    assert WEEK_SENTENCE in network_sentences(scenario.region, None)


@pytest.mark.thorough
def test_the_notes_the_summary_and_the_report_give_the_week(scenario, tmp_path):
    assert WEEK_SENTENCE in surto.links(scenario).notes
    output = surto.run(scenario)
    output.save(tmp_path / "out")
    assert output.summary["network"]["week"] == "2024-02-05"
    assert WEEK_SENTENCE in (tmp_path / "out/report.html").read_text("utf-8")
