"""Fit models to data, forecast them, and test whether agents follow the ODE."""

from calibration.comparison import (
    Comparison,
    Contest,
    Diagnosis,
    EffectiveOde,
    Ranking,
    Tuning,
    assert_agrees,
    compare,
    contest,
    diagnose,
    effective_ode,
    extinction_chance,
    network_ode,
    rank_engines,
    read_runs,
    tune,
)
from calibration.fitting import fit
from calibration.forecasting.forecast import forecast
from calibration.forecasting.hub_format import score_forecasts
from calibration.forecasting.result import Forecast
from calibration.methods.abc_smc import Abc
from calibration.methods.if2 import If2
from calibration.methods.mle import Mle
from calibration.methods.nuts import Nuts
from calibration.methods.pmmh import Pmmh
from calibration.observations.observation import Observation
from calibration.observations.reading import read_observation
from calibration.problem.unknowns import Pooled, Smooth
from calibration.results.filter_result import Filtered, particle_filter
from calibration.results.fit_result import Fit, load_fit

__all__ = [
    "Abc",
    "Comparison",
    "Contest",
    "Diagnosis",
    "EffectiveOde",
    "Filtered",
    "Fit",
    "Forecast",
    "If2",
    "Mle",
    "Nuts",
    "Observation",
    "Pmmh",
    "Pooled",
    "Ranking",
    "Smooth",
    "Tuning",
    "assert_agrees",
    "compare",
    "contest",
    "diagnose",
    "effective_ode",
    "extinction_chance",
    "fit",
    "forecast",
    "load_fit",
    "network_ode",
    "particle_filter",
    "rank_engines",
    "read_observation",
    "read_runs",
    "score_forecasts",
    "tune",
]
