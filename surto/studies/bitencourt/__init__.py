"""Bitencourt (2010): H1N1 among 2,000 walkers, with vaccination and quarantine."""

from surto.studies.bitencourt.rules import engine, scenario, sir
from surto.studies.bitencourt.tables import Settings, reproduce

__all__ = ["Settings", "engine", "reproduce", "scenario", "sir"]
