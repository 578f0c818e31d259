"""Places, the travel between them, and maps."""

from metapop.analysis.arrivals import by_place, case_frequencies, place_summary, places_infected
from metapop.analysis.graph_metrics import graph_metrics
from metapop.analysis.ranking import rank_travel
from metapop.hybrid import Hybrid
from metapop.links.bus_lines import read_lines
from metapop.links.gravity_radiation import gravity_links, radiation_links
from metapop.links.gtfs.trips import read_gtfs
from metapop.links.links import Links
from metapop.links.origin_destination import read_commuters, read_links
from metapop.maps.static_map import plot_map
from metapop.maps.time_map import time_map
from metapop.places.borders import read_borders
from metapop.places.places import Places, read_places
from metapop.region import Region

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
    "read_commuters",
    "read_gtfs",
    "read_lines",
    "read_links",
    "read_places",
    "time_map",
]
