"""The start of an outbreak as a branching process, read from any model's equations."""

import jax
import numpy as np

from epimodels import Setup, UndefinedError
from epimodels.analysis import next_generation
from epimodels.analysis.equilibria import free_counts
from epimodels.analysis.roles import roles_of
from epimodels.engines.stochastic.stepping import whole_initial
from epimodels.translation import tr


def _matrices(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """F and V for each place on its own, with those who are immune on day 0 still immune."""
    system = next_generation.isolated(next_generation.baseline(setup))
    roles = roles_of(system.model)
    start = np.asarray(next_generation.initial_counts(system))
    counts = np.array(free_counts(system))
    if any(flow.leads for flow in system.model.flows):  # the ages of day 0, not the settled ones
        hosts = [system.model.index(name) for name in system.model.people]
        counts[hosts] = np.stack(roles.before_disease(start))[hosts]
    for row in (row for row in roles.origins if row not in roles.infected):
        origins = list(roles.origins[row])
        counts[origins] *= np.maximum(1 - start[row] / (counts[origins].sum(0) + 1e-100), 0)
        counts[row] += start[row]
    new, lost = jax.device_get(next_generation.local_matrices(system, counts, True))
    if (np.linalg.matrix_rank(lost) < lost.shape[-1]).any():
        raise UndefinedError(tr("the infected never stop being infectious."))
    return new, lost


def extinction_chance(setup: Setup) -> float:
    """Give the chance, by branching theory, that day 0's cases start no large outbreak.

    Each case is followed through the model's stages, strata, vectors and reservoirs, in a large,
    well-mixed population with no travel and no intervention.

    Args:
        setup: The model with its values. Its initial values give the first cases.

    Returns:
        The chance, from 0 to 1.

    Raises:
        UndefinedError: If it has no meaning, as when the infected never stop being infectious.
    """
    new, lost = (matrix.swapaxes(1, 2) for matrix in _matrices(setup))
    # A case's line lasts if that of a case it infects does, or its own from its next stage on.
    lasts = np.ones((*new.shape[:2], 1))
    for _ in range(10_000):
        founding, before = new @ lasts, lasts
        lasts = np.linalg.solve(lost + founding * np.eye(new.shape[-1]), founding)
        if np.abs(lasts - before).max() < 1e-13:
            break
    seeds = next_generation.to_blocks(
        whole_initial(setup), roles_of(next_generation.baseline(setup).model).infected
    )
    return float(np.prod(np.clip(1 - lasts[..., 0], 0, 1) ** seeds))


def generation_time(setup: Setup) -> float:
    """The mean days from catching the infection to passing it on, where it spreads best."""
    if len(setup.model.populations) > 1 or setup.model.disease.reservoirs:
        raise UndefinedError(tr("with vectors or a reservoir, a generation has two halves."))
    new, lost = _matrices(setup)
    stays = np.linalg.inv(lost)
    place = np.linalg.eigvals(new @ stays).real.max(1).argmax()
    offspring = new[place] @ stays[place]
    (values, right), (twins, left) = np.linalg.eig(offspring), np.linalg.eig(offspring.T)
    if not values.real.max() > 0:
        raise UndefinedError(tr("nobody passes the infection on."))
    cases, worth = right[:, values.real.argmax()].real, left[:, twins.real.argmax()].real
    return float(worth @ offspring @ stays[place] @ cases / (worth @ offspring @ cases))
