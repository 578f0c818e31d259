"""Shortcuts to the ODE: one solve, or the solution as a function to differentiate."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import xarray as xr

from epimodels.engines.base import Kernel, Status, check_run
from epimodels.engines.ode.engine import Ode
from epimodels.execution import results
from epimodels.execution.ensemble import run
from epimodels.expansion.values import Value
from epimodels.language.model import Model
from epimodels.support import runtime
from epimodels.system.setup import Setup


def solve(
    model: Model, parameters: Mapping[str, Value], initial: Mapping[str, Value], **setup: Any
) -> xr.Dataset:
    """Solve a model as ODEs: short for `run(Setup(model, parameters, initial, ...), Ode())`.

    The keywords are `Setup`'s; `days` is required. A failed solve raises `ComputeError`.
    """
    return run(Setup(model, parameters, initial, **setup), Ode())


def solve_function(
    setup: Setup, engine: Ode | None = None
) -> Callable[[Mapping[str, Any]], dict[str, jax.Array]]:
    """The solution as a pure function, for `jax.jit`, `jax.vmap` and `jax.grad`.

    It takes the parameters or initial values to change, and returns each compartment and flow
    over `day` and any `place`. If the solve fails, every value is NaN.
    Its derivatives are first-order and reverse-mode: `grad` and `jacrev`, not `jacfwd`.
    """
    check_run(setup, engine)
    with jax.core.eval_context():  # the setup's checks need numbers, even inside a `jit`
        kernel = (engine or Ode()).prepare(setup)

    def solution(changes: Mapping[str, Any]) -> dict[str, jax.Array]:
        runtime.check()
        variables, status = _trajectory(kernel.with_values(changes), setup.days)
        spoil = jnp.where(status == Status.OK, 1.0, jnp.nan)  # a factor spoils the gradient too
        return {name: results.trim(setup, name, value * spoil) for name, value in variables.items()}

    return solution


@eqx.filter_jit  # not a `program`: it may be part of the user's own
def _trajectory(kernel: Kernel, days: int) -> tuple[dict[str, jax.Array], jax.Array]:
    return kernel.trajectory(days, jax.random.key(0))
