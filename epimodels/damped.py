"""An ODE method for compartments that settle much faster than the epidemic moves.

An explicit method must follow the fastest compartment: mosquito sites refill twenty times a day.
Here each compartment's pull on itself is implicit, which costs a division and no iteration, and
the rest is explicit. The order holds however rough that pull is, and a step is a sum of slopes,
so flows add up and totals hold.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.model import visible
from epimodels.system import System
from epimodels.values import reached

_EXPLICIT, _IMPLICIT = diffrax.KenCarp5.tableau.tableaus
_DIAGONAL = _IMPLICIT.a_diagonal[-1]


def has_crowding(system: System) -> bool:
    """Whether some births depend on the size of the compartment that they fill."""
    births = [flow for flow in system.model.flows if flow.source is None]
    return any(visible(f.ends[0]) in reached(f.rate.names, dict(system.formulas)) for f in births)


def settling_rates(system: System, t: Any, counts: jax.Array) -> jax.Array:
    """How fast each compartment forgets a change in itself: by its exits, and crowded births."""
    model, scope = system.model, system.scope(t, counts)
    settling = [jnp.zeros(system.shape)] * len(counts)
    for flow in model.flows:
        own = model.index(flow.ends[0])
        if flow.source is not None:
            settling[own] += system.rate(flow, scope)
            continue
        more = np.eye(len(counts))[own, :, None, None] * jnp.ones(system.shape)
        _, slope = jax.jvp(lambda x, f=flow: system.rate(f, system.scope(t, x)), (counts,), (more,))
        settling[own] -= slope
    return jnp.stack([jnp.where(rate > 0, rate, 0) for rate in settling])


def _stages() -> tuple[np.ndarray, ...]:
    """Kennedy and Carpenter's additive pair of order 5(4), with a row for each slope.

    A row holds what that slope adds to each later stage, to the solution, and to the error.
    """
    size = len(_EXPLICIT.b_sol)
    of_slope, of_pull = np.zeros((2, size + 1, size + 1))
    for stage, (a, b) in enumerate(zip(_EXPLICIT.a_lower, _IMPLICIT.a_lower, strict=True)):
        of_slope[: len(a), stage], of_pull[: len(a), stage] = a, b - a
    of_slope[:size, -2], of_slope[:size, -1] = _EXPLICIT.b_sol, _EXPLICIT.b_error
    # The last slope is taken at the solution, for the interpolant and the next step.
    return of_slope, of_pull, np.r_[_EXPLICIT.c, 1], np.r_[np.full(size - 1, _DIAGONAL), 0]


def _outer(weights: Any, array: jax.Array) -> jax.Array:
    return weights.reshape(-1, *[1] * array.ndim) * array


class Damped(diffrax.AbstractAdaptiveSolver):
    """Slopes may depend on the first `rows` of `y`. The rest are only summed, as flows are."""

    pull: Callable[[Any, jax.Array], jax.Array]
    rows: int

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: jax.Array, args: Any) -> jax.Array:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: jax.Array, args: Any) -> tuple[jax.Array, ...]:
        slope = terms.vf(t0, y0, args)
        return slope, slope[: self.rows]

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, ...]:
        (first, trend), rows, dt = solver_state, self.rows, t1 - t0
        if made_jump is not False:
            first = jax.lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: first)
        pull = jax.lax.stop_gradient(self.pull(t0, y0))
        pull = jnp.concatenate([pull, jnp.zeros_like(y0[len(pull) : rows])])
        of_slope, of_pull, shares, diagonals = _stages()

        def one_stage(carry: tuple[jax.Array, ...], row: tuple[Any, ...]) -> tuple[Any, None]:
            sums, summed, _, _ = carry
            index, slope_weights, pull_weights, share, diagonal = row
            # The pull is towards the last step's trend. Towards a standstill, a compartment that
            # tracks a moving balance would lag, and that would halve the step.
            offset = dt * (sums[index] - share * trend) / (1 + dt * diagonal * pull)
            stage = jnp.concatenate([y0[:rows] + share * dt * trend + offset, y0[rows:]])
            own, rest = jnp.split(terms.vf(t0 + share * dt, stage, args), [rows])
            sums += _outer(slope_weights, own) - _outer(pull_weights, pull * offset)
            return (sums, summed + slope_weights[-2] * rest, own, rest), None

        own, rest = jnp.split(first, [rows])
        (sums, summed, own, rest), _ = jax.lax.scan(
            one_stage,
            (_outer(of_slope[0], own), of_slope[0, -2] * rest, own, rest),
            (np.arange(len(shares)), of_slope[1:], of_pull[1:], shares, diagonals),
        )
        y1, last = y0 + dt * jnp.concatenate([sums[-2], summed]), jnp.concatenate([own, rest])
        error = jnp.concatenate([dt * sums[-1] / (1 + dt * _DIAGONAL * pull), 0 * summed])
        dense = {"y0": y0, "y1": y1, "k0": dt * first, "k1": dt * last}
        return y1, error, dense, (last, sums[-2]), diffrax.RESULTS.successful
