"""Interventions, declared once for every engine. Each rewrites the model or its values."""

from epimodels.interventions.base import Intervention
from epimodels.interventions.change import Change
from epimodels.interventions.quarantine import Quarantine
from epimodels.interventions.tracing import Detection, Tracing
from epimodels.interventions.vaccination import Pulse, Vaccination
from epimodels.interventions.vector_control import VectorControl

__all__ = [
    "Change",
    "Detection",
    "Intervention",
    "Pulse",
    "Quarantine",
    "Tracing",
    "Vaccination",
    "VectorControl",
]
