"""Bit-packed agents: one word each, in a choice of spaces."""

from agents import graphs, town
from agents.automaton import Automaton
from agents.bit_packing.layout import Layout
from agents.display.pictures import Snapshots
from agents.display.recording import final_agents, snapshots
from agents.engine import Agents, simulate
from agents.spaces.groups.space import Groups
from agents.spaces.groups.synthetic import SyntheticPopulation
from agents.spaces.lots.space import Lots
from agents.spaces.mixed import Mixed
from agents.spaces.network.space import Network
from agents.spaces.plane import Plane
from agents.town import Town
from agents.transmission.record import InfectionRecord
from agents.transmission.recording import record_infections

__all__ = [
    "Agents",
    "Automaton",
    "Groups",
    "InfectionRecord",
    "Layout",
    "Lots",
    "Mixed",
    "Network",
    "Plane",
    "Snapshots",
    "SyntheticPopulation",
    "Town",
    "final_agents",
    "graphs",
    "record_infections",
    "simulate",
    "snapshots",
    "town",
]
