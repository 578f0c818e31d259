"""What a model's equations say without a run: R0, growth, equilibria and elasticities."""

from epimodels.analysis.effective_reproduction import rt
from epimodels.analysis.equilibria import Equilibrium, disease_free, endemic
from epimodels.analysis.r0_and_growth import growth_rate, r0
from epimodels.analysis.roles import UndefinedError
from epimodels.analysis.sensitivity import elasticities

__all__ = [
    "Equilibrium",
    "UndefinedError",
    "disease_free",
    "elasticities",
    "endemic",
    "growth_rate",
    "r0",
    "rt",
]
