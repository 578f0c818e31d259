"""Fit models to data, and test whether agents follow the ODE."""

from calibration.comparison import Comparison, compare
from calibration.fitting import Fit, fit
from calibration.observations import Observation, read_observation

__all__ = ["Comparison", "Fit", "Observation", "compare", "fit", "read_observation"]
