"""The ODE's right-hand side within one step, with gradients for the days of jumps and pulses.

A step holds what jumps at its value in the step's middle, which has no gradient in the jump's
day. That gradient is gathered in the instant after the jump, and changes no value.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from epimodels.system import System
from epimodels.timing import RAMP, Impulse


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
