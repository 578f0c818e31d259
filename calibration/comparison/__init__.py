"""Do agents follow the ODE? A verdict, the reason, and the ODE that does match."""

from calibration.comparison.contest import Contest, contest
from calibration.comparison.diagnosis.diagnosis import Diagnosis, diagnose
from calibration.comparison.equivalence.verdict import Comparison, assert_agrees, compare
from calibration.comparison.external_runs import read_runs
from calibration.comparison.ranking import Ranking, rank_engines
from calibration.comparison.references.branching import extinction_chance
from calibration.comparison.references.effective_ode import EffectiveOde, effective_ode
from calibration.comparison.references.network_odes import network_ode
from calibration.comparison.tuning import Tuning, tune

__all__ = [
    "Comparison",
    "Contest",
    "Diagnosis",
    "EffectiveOde",
    "Ranking",
    "Tuning",
    "assert_agrees",
    "compare",
    "contest",
    "diagnose",
    "effective_ode",
    "extinction_chance",
    "network_ode",
    "rank_engines",
    "read_runs",
    "tune",
]
