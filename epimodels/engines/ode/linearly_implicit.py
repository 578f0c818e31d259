"""A linearly implicit Runge-Kutta method, for compartments that settle faster than the epidemic.

An explicit method must follow the fastest compartment: mosquito sites refill twenty times a day.
Here each compartment's pull on itself is implicit, which costs a division and no iteration, and
the rest is explicit. The order holds however rough that pull is, and a step is a sum of slopes,
so flows add up and totals hold.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.values import reached
from epimodels.language.expressions import divide
from epimodels.language.flows import visible
from epimodels.support.fusion import computed_once
from epimodels.system.system import System

Pair = tuple[jax.Array, jax.Array]

_EXPLICIT, _IMPLICIT = diffrax.KenCarp5.tableau.tableaus
_DIAGONAL = np.asarray(_IMPLICIT.a_diagonal)[-1]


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

    A row holds what that slope adds to each stage after the first, then to the error. The last
    stage is the solution itself, whose slope serves the interpolant and the next step.
    """
    size = len(_EXPLICIT.b_sol)
    of_slope, of_pull = np.zeros((2, size + 1, size + 1))
    stages = zip(*((*t.a_lower, t.b_sol) for t in (_EXPLICIT, _IMPLICIT)), strict=True)
    for stage, (a, b) in enumerate(stages):
        of_slope[: len(a), stage], of_pull[: len(a), stage] = a, b - a
    of_slope[:-1, -1] = _EXPLICIT.b_error
    weights = (table[..., None, None, None] for table in (of_slope, of_pull))
    return *weights, np.r_[_EXPLICIT.b_sol, 0], np.r_[_EXPLICIT.c, 1]


class _Hermite(diffrax.AbstractLocalInterpolation):
    """Diffrax's own stacks its coefficients, which costs a tenth of a large step."""

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Pair
    y1: Pair
    first: Pair
    last: Pair

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Pair:
        dt = self.t1 - self.t0
        u = divide(t0 - self.t0, dt)

        def cubic(a: jax.Array, b: jax.Array, da: jax.Array, db: jax.Array) -> jax.Array:
            return a + u * u * (3 - 2 * u) * (b - a) + dt * u * (1 - u) * ((1 - u) * da - u * db)

        return jax.tree.map(cubic, self.y0, self.y1, self.first, self.last)


class LinearlyImplicit(diffrax.AbstractAdaptiveSolver):
    """For `y` a pair: the counts, and the totals of flows, which are only summed."""

    pull: Callable[[Any, jax.Array], jax.Array]
    forward_mode: bool = eqx.field(static=True)

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = _Hermite

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Pair, args: Any) -> Pair:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Pair, args: Any) -> tuple[Pair, jax.Array]:
        slope = terms.vf(t0, y0, args)
        return slope, slope[0]

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Pair, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, ...]:
        (first, trend), (counts, totals), dt = solver_state, y0, t1 - t0
        if made_jump is not False:
            first = jax.lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: first)
        pull = jax.lax.stop_gradient(self.pull(t0, counts))
        damping = 1 / (1 + jax.lax.stop_gradient(dt) * _DIAGONAL * pull)
        of_slope, of_pull, of_solution, shares = _stages()
        spread: Any = jnp.multiply if self.forward_mode else _spread
        # A stage touches four arrays as large as the counts.
        once = functools.partial(computed_once, loop_bytes=4 * counts.nbytes, in_any_program=True)

        def one_stage(carry: tuple[Any, ...], row: tuple[Any, ...]) -> tuple[Any, None]:
            sums, summed, _ = carry
            number, slope_weights, pull_weights, in_solution, share = row
            now, is_implicit = sums[number], number < len(shares) - 1
            # The pull is towards the last step's trend. Towards a standstill, a compartment that
            # tracks a moving balance would lag, and that would halve the step.
            offset = dt * (now - share * trend) * jnp.where(is_implicit, damping, 1)
            stage = once(counts + share * dt * trend + offset), totals + share * dt * first[1]
            slope = once(terms.vf(t0 + share * dt, stage, args))
            # One array for all the sums is one kernel, which updates them in place.
            sums += spread(slope_weights, slope[0]) - spread(pull_weights, once(pull * offset))
            return (sums, summed + in_solution * slope[1], slope), None

        (sums, summed, last), _ = jax.lax.scan(
            one_stage,
            (of_slope[0] * first[0], of_solution[0] * first[1], first),
            (np.arange(len(shares)), of_slope[1:], of_pull[1:], of_solution[1:], shares),
        )
        mean_slope, error = sums[-2], sums[-1]
        y1 = counts + dt * mean_slope, totals + dt * summed
        # The errors of flows show in those of counts.
        errors = dt * damping * error, jnp.zeros_like(totals)
        dense = {"y0": y0, "y1": y1, "first": first, "last": last}
        return y1, errors, dense, (last, mean_slope), diffrax.RESULTS.successful


@jax.custom_jvp
def _spread(weights: jax.Array, slope: jax.Array) -> jax.Array:
    """`weights * slope`, for reverse mode: a broadcast would give it a reduction, which is slow."""
    return weights * slope


@_spread.defjvp
def _spread_tangent(given: Pair, tangents: Pair) -> Pair:
    return _spread(*given), jnp.stack([weight * tangents[1] for weight in given[0]])
