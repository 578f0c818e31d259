"""Bit-packed agents: one word each, in a choice of spaces."""

from agents import graphs, town
from agents.automaton import Automaton
from agents.bit_packing.layout import Layout
from agents.display.pictures import Snapshots
from agents.display.recording import final_agents, snapshots
from agents.engine import Agents, simulate
from agents.spaces.lots.space import Lots
from agents.spaces.mixed import Mixed
from agents.spaces.network.space import Network
from agents.spaces.plane import Plane
from agents.town import Town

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
