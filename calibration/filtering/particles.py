"""Many runs of one kernel, stepped together and resampled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibration.filtering.reports import Recent
from calibration.observations.observation_model import ObservationModel
from epimodels.engines.base import Kernel, State
from epimodels.engines.stochastic.transition_probabilities import paths
from epimodels.support import machines, vector_forms
from epimodels.support.lockstep import in_lockstep

# Lockstep compiles each of a step's draws by itself, which beyond so many takes too long.
_MOST_DRAWS = 24


class Particles(NamedTuple):
    """The particles lie along each array's last axis; but along the first of the agents'."""

    state: State
    recent: tuple[Recent, ...]  # for each observation
    points: Any  # `[block, coordinate, particle]` where each has values of its own, or None


def over_particles(
    kernel: Kernel, function: Callable[[Any, Any], tuple[State, Any]], state: Any, others: Any
) -> tuple[State, Any]:
    """`function(state, others)` of each particle. With no state yet, that is None."""
    system = kernel.system
    draws = len(paths(system.model)) * np.prod(system.shape)
    is_small = draws <= _MOST_DRAWS and system.shape[0] == 1
    is_plain = kernel.whole_numbers and kernel.individuals is None
    if state is not None and is_small and is_plain and machines.local_platform() == "cpu":
        return in_lockstep(lambda both: function(*both), (state, others), vector_forms.FORMS)
    axes = State(*(0 if field == "inner" else -1 for field in State._fields))  # type: ignore[arg-type]
    return jax.vmap(function, (state and axes, -1), (axes, -1))(state, others)


def ancestors(weights: jax.Array, key: jax.Array) -> jax.Array:
    """By systematic resampling, from `[block, particle]` weights of any sum."""
    blocks, count = weights.shape
    running = jnp.cumsum(weights, 1)
    shift = jax.random.uniform(key, (blocks, 1))
    ends = jnp.ceil(running / running[:, -1:] * count - shift).astype(jnp.int32)
    # A place's ancestor is the number of particles whose offspring end before it.
    passed = (
        jnp.zeros(weights.shape, jnp.int32).at[np.arange(blocks)[:, None], ends].add(1, mode="drop")
    )
    return jnp.minimum(jnp.cumsum(passed, 1), count - 1)


def picked(array: jax.Array, chosen: jax.Array, blocks: jax.Array, axis: int) -> jax.Array:
    """The particles that `[block, particle]` names, where `blocks` are those along `axis`."""
    if len(chosen) == 1:
        return array.at[..., chosen[0]].get(mode="promise_in_bounds")
    index = jnp.expand_dims(
        chosen[blocks], [n for n in range(array.ndim - 1) if n != axis % array.ndim]
    )
    return jnp.take_along_axis(array, index, -1, mode="promise_in_bounds")


def resampled(
    particles: Particles,
    chosen: jax.Array,
    of_place: jax.Array,
    models: tuple[ObservationModel, ...],
) -> Particles:
    """Each block of each particle, replaced by that of its ancestor."""

    def each(tree: Any, blocks: Any, axis: int) -> Any:
        return jax.tree.map(lambda array: picked(array, chosen, blocks, axis), tree)

    def groups(model: ObservationModel) -> jax.Array:
        places = of_place if model.by_place else of_place[model.first_place, None]
        return jnp.repeat(places, len(model.labels) or 1)

    state, recent, points = particles
    inner = jax.tree.map(lambda array: array[chosen[0]], state.inner)
    status = state.status[chosen].max(0)
    state = each(state._replace(inner=None, status=None), of_place, -3)  # type: ignore[arg-type]
    return Particles(
        state._replace(inner=inner, status=status),
        tuple(each(own, groups(model), -2) for own, model in zip(recent, models, strict=True)),
        each(points, np.arange(len(chosen)), 0),
    )
