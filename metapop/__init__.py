"""Places, the travel between them, and maps."""

from metapop.answers import by_place
from metapop.links import Links, gravity_links, read_links
from metapop.maps import plot_map
from metapop.places import Places, read_places
from metapop.region import Region

__all__ = [
    "Links",
    "Places",
    "Region",
    "by_place",
    "gravity_links",
    "plot_map",
    "read_links",
    "read_places",
]
