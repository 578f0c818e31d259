"""The disease-free equilibrium and R0 of any model, by automatic differentiation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.binding import Setup
from epimodels.errors import InputError
from epimodels.expressions import divide
from epimodels.flows import Infection
from epimodels.model import Model
from epimodels.system import System


class UndefinedError(InputError):
    """The quantity has no meaning for this model. The message says why."""


def infected_compartments(model: Model) -> list[str]:
    """The infectious compartments, and those that lead to one without a new infection."""
    infections = [flow for flow in model.flows if isinstance(flow, Infection)]
    if not infections:
        raise UndefinedError("the model has no infection flow (one with `by`).")
    found = {who for flow in infections for who, _ in flow.by}
    for _ in model.compartments:
        found |= {
            f.source for f in model.flows if f not in infections and f.source and f.target in found
        }
    if all(flow.source in found for flow in infections):
        raise UndefinedError("people fall ill without contact, so no state is free of disease.")
    return [name for name in model.compartments if name in found]


def _all_susceptible(system: System) -> jax.Array:
    """The initial state, with the infected and immune of each population made susceptible."""
    model, counts = system.model, system.initial()
    sources = {flow.source for flow in model.flows if isinstance(flow, Infection)}
    touched = {flow.target for flow in model.flows if isinstance(flow, Infection)}
    for _ in model.compartments:
        touched |= {f.target for f in model.flows if f.source and f.source in touched - sources}
    for group in model.populations:
        open_ = np.array([model.index(n) for n in model.living(group) if n in sources], int)
        past = np.array(
            [model.index(n) for n in model.living(group) if n in touched - sources], int
        )
        if len(open_):
            weights = counts[open_].at[0].add(counts[open_].sum(0) == 0)
            returned = counts[past].sum(0) * divide(weights, weights.sum(0))
            counts = counts.at[open_].add(returned).at[past].set(0)
    return counts


@eqx.filter_jit
def _next_generation(system: System, infected: tuple[int, ...]) -> tuple[jax.Array, ...]:
    start = _all_susceptible(system)
    ill = np.zeros(start.shape, bool)
    ill[list(infected)] = True
    ill, well = np.flatnonzero(ill), np.flatnonzero(~ill)

    def whole(rows: np.ndarray, values: jax.Array, rest: jax.Array) -> jax.Array:
        return rest.ravel().at[rows].set(values).reshape(start.shape)

    def drift(values: jax.Array) -> jax.Array:
        return system.derivative(0.0, whole(well, values, 0 * start))[0].ravel()[well]

    def relax(values: jax.Array, dt: jax.Array) -> tuple[jax.Array, None]:
        # Implicit steps of growing length reach the stable state and keep conserved totals.
        matrix = jnp.eye(len(well)) / dt - jax.jacfwd(drift)(values)
        return jnp.maximum(values + jnp.linalg.solve(matrix, drift(values)), 0), None

    lengths = jnp.minimum(1e-3 * 1.1 ** np.arange(300), 1e7)
    values, _ = jax.lax.scan(relax, start.ravel()[well], lengths)
    free = whole(well, values, 0 * start)
    is_new = np.array([isinstance(flow, Infection) for flow in system.model.flows])

    def gains(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        change, flows = system.derivative(0.0, whole(ill, values, free))
        new = system.change(flows * is_new[:, None, None])
        return new.ravel()[ill], (new - change).ravel()[ill]

    return *jax.jacfwd(gains)(jnp.zeros(len(ill))), jnp.abs(drift(values)).max() / free.sum()


def r0(setup: Setup) -> float:
    """The spectral radius of the next-generation matrix at the disease-free equilibrium.

    For a vector-borne disease this is the square root of the human-to-human number. Rates are
    those of day 0. Raises `UndefinedError` where R0 has no meaning.
    """
    if setup.region is not None:
        raise UndefinedError("it is not computed for a run with places.")
    model = setup.system.model
    infected = tuple(model.index(name) for name in infected_compartments(model))
    new, transitions, drift = jax.device_get(_next_generation(setup.system, infected))
    if not drift < 1e-9:
        raise UndefinedError("without the disease, the population does not settle.")
    if np.linalg.eigvals(transitions).real.min() <= 1e-14:
        raise UndefinedError("the infected never stop being infectious.")
    return float(np.abs(np.linalg.eigvals(new @ np.linalg.inv(transitions))).max())
