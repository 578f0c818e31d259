"""The model language, the catalogue, the ODE and count engines, interventions, results and plots.

Importing this package turns on JAX's float64.
"""

from epimodels import catalogue
from epimodels.analysis import (
    UndefinedError,
    disease_free,
    elasticities,
    endemic,
    growth_rate,
    r0,
    rt,
)
from epimodels.display import flow_diagram, latex
from epimodels.display.plots import plot
from epimodels.engines.ode.engine import Ode
from epimodels.engines.stochastic.chain_binomial import Counts
from epimodels.engines.stochastic.gillespie import Gillespie
from epimodels.execution.checkpoints import resumable
from epimodels.execution.ensemble import run
from epimodels.execution.frames import to_frame
from epimodels.execution.solve import solve, solve_function
from epimodels.experiments.critical_value import critical_value
from epimodels.experiments.outcomes import averted, outcomes
from epimodels.experiments.sweeps import sweep
from epimodels.experiments.vaccine_search import least_rate, least_stock
from epimodels.experiments.variants import run_variants
from epimodels.interventions import (
    Change,
    Detection,
    Pulse,
    Quarantine,
    Tracing,
    Vaccination,
    VectorControl,
)
from epimodels.io.storage import load_dataset, save_dataset
from epimodels.language.calendars import Calendar
from epimodels.language.contacts import read_contacts
from epimodels.language.drift import Drift
from epimodels.language.dwell_times import Erlang, Fixed, Gamma, Lognormal, Tabulated, Uniform
from epimodels.language.flows import Birth, Death, Flow, Infection
from epimodels.language.model import Model, Parameter
from epimodels.language.series import read_series
from epimodels.language.strains import with_strains
from epimodels.language.strata import Strata
from epimodels.support import runtime
from epimodels.support.errors import ComputeError, InputError, ModelWarning
from epimodels.support.machines import running_on
from epimodels.support.progress import quiet
from epimodels.system.setup import Setup
from epimodels.tables import read_table

runtime.configure()

__all__ = [
    "Birth",
    "Calendar",
    "Change",
    "ComputeError",
    "Counts",
    "Death",
    "Detection",
    "Drift",
    "Erlang",
    "Fixed",
    "Flow",
    "Gamma",
    "Gillespie",
    "Infection",
    "InputError",
    "Lognormal",
    "Model",
    "ModelWarning",
    "Ode",
    "Parameter",
    "Pulse",
    "Quarantine",
    "Setup",
    "Strata",
    "Tabulated",
    "Tracing",
    "UndefinedError",
    "Uniform",
    "Vaccination",
    "VectorControl",
    "averted",
    "catalogue",
    "critical_value",
    "disease_free",
    "elasticities",
    "endemic",
    "flow_diagram",
    "growth_rate",
    "latex",
    "least_rate",
    "least_stock",
    "load_dataset",
    "outcomes",
    "plot",
    "quiet",
    "r0",
    "read_contacts",
    "read_series",
    "read_table",
    "resumable",
    "rt",
    "run",
    "run_variants",
    "running_on",
    "save_dataset",
    "solve",
    "solve_function",
    "sweep",
    "to_frame",
    "with_strains",
]
