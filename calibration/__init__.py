"""Fit models to data, and test whether agents follow the ODE."""

from calibration.comparison import Comparison, compare
from calibration.findings import Fit, load_fit
from calibration.fitting import fit
from calibration.mle import Mle
from calibration.nuts import Nuts
from calibration.observations import Observation
from calibration.reading import read_observation
from calibration.smc import Abc
from calibration.unknowns import Pooled, Smooth

__all__ = [
    "Abc",
    "Comparison",
    "Fit",
    "Mle",
    "Nuts",
    "Observation",
    "Pooled",
    "Smooth",
    "compare",
    "fit",
    "load_fit",
    "read_observation",
]
