"""Elasticities: the per cent by which an outcome moves when a parameter moves by one per cent."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from epimodels.analysis import next_generation
from epimodels.analysis.equilibria import LONGEST_STEP, free_counts
from epimodels.analysis.next_generation import to_blocks, with_blocks
from epimodels.analysis.r0_and_growth import per_generation, whole_network
from epimodels.analysis.roles import UndefinedError, roles_of
from epimodels.engines.base import Kernel, check_run
from epimodels.engines.ode.engine import Ode
from epimodels.execution import results
from epimodels.execution.ensemble import run
from epimodels.expansion.values import base_key
from epimodels.language.expressions import parse
from epimodels.support.arguments import each_of
from epimodels.support.compiling import program, quick_jit
from epimodels.support.errors import check_known
from epimodels.support.random_keys import root_key
from epimodels.system.setup import Setup
from epimodels.system.system import System

_OUTCOMES = ("r0", "peak", "final_size")
_SETTLING_STEPS = 8

Factors = dict[str, Any]


def elasticities(
    setup: Setup, engine: Ode | None = None, *, of: str | Iterable[str] = _OUTCOMES
) -> pd.DataFrame:
    """Find how much R0, the peak and the final size depend on each parameter.

    The derivatives are found by automatic differentiation. A parameter that varies by place,
    stratum or time is scaled everywhere at once.

    Args:
        setup: The model with its values, as a `Setup`.
        engine: An `Ode` with the solver's settings. With None, it is `Ode()`.
        of: One outcome or several. They are `"r0"`; `"peak"`, the most infectious hosts on any day
            of the ODE's solution; and `"final_size"`, the hosts' infections by its last day.

    Returns:
        A DataFrame with a row for each parameter and a column for each outcome. It holds the per
        cent by which the outcome moves when the parameter moves by one per cent. An outcome that is
        0 has NaN, as has R0 where it has no meaning.

    Raises:
        UndefinedError: If the model has no infection, or if R0 alone is asked for and has no
            meaning.
    """
    check_run(setup, engine)
    wanted = each_of(of)
    for outcome in wanted:
        check_known("outcome", outcome, _OUTCOMES)
    roles_of(setup.system.model)
    factors = {name: np.ones(()) for name in setup.resolved_parameters}
    columns: dict[str, Any] = {"r0": dict.fromkeys(factors, np.nan)}
    if "r0" in wanted:
        try:
            columns["r0"] = _of_r0(next_generation.baseline(setup), factors)
        except UndefinedError:
            if wanted == ["r0"]:
                raise
    if set(wanted) - {"r0"}:
        engine = engine or Ode()
        kernel = dataclasses.replace(engine.prepare(setup), forward_mode=True)
        slopes, status = _of_outbreak(kernel, factors, setup.days)
        if status:
            run(setup, engine)  # fails in the same way, and says why
        columns |= slopes
    table = [[float(columns[outcome][name]) for outcome in wanted] for name in factors]
    return pd.DataFrame(table, pd.Index(list(factors), name="parameter"), wanted) + 0.0


def _scaled(system: System, factors: Factors) -> System:
    known = {*system.values, *dict(system.formulas)}
    factors = {base_key(n) if base_key(n) in known else n: f for n, f in factors.items()}
    values = {name: value * factors.get(name, 1) for name, value in system.values.items()}
    formulas = []
    for name, formula in system.formulas:
        if name in factors:
            values[f"_times_{name}"] = factors[name]
            formulas.append((f"_unscaled_{name}", formula))
            formula = parse(f"_times_{name} * _unscaled_{name}")
        formulas.append((name, formula))
    return dataclasses.replace(system, values=values, formulas=tuple(formulas))


def _of_r0(system: System, factors: Factors) -> Factors:
    """First-order perturbation of the eigenvalue, with the shift of the equilibrium under it."""
    free, well = free_counts(system), roles_of(system.model).well
    value, right = whole_network(system, free, per_generation)
    if not value > 0:
        return dict.fromkeys(factors, np.nan)
    left = whole_network(system, free, per_generation, transposed=True)[1]
    direct, by_state = _eigenvalue_slopes(system, factors, free, left, right, np.asarray(value))
    # Back through the last, long steps of settling; what is left over is a conserved total.
    alone = next_generation.isolated(system)
    slopes = np.asarray(next_generation.drift_and_slopes(alone, free, well, np.zeros(()))[1])
    back = np.linalg.inv(np.eye(slopes.shape[-1]) - LONGEST_STEP * slopes).swapaxes(1, 2)
    by_start, by_drift = to_blocks(np.asarray(by_state), well)[..., None], 0.0
    for _ in range(_SETTLING_STEPS):
        by_start = back @ by_start
        by_drift += LONGEST_STEP * by_start
    on_start = with_blocks(np.asarray(by_state), well, by_start)
    indirect = _equilibrium_slopes(alone, factors, free, on_start, by_drift)
    return {name: float(direct[name]) + float(indirect[name]) for name in factors}


@quick_jit
def _eigenvalue_slopes(
    system: System, factors: Factors, free: Any, left: Any, right: Any, value: Any
) -> Any:
    def relative(factors: Factors, free: jax.Array) -> jax.Array:
        new, lost = next_generation.products(_scaled(system, factors), free, right)
        return jnp.vdot(left, new) / jnp.vdot(left, lost) / value

    return jax.grad(relative, (0, 1))(factors, free)


@quick_jit
def _equilibrium_slopes(
    system: System, factors: Factors, free: Any, on_start: Any, on_drift: Any
) -> Factors:
    roles = roles_of(system.model)

    def weighed(factors: Factors) -> jax.Array:
        scaled = _scaled(system, factors)
        start = jnp.stack(roles.before_disease(scaled.initial()))
        drift = to_blocks(scaled.derivative(0.0, free)[0], roles.well)
        return jnp.vdot(on_start, start) + jnp.vdot(on_drift, drift)

    return jax.grad(weighed)(factors)


@program
def _of_outbreak(kernel: Kernel, factors: Factors, days: int) -> tuple[Any, Any]:
    infectious = results.named(kernel.system.model, host=True, infectious=True)
    cases = results.named(kernel.system.model, host=True, infection=True)

    def logarithms(scales: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        system = _scaled(kernel.system, dict(zip(factors, scales, strict=True)))
        series, status = dataclasses.replace(kernel, system=system).trajectory(days, root_key(0))
        ill = sum((series[name].sum((1, 2)) for name in sorted(infectious)), jnp.zeros(days + 1))
        final_size = sum((series[name].sum() for name in cases), jnp.zeros(()))
        return {"peak": jnp.log(ill.max()), "final_size": jnp.log(final_size)}, status

    slopes, status = jax.jacfwd(logarithms, has_aux=True)(jnp.ones(len(factors)))
    return {key: dict(zip(factors, row, strict=True)) for key, row in slopes.items()}, status
