"""Fabiano (2018): yellow fever in a neighbourhood, with people and mosquitoes as agents."""

from surto.studies.fabiano.experiments import reproduce
from surto.studies.fabiano.inputs import Settings

__all__ = ["Settings", "reproduce"]
