"""Places, the travel between them, and maps."""

from metapop.answers import by_place
from metapop.borders import read_borders
from metapop.gtfs import read_gtfs
from metapop.lines import read_lines
from metapop.links import Links, read_links
from metapop.maps import plot_map
from metapop.mobility import gravity_links, radiation_links
from metapop.places import Places, read_places
from metapop.region import Region
from metapop.structure import graph_metrics

__all__ = [
    "Links",
    "Places",
    "Region",
    "by_place",
    "graph_metrics",
    "gravity_links",
    "plot_map",
    "radiation_links",
    "read_borders",
    "read_gtfs",
    "read_lines",
    "read_links",
    "read_places",
]
