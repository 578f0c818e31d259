"""Fit models to data, and test whether agents follow the ODE."""

from calibration.comparison import (
    Comparison,
    Contest,
    Diagnosis,
    EffectiveOde,
    Tuning,
    assert_agrees,
    compare,
    contest,
    diagnose,
    effective_ode,
    extinction_chance,
    network_ode,
    read_runs,
    tune,
)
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
    "Contest",
    "Diagnosis",
    "EffectiveOde",
    "Fit",
    "Mle",
    "Nuts",
    "Observation",
    "Pooled",
    "Smooth",
    "Tuning",
    "assert_agrees",
    "compare",
    "contest",
    "diagnose",
    "effective_ode",
    "extinction_chance",
    "fit",
    "load_fit",
    "network_ode",
    "read_observation",
    "read_runs",
    "tune",
]
