"""Do agents follow the ODE? A verdict, the reason, and the ODE that does match."""

from calibration.comparison.branching import extinction_chance
from calibration.comparison.contest import Contest, contest
from calibration.comparison.diagnosis import Diagnosis, diagnose
from calibration.comparison.effective import EffectiveOde, effective_ode
from calibration.comparison.networks import network_ode
from calibration.comparison.reading import read_runs
from calibration.comparison.tuning import Tuning, tune
from calibration.comparison.verdict import Comparison, assert_agrees, compare

__all__ = [
    "Comparison",
    "Contest",
    "Diagnosis",
    "EffectiveOde",
    "Tuning",
    "assert_agrees",
    "compare",
    "contest",
    "diagnose",
    "effective_ode",
    "extinction_chance",
    "network_ode",
    "read_runs",
    "tune",
]
