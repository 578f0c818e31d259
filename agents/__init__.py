"""Bit-packed agents: one word each, in a choice of spaces."""

from agents import graphs, town
from agents.automaton import Automaton
from agents.engine import Agents, simulate
from agents.pictures import Snapshots
from agents.spaces.lots import Lots
from agents.spaces.mixed import Mixed
from agents.spaces.network import Network
from agents.spaces.plane import Plane
from agents.town import Town
from agents.watching import final_agents, snapshots
from agents.words import Layout

__all__ = [
    "Agents",
    "Automaton",
    "Layout",
    "Lots",
    "Mixed",
    "Network",
    "Plane",
    "Snapshots",
    "Town",
    "final_agents",
    "graphs",
    "simulate",
    "snapshots",
    "town",
]
