"""The model language, the catalogue, the ODE and count engines, interventions, results and plots.

Importing this package turns on JAX's float64.
"""

from epimodels import catalogue, runtime
from epimodels.analysis import (
    UndefinedError,
    disease_free,
    elasticities,
    endemic,
    growth_rate,
    r0,
    rt,
)
from epimodels.binding import Setup
from epimodels.checkpoints import resumable
from epimodels.counts import Counts
from epimodels.display import flow_diagram, latex
from epimodels.durations import Erlang, Fixed, Tabulated, Uniform
from epimodels.ensemble import run
from epimodels.errors import ComputeError, InputError, ModelWarning
from epimodels.flows import Birth, Death, Flow, Infection
from epimodels.frames import to_frame
from epimodels.gillespie import Gillespie
from epimodels.impact import averted, outcomes
from epimodels.interventions import Change, Pulse, Quarantine, Vaccination, VectorControl
from epimodels.machines import running_on
from epimodels.model import Model, Parameter
from epimodels.ode import Ode, solve, solve_function
from epimodels.plots import plot
from epimodels.progress import quiet
from epimodels.search import critical_value
from epimodels.search_vaccine import least_rate, least_stock
from epimodels.series import read_series
from epimodels.storage import load_dataset, save_dataset
from epimodels.strata import Strata, read_contacts
from epimodels.sweeps import sweep
from epimodels.tables import read_table
from epimodels.variants import run_variants

runtime.configure()

__all__ = [
    "Birth",
    "Change",
    "ComputeError",
    "Counts",
    "Death",
    "Erlang",
    "Fixed",
    "Flow",
    "Gillespie",
    "Infection",
    "InputError",
    "Model",
    "ModelWarning",
    "Ode",
    "Parameter",
    "Pulse",
    "Quarantine",
    "Setup",
    "Strata",
    "Tabulated",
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
]
