"""Bit-packed agents: one word each, in a choice of spaces."""

from agents import graphs
from agents.engine import Agents, simulate
from agents.spaces.lots import Lots
from agents.spaces.mixed import Mixed
from agents.spaces.network import Network
from agents.words import Layout

__all__ = ["Agents", "Layout", "Lots", "Mixed", "Network", "graphs", "simulate"]
