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
    """Solve a model's differential equations in one call.

    It is short for `run(Setup(model, parameters, initial, ...), Ode())`.

    Args:
        model: A `Model`, such as `catalogue.sir`.
        parameters: The parameters' values by name. Each is a number; an expression over other
            parameters, `t`, compartments and the columns of places or strata; a pandas series over
            dates or days; a `Calendar`; or an array or mapping by place or stratum. Those left out
            take the model's defaults.
        initial: The people in each compartment on day 0, as numbers, expressions, or arrays or
            mappings by place or stratum. Compartments left out start empty.
        **setup: The keywords of `Setup`, such as `start`, `strata`, `region` and `interventions`.
            `days`, the number of days to run, is required.

    Returns:
        An `xarray.Dataset` as `run` gives it, with a variable for each compartment and flow, over
        `replicate` (there is one), `day` and any `place` and `stratum`.

    Raises:
        ComputeError: If the solve fails.

    Example:
        >>> from epimodels import catalogue, solve
        >>> rates = {"beta": 0.4, "gamma": 0.2}
        >>> result = solve(catalogue.sir, rates, {"S": 990, "I": 10}, days=200)
        >>> round(result.R.sel(day=200).item())
        800
    """
    return run(Setup(model, parameters, initial, **setup), Ode())


def solve_function(
    setup: Setup, engine: Ode | None = None
) -> Callable[[Mapping[str, Any]], dict[str, jax.Array]]:
    """Turn a setup's ODE solution into a pure function, for `jax.jit`, `jax.vmap` and `jax.grad`.

    Its derivatives are first-order and reverse-mode, so `grad` and `jacrev` work, while `jacfwd`
    and `hessian` do not.

    Args:
        setup: The model with its values, as a `Setup`.
        engine: An `Ode` with the solver's settings. With None, it is `Ode()`.

    Returns:
        A function that takes a dict of the parameters or initial values to change. It returns a
        dict with a JAX array for each compartment and flow, over `day` and any `place` and
        `stratum`. If the solve fails, every value is NaN.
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
