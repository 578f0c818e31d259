"""Wraps any Runge-Kutta method: error control in deep troughs, pulses, and each day's flows."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.engines.ode.linearly_implicit import LinearlyImplicit, Pair

# Under `atol`, Tsit5's tolerance is this much looser, as it overstates the error of plain decay.
_LOOSER_AT_DEPTH = 20
# In days. What rises from nothing has no relative accuracy at any step, so depth asks no shorter.
_SHORTEST_AT_DEPTH = 0.02
# As a share of the time. Only a jump in a rate fails a step this short, and it must be crossed.
_SHORTEST = 1e-13
_UNDERFLOW = 1e-300


def packed(method: diffrax.AbstractSolver, counts: jax.Array, totals: jax.Array) -> Any:
    """The solver's `y`. One array makes fewer kernels; `LinearlyImplicit` needs totals apart."""
    return (
        (counts, totals)
        if isinstance(method, LinearlyImplicit)
        else jnp.concatenate([counts, totals])
    )


def unpacked(y: Any, compartments: int) -> Pair:
    if isinstance(y, tuple):
        return y
    return y[..., :compartments, :, :], y[..., compartments:, :, :]


class _Midnight(diffrax.AbstractLocalInterpolation):
    """At the end of a day: the counts, and the flows of that day."""

    solver: "Integrator"
    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    dense: dict[str, Any]
    today: jax.Array  # the flows from `day` to the step's start
    day: jax.Array

    def within_step(self, t: Any) -> Pair:
        curve = self.solver.method.interpolation_cls(t0=self.t0, t1=self.t1, **self.dense)
        return unpacked(curve.evaluate(t), len(self.solver.deep))

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        counts, flows = self.within_step(t0)
        before = self.within_step(jnp.maximum(t0 - 1, self.t0))[1]
        flows += jnp.where(t0 - 1 > self.day, -before, self.today)
        return packed(self.solver.method, counts, flows)


class Integrator(diffrax.AbstractAdaptiveSolver):
    """Steps `y`, the counts and the totals of flows.

    `args` are the totals before the solve and a time. The method gets the totals before its step,
    and the step's middle.

    The method sums each step's flows from zero, so that a day's few cases are not lost in the
    rounding of a large total. Errors come out as shares of what is allowed.
    """

    method: diffrax.AbstractSolver
    rtol: float
    atol: Any
    deep: tuple[bool, ...]  # by compartment: whether it keeps its relative accuracy under `atol`
    edges: jax.Array | None  # the moments at which rates jump, on which steps end
    # The change and the flows that pulses make at the start of a step, from its times and counts.
    pulses: Callable[[Any, Any, jax.Array], Pair] | None
    thresholds: Callable[..., Pair] | None  # `jump_gradients.across_thresholds`, of the system
    daily: bool  # whether days are saved on the way

    term_structure: ClassVar = diffrax.ODETerm

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return functools.partial(_Midnight, self)

    def order(self, terms: Any) -> int | None:
        return self.method.order(terms)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return self.method.func(terms, t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> tuple[Any, ...]:
        totals = unpacked(y0, len(self.deep))[1]
        return (
            self.method.init(terms, t0, t1, y0, (args[0], (t0 + t1) / 2)),
            jnp.zeros_like(totals),
            t0,
        )

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, ...]:
        (own, today, day), (counts, totals) = solver_state, unpacked(y0, len(self.deep))
        if self.edges is not None:
            made_jump |= (t0 == self.edges).any()
        if self.pulses is not None:
            change, moved = self.pulses(t0, t1, counts)
            counts, totals, today = counts + change, totals + moved, today + moved
            made_jump |= (moved != 0).any()
        start = packed(self.method, counts, jnp.zeros_like(totals))
        end, errors, dense, own, result = self.method.step(
            terms, t0, t1, start, (args[0] + totals, (t0 + t1) / 2), own, made_jump
        )
        after, flows = unpacked(end, len(self.deep))
        shares = self._shares(
            *jax.lax.stop_gradient((t0, t1, counts, (after, totals + flows), errors))
        )
        if self.thresholds is not None:
            kept = jax.tree.leaves(shares)[0].max() < 1
            change, moved = self.thresholds(t0, t1, counts, after, args[0] + totals, kept)
            after, flows = after + change, flows + moved
        info = {"dense": dense, "today": today, "day": day}
        if self.daily:
            midnight = jnp.maximum(jnp.floor(t1), day)
            over = _Midnight(self, t0, t1, **info).within_step(jnp.maximum(midnight, t0))[1]
            today, day = flows + jnp.where(midnight > day, -over, today), midnight
        return packed(self.method, after, totals + flows), shares, info, (own, today, day), result

    def _shares(self, t0: Any, t1: Any, before: jax.Array, y1: Pair, errors: Any) -> Any:
        of_counts, of_totals = map(jnp.abs, unpacked(errors, len(self.deep)))
        size, dt = jnp.maximum(jnp.abs(before), jnp.abs(y1[0])), t1 - t0
        shares = of_counts / (self.atol + self.rtol * size)
        if any(self.deep):
            looser = _LOOSER_AT_DEPTH if isinstance(self.method, diffrax.Tsit5) else 1
            relative = of_counts / (_UNDERFLOW + min(looser * self.rtol, 0.01) * size)
            most = np.array(self.deep)[:, None, None] * (dt / _SHORTEST_AT_DEPTH) ** 5
            shares = jnp.maximum(shares, jnp.minimum(relative, most))
        of_totals /= self.atol + self.rtol * jnp.abs(y1[1])
        most = dt / (_SHORTEST * (1 + t0))
        capped = (jnp.where(x < jnp.inf, jnp.minimum(x, most), x) for x in (shares, of_totals))
        return packed(self.method, *capped)
