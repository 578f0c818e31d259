"""The model language, the catalogue, the ODE engine, results and plots.

Importing this package turns on JAX's float64.
"""

from epimodels import catalogue, runtime
from epimodels.binding import Setup
from epimodels.ensemble import run
from epimodels.errors import ComputeError, InputError, ModelWarning
from epimodels.flows import Birth, Death, Flow, Infection
from epimodels.model import Model, Parameter
from epimodels.ode import Ode, solve, solve_function
from epimodels.plots import plot
from epimodels.progress import quiet
from epimodels.reproduction import UndefinedError, r0
from epimodels.tables import read_table

runtime.configure()

__all__ = [
    "Birth",
    "ComputeError",
    "Death",
    "Flow",
    "Infection",
    "InputError",
    "Model",
    "ModelWarning",
    "Ode",
    "Parameter",
    "Setup",
    "UndefinedError",
    "catalogue",
    "plot",
    "quiet",
    "r0",
    "read_table",
    "run",
    "solve",
    "solve_function",
]
