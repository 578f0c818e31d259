"""Places, the travel between them, and maps."""

from metapop.answers import by_place, case_frequencies, place_summary, places_infected
from metapop.borders import read_borders
from metapop.gtfs import read_gtfs
from metapop.hybrid import Hybrid
from metapop.lines import read_lines
from metapop.links import Links, read_links
from metapop.maps import plot_map
from metapop.mobility import gravity_links, radiation_links
from metapop.places import Places, read_places
from metapop.ranking import rank_travel
from metapop.region import Region
from metapop.slider import time_map
from metapop.structure import graph_metrics

__all__ = [
    "Hybrid",
    "Links",
    "Places",
    "Region",
    "by_place",
    "case_frequencies",
    "graph_metrics",
    "gravity_links",
    "place_summary",
    "places_infected",
    "plot_map",
    "radiation_links",
    "rank_travel",
    "read_borders",
    "read_gtfs",
    "read_lines",
    "read_links",
    "read_places",
    "time_map",
]
