"""The ODE's gradients in the moments at which rates jump and pulses fall.

A step holds what jumps at its value in the step's middle, which has no gradient in the jump's
day. That gradient is gathered in the instant after the jump. A threshold on the counts has no
known day, and its gradient is added by the step that passes it. Neither changes any value.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from epimodels.expansion.discontinuities import RAMP, Impulse
from epimodels.language.expressions import THRESHOLDS, divide
from epimodels.system.system import System


def derivative(
    system: System, middle: Any, t: Any, counts: jax.Array, totals: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`System.derivative`, in the step that has this `middle`."""
    system = system.around(middle)
    pace = _pace(system, t, counts)
    change, flows = (pace * slope for slope in system.derivative(t, counts, totals))
    if not (movable := system.movable):
        return change, flows
    held, counts, totals = jax.lax.stop_gradient((system, counts, totals))
    t, ramps = jnp.asarray(t, float), {}
    for name, jump in movable.items():
        gap, slope = jax.jvp(system.gap(jump), (t,), (jnp.ones(()),))
        ramps[name] = _ramp(gap, slope, middle - t)
    formulas = tuple(pair for pair in system.formulas if pair[0] not in movable)
    held = dataclasses.replace(held, formulas=formulas, values=held.values | ramps)
    sliding = held.derivative(t, counts, totals)
    return change + _gradient_only(sliding[0]), flows + _gradient_only(sliding[1])


def across_thresholds(
    system: System,
    t0: Any,
    t1: Any,
    before: jax.Array,
    after: jax.Array,
    totals: jax.Array,
    kept: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Zero change and flows, with the gradient that comes of passing a threshold sooner or later.

    This is the saltation: the jump in the slopes, times the shift in its moment. The control of
    errors has made the step short, or else the jump is too small to matter. Counts that a
    threshold turns back have no such gradient: it is NaN, if the step is `kept`.
    """
    system, (t0, t1) = system.around((t0 + t1) / 2), jax.lax.stop_gradient((t0, t1))
    held, start, end, totals = jax.lax.stop_gradient((system, before, after, totals))

    def slopes(of: System, t: Any, counts: jax.Array, decide: Callable[..., Any]) -> Any:
        values: Any = of.values | {THRESHOLDS: decide}
        return dataclasses.replace(of, values=values).derivative(t, counts, totals)

    def met(of: System, t: Any, counts: jax.Array) -> tuple[list[jax.Array], list[jax.Array]]:
        """Each threshold's gap and truth, in the order in which the rates come to them."""
        gaps, truths = [], []

        def note(gap: jax.Array, holds: jax.Array) -> jax.Array:
            gaps.append(gap)
            truths.append(holds)
            return holds

        slopes(of, t, counts, note)
        return gaps, truths

    (gaps, were), (_, are) = met(system, t0, before), met(held, t1, end)
    old, truths = held.derivative(t0, start, totals), iter(are)
    new = slopes(held, t0, start, lambda *_: next(truths))
    _, along = jax.linearize(lambda t, x: met(held, t, x)[0], t0, start)
    paces, onward = (along(jnp.ones(()), slope[0]) for slope in (old, new))
    later = passed = jnp.zeros(system.shape)
    for gap, pace, then, was, now in zip(gaps, paces, onward, were, are, strict=True):
        # A gap that did not get there at its own pace was moved by another threshold.
        passes = (was != now) & (pace != 0) & (jnp.abs(gap) <= 4 * (t1 - t0) * jnp.abs(pace))
        pace = jnp.where(kept & (pace * then < 0), jnp.nan, pace)
        later -= jnp.where(passes, gap, 0) / jnp.where(passes, pace, 1)
        passed += passes
    later = jnp.where(passed > 0, divide(later, passed), divide(later.sum(), passed.sum()))
    return _gradient_only((old[0] - new[0]) * later), _gradient_only((old[1] - new[1]) * later)


def _pace(system: System, t: Any, counts: jax.Array) -> Any:
    """Of time around pulses. A later pulse is more time before it, and less after."""
    pulses = [formula for _, formula in system.formulas if isinstance(formula, Impulse)]
    if not pulses:
        return 1
    scope = system.scope(t, counts)
    sides = [pulse.side(scope) for pulse in pulses]
    before, after = (jnp.stack([(s == n).any() for s in sides]).any() for n in (1, -1))
    later = sum(s * _gradient_only(p.day(scope)) for s, p in zip(sides, pulses, strict=True))
    # Pulses at one moment share the effect of moving it.
    return 1.0 - before + after + later / RAMP / jnp.maximum(sum(map(jnp.abs, sides)), 1)


def _ramp(gap: jax.Array, slope: jax.Array, ahead: Any) -> jax.Array:
    """`gap > 0`, but sliding to that in the instant after it changes, and so with a gradient.

    `slope` is the gap's per day, and the middle of the step is so many days `ahead`.
    """
    slope = jax.lax.stop_gradient(slope)
    since = gap / jnp.where(slope != 0, slope, 1)
    sliding = (slope != 0) & (since + ahead > 0) & (since + ahead < RAMP)
    along = jnp.where(sliding, since / RAMP, 0)
    risen = along**2 * (3 - 2 * along)
    return jnp.where(sliding, jnp.where(slope > 0, risen, 1 - risen), gap + slope * ahead > 0)


@jax.custom_jvp
def _gradient_only(value: jax.Array) -> jax.Array:
    """Zero, with the gradient of `value`, which is computed only when a gradient is asked for."""
    return jnp.zeros_like(value)


_gradient_only.defjvp(lambda given, tangents: (jnp.zeros_like(given[0]), tangents[0]))
