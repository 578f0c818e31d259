"""Chance in the rates: a step's white noise, and a day's drift."""

import zlib
from typing import Any

import jax
import jax.numpy as jnp

from epimodels.language.expressions import divide
from epimodels.language.flows import visible
from epimodels.support import sampling
from epimodels.system.system import System, noise_key

Drifts = tuple[jax.Array, ...]  # for each drift, the logarithm of its factor, `[place, 1]`


def _own(key: jax.Array, name: str) -> jax.Array:
    """Random numbers follow a name, so that variants of a setup share them."""
    return jax.random.fold_in(key, zlib.crc32(name.encode()))


def _sigmas(system: System) -> dict[str, str]:
    """The value that holds each white noise's intensity, and the name of its flow."""
    return {f.noise.text: visible(f.name) for f in reversed(system.model.flows) if f.noise}


def with_white_noise(system: System, t: Any, dt: Any, counts: jax.Array, key: jax.Array) -> System:
    """As one step sees it: each noisy rate times a gamma variable with mean 1."""
    if not (sigmas := _sigmas(system)):
        return system
    scope, drawn = system.scope(t + dt / 2, counts), {}
    for sigma, name in sigmas.items():
        variance = jnp.broadcast_to(scope[sigma] ** 2 / dt, (system.shape[0], 1))
        shape = 1 / jnp.maximum(variance, 1e-12)
        factor = sampling.gamma(_own(key, name), shape) / shape
        drawn[noise_key(sigma)] = jnp.where(variance > 1e-12, factor, 1)
    return system.holding(drawn)


def without_white_noise(system: System) -> System:
    drawn = system.values.keys() & map(noise_key, _sigmas(system))
    return system.holding(dict.fromkeys(drawn, jnp.ones(()))) if drawn else system


def step_bias(system: System, t: Any, counts: jax.Array) -> jax.Array:
    """The largest relative error that white noise gives a mean count, for each day of the step.

    One who enters with the share u of a step to go meets u times its draw, which varies less than
    that time's own would. The error is the mean over u of the hazard that this adds.
    """
    scope, found = system.scope(t, counts), [jnp.zeros(())]
    entered = {flow.target for flow in system.model.flows}
    for flow in system.model.flows:
        if flow.noise and flow.source and flow.source in entered:
            rate = system.rate(flow, scope)
            x = rate * scope[flow.noise.text] ** 2
            added = jnp.where(x < 0.01, x / 12, ((1 / x + 0.5) * jnp.log1p(x) - 1) / x)
            found.append((rate * added).max())
    return jnp.stack(found).max()


def with_drift(system: System, drifts: Drifts) -> System:
    pairs = zip(system.plan.drifts, drifts, strict=True) if drifts else ()
    return system.holding({each.factor: jnp.exp(x) for each, x in pairs})


def drifted(system: System, drifts: Drifts, day: Any, counts: jax.Array, key: jax.Array) -> Drifts:
    """The drifts a day later, on the morning of `day`."""
    if not drifts:
        return ()
    scope, found = system.scope(day, counts), []
    for each, x in zip(system.plan.drifts, drifts, strict=True):
        own, memory = _own(key, each.parameter), scope[each.memory]
        if each.tails is None:
            shock = jax.random.normal(own, x.shape)
        else:
            tails = scope[each.tails]
            shock = sampling.student(own, tails, x.shape) * jnp.sqrt(1 - 2 / tails)
        kept = jnp.where(memory > 0, jnp.exp(-divide(1, memory)), 0)
        found.append(kept * x + scope[each.sd] * jnp.sqrt(1 - kept**2) * shock)
    return tuple(found)
