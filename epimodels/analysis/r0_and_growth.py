"""R0 and the early growth rate, by the next-generation method."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from epimodels.analysis import eigensolver, next_generation
from epimodels.analysis.equilibria import free_counts
from epimodels.analysis.roles import UndefinedError
from epimodels.engines.base import Engine
from epimodels.expansion.traits import trait_name
from epimodels.language.flows import Infection
from epimodels.support.errors import listed, warn
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.translation import marked, tr

R0_TAKES_MEANS = marked(
    "R0 and growth take each rate's mean over {names}, and so may be far off. Use strata, or "
    "measure them with `agents.record_infections`."
)
_PROBES = 6

# From F, V and the identity (or their products with a vector), the two sides of an eigenproblem.
Problem = Callable[[Any, Any, Any], tuple[Any, Any]]


def per_generation(new: Any, lost: Any, same: Any) -> tuple[Any, Any]:
    return new, lost


def per_day(new: Any, lost: Any, same: Any) -> tuple[Any, Any]:
    return new - lost, same


def r0(setup: Setup) -> float:
    """Find the basic reproduction number, by the next-generation method.

    Rates are those of day 0, before any intervention, and people mix evenly within their strata.
    With a vector it is the square root of the human-to-human number, since a generation is one
    bite. With places it is that of the whole network, and with strains that of the one that spreads
    best.

    Args:
        setup: The model with its values, as a `Setup`.

    Returns:
        The spectral radius of the next-generation matrix at the disease-free equilibrium.

    Raises:
        UndefinedError: If the model has no infection, cases arise without contact, the infected
            never recover, the population grows without end, or nobody stays susceptible.

    Example:
        >>> from epimodels import Setup, catalogue, r0
        >>> setup = Setup(catalogue.sir, {"beta": 0.4, "gamma": 0.2}, {"S": 990, "I": 10}, days=60)
        >>> round(r0(setup), 3)
        2.0
    """
    found = _leading(next_generation.baseline(setup), per_generation)
    _check_traits(setup.system)
    return found


def growth_rate(setup: Setup) -> float:
    """Find how fast a few cases multiply at the disease-free equilibrium.

    Rates are those of day 0, before any intervention, as for `r0`.

    Args:
        setup: The model with its values, as a `Setup`.

    Returns:
        The exponential growth rate per day, which is negative if cases decline. They double in
        `log(2) / growth_rate` days.

    Raises:
        UndefinedError: If the model has no infection, or no state that is free of disease.
    """
    found = _leading(next_generation.baseline(setup), per_day)
    _check_traits(setup.system)
    return found


def _check_traits(system: System) -> None:
    """Means are enough unless a trait sets the pace of an illness, or comes in twice."""
    model, catching, spreading, unsafe = system.model, set[str](), set[str](), set[str]()
    for flow in model.flows if system.traits else ():
        own = system.traits_in(flow.rate)
        if isinstance(flow, Infection):
            catching |= own
            spreading.update(*(system.traits_in(weight) for _, weight in flow.by))
        elif flow.source in model.infected:
            unsafe |= own
    for table in map(set, system.traits):  # the people's columns go together
        if table & catching and table & spreading:
            unsafe |= table & (catching | spreading)
    if unsafe:
        warn(tr(R0_TAKES_MEANS, names=listed(map(trait_name, sorted(unsafe)))))


def check_mixing(engine: Engine) -> None:
    """Refuse where the model's rates have no meaning without the engine's space."""
    if engine.mixing == "per_contact":
        raise UndefinedError(
            tr("the rates are per contact, so it depends on who meets whom in the space.")
        )


def check_recovery(lost: np.ndarray) -> None:
    try:
        days_infected = np.linalg.solve(lost, np.ones(lost.shape[-1]))
    except np.linalg.LinAlgError:
        days_infected = np.array(np.inf)
    if not ((days_infected > 0) & (days_infected < 1e13)).all():
        raise UndefinedError(tr("the infected never stop being infectious."))


def _local(system: System, free: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    new, lost = jax.device_get(
        next_generation.local_matrices(next_generation.isolated(system), free)
    )
    if problem is per_generation:
        check_recovery(lost)
    return new, lost


def _leading(system: System, problem: Problem) -> float:
    free = free_counts(system)
    if system.coupling is not None:
        return whole_network(system, free, problem)[0]
    new, lost = _local(system, free, problem)
    return float(eigensolver.leading_values(*problem(new, lost, np.eye(new.shape[-1]))).max())


def whole_network(
    system: System, free: np.ndarray, problem: Problem, transposed: bool = False
) -> tuple[float, np.ndarray]:
    """The leading eigenvalue over all places, and its right (or left) vector in blocks."""
    new, lost = _local(system, free, problem)
    if transposed:
        new, lost = new.swapaxes(1, 2), lost.swapaxes(1, 2)
    identity = np.eye(new.shape[-1])
    # In these units travel's matrix is symmetric or near it, which only speeds the search.
    root = np.sqrt(np.maximum(free.sum((0, 2)), 1e-12 * free.sum() + 1e-300))[:, None]
    unit = 1 / root if transposed else root
    products, on_device = next_generation.compiled_products(system), jax.device_put(free)

    def multiply(cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gains, losses = products(system, on_device, cases * unit, transposed)
        return np.asarray(gains) / unit, np.asarray(losses) / unit

    near = problem(*_with_travel(new, lost, multiply), identity)
    values, vectors = eigensolver.leading_vectors(*problem(new, lost, identity))
    shift = values.max() + 0.02 * abs(values.max()) + 1e-3
    # Where all places are alike, their own vectors are already the answer.
    value, vector = eigensolver.leading_pair(
        lambda cases: problem(*multiply(cases), cases), near, shift, vectors * root
    )
    return value, vector * unit


def _with_travel(
    new: np.ndarray, lost: np.ndarray, multiply: eigensolver.Operator
) -> tuple[np.ndarray, np.ndarray]:
    """Roughly each place's own blocks of the network's F and V: less of its infection stays at
    home, and its infected leave. Under random signs, what comes from elsewhere cancels out."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, *new.shape[:2]))
    gains, losses = map(np.array, zip(*map(multiply, signs), strict=True))
    own_gains, own_losses = (np.einsum("pij,kpj->kpi", blocks, signs) for blocks in (new, lost))
    at_home = (gains * own_gains).sum(0) / np.maximum((own_gains**2).sum(0), 1e-300)
    leaving = np.maximum((signs * (losses - own_losses)).mean(0), 0)
    return np.clip(at_home, 0, 1)[..., None] * new, lost + leaving[..., None] * np.eye(len(new[0]))
