"""Interventions that wait for a threshold, checked each morning in each place."""

from typing import Any

import jax
import jax.numpy as jnp

from epimodels.expansion.discontinuities import NEVER
from epimodels.system.system import System

Since = tuple[jax.Array, ...]  # for each trigger, the day it went on, by place; NEVER while off


def checked(
    system: System, since: Since | None, day: Any, counts: jax.Array, flows: jax.Array
) -> Since:
    """The triggers on the morning of `day`, after yesterday's `flows`. On day 0, all were off."""
    if not system.plan.triggers:
        return ()
    if since is None:
        since = (jnp.full((system.shape[0], 1), NEVER),) * len(system.plan.triggers)
    scope = jax.lax.stop_gradient(system.remembering(since).pooled_scope(day, counts, flows))
    found = []
    for trigger, began in zip(system.plan.triggers, since, strict=True):
        met = _anywhere(system.evaluate(trigger.when, scope) * (day >= scope[trigger.start]))
        goes_on, off = began < NEVER, jnp.asarray(NEVER)
        if trigger.lasts:
            # An end on this very morning is kept in sight, as its gradient comes just after it.
            off = jnp.where(_anywhere(day == began + scope[trigger.lasts]), began, NEVER)
            goes_on &= _anywhere(day < began + scope[trigger.lasts])
        if trigger.until:
            goes_on &= ~_anywhere(system.evaluate(trigger.until, scope))
        found.append(jnp.where(goes_on, began, jnp.where(met, day, off)))
    return tuple(found)


def _anywhere(holds: jax.Array) -> jax.Array:
    """In any stratum."""
    return jnp.atleast_2d(holds != 0).any(-1, keepdims=True)
