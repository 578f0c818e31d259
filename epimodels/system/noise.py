"""Chance in the rates: a step's white noise, and a day's drift."""

import zlib
from typing import Any

import jax
import jax.numpy as jnp

from epimodels.language.expressions import divide
from epimodels.language.flows import visible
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
        factor = jax.random.gamma(_own(key, name), shape) / shape
        drawn[noise_key(sigma)] = jnp.where(variance > 1e-12, factor, 1)
    return system.holding(drawn)


def without_white_noise(system: System) -> System:
    drawn = system.values.keys() & map(noise_key, _sigmas(system))
    return system.holding(dict.fromkeys(drawn, jnp.ones(()))) if drawn else system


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
            shock = jax.random.t(own, tails, x.shape) * jnp.sqrt(1 - 2 / tails)
        kept = jnp.where(memory > 0, jnp.exp(-divide(1, memory)), 0)
        found.append(kept * x + scope[each.sd] * jnp.sqrt(1 - kept**2) * shock)
    return tuple(found)
