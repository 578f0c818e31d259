"""Bit-packed agents: one word each, in a choice of spaces."""

from agents.engine import Agents, simulate
from agents.spaces.lots import Lots
from agents.spaces.mixed import Mixed
from agents.words import Layout

__all__ = ["Agents", "Layout", "Lots", "Mixed", "simulate"]
