"""The town: people and mosquitoes as agents, on a map of buildings and streets."""

from agents.town.mosquitoes.site_removal import SiteRemoval
from agents.town.settings import Clinics, Mosquitoes, People
from agents.town.space import Town
from agents.town.surveying import Survey, survey

__all__ = ["Clinics", "Mosquitoes", "People", "SiteRemoval", "Survey", "Town", "survey"]
