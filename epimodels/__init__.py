"""The model language, the catalogue, the ODE and count engines, interventions, results and plots.

Importing this package turns on JAX's float64.
"""

from epimodels import catalogue, runtime
from epimodels.binding import Setup
from epimodels.counts import Counts
from epimodels.durations import Erlang, Fixed, Tabulated, Uniform
from epimodels.ensemble import run
from epimodels.errors import ComputeError, InputError, ModelWarning
from epimodels.flows import Birth, Death, Flow, Infection
from epimodels.gillespie import Gillespie
from epimodels.interventions import Change, Pulse, Quarantine, Vaccination, VectorControl
from epimodels.model import Model, Parameter
from epimodels.ode import Ode, solve, solve_function
from epimodels.plots import plot
from epimodels.progress import quiet
from epimodels.reproduction import UndefinedError, r0
from epimodels.series import read_series
from epimodels.strata import Strata, read_contacts
from epimodels.tables import read_table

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
    "catalogue",
    "plot",
    "quiet",
    "r0",
    "read_contacts",
    "read_series",
    "read_table",
    "run",
    "solve",
    "solve_function",
]
