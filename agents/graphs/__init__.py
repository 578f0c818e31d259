"""Contact networks for the space `Network`: read, generated and saved."""

from agents.graphs.files import read, save
from agents.graphs.generators import (
    barabasi_albert,
    communities,
    erdos_renyi,
    lattice,
    watts_strogatz,
)
from agents.graphs.graph import Graph

__all__ = [
    "Graph",
    "barabasi_albert",
    "communities",
    "erdos_renyi",
    "lattice",
    "read",
    "save",
    "watts_strogatz",
]
