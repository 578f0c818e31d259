"""Mean fields that know a network: by degree (Moreno), and pairwise."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from agents import Agents, Network
from agents.kernel.contacts import contact_flows
from calibration.comparison.references.mean_fields import well_mixed
from epimodels import ComputeError, Infection, InputError, Setup, UndefinedError
from epimodels.analysis.next_generation import initial_counts
from epimodels.engines import dosing
from epimodels.engines.base import check_run
from epimodels.execution import results
from epimodels.language.expressions import Scope, divide
from epimodels.support.compiling import quick_jit
from epimodels.support.errors import check_known
from epimodels.system.dose_limits import limited
from epimodels.system.system import System
from epimodels.translation import tr

CLOSURES = ("degree", "pairwise")


class State(NamedTuple):
    """A last compartment holds the nodes of those who have left the model."""

    nodes: Any  # [compartment, class of degree]
    pairs: Any  # [compartment, compartment]: links, counted from both ends
    totals: Any  # [flow]


def network_ode(setup: Setup, network: Network, closure: str = "pairwise") -> xr.Dataset:
    """Solve a model on a large random network with the degrees of a given one.

    The equations take any flows, durations and timed interventions. They refuse strata, vectors,
    births and `when`, and leave out clustering, nodes' own rates, chosen seeds and vaccine
    priorities.

    Args:
        setup: The model with its values and its span.
        network: The `agents.Network` whose degrees are taken.
        closure: `"degree"` tells people apart by their number of contacts, or their summed weight,
            but draws the contacts anew at each moment (Moreno's equations). `"pairwise"` also
            follows who is linked to whom. Where nobody is infected twice it equals the edge-based
            equations, which are exact on a network without short loops.

    Returns:
        An `xarray.Dataset` over one `replicate` and `day`, with a variable for each compartment and
        flow, as from `epimodels.run`.
    """
    check_run(setup)
    from scipy.integrate import solve_ivp

    check_known("closure", closure, CLOSURES)
    if not isinstance(network, Network):
        raise InputError(f"the '{closure}' equations need a network as the space. Give one.")
    _check(setup, network)
    system = well_mixed(setup, Agents(network, dt=1)).system
    degrees, shares = _classes(network, by_weight=closure == "degree")
    nodes = np.append(np.asarray(initial_counts(system)).ravel(), 0)[:, None] * shares
    ends = nodes @ degrees
    first = State(nodes, np.outer(ends, ends) / ends.sum(), np.zeros(len(system.model.flows)))
    cuts = np.cumsum([part.size for part in first])[:-1]

    def unpacked(y: np.ndarray) -> State:
        parts = zip(np.split(y, cuts, axis=-1), first, strict=True)
        return State(*(part.reshape(*y.shape[:-1], *like.shape) for part, like in parts))

    def slope(t: float, y: np.ndarray, system: System) -> np.ndarray:
        paired = np.asarray(closure == "pairwise")
        return _packed(_derivative(system, np.asarray(t, float), unpacked(y), degrees, paired))

    daily, now = [_packed(first)], _packed(first)
    longest = 1.0 if system.depends_on_time else np.inf
    for start, end in pairwise(_moments(system, setup.days)):
        if any(campaign.at_once for campaign in system.plan.campaigns):
            now = _packed(_pulsed(system, *map(np.asarray, (start, end)), unpacked(now)))
        span = solve_ivp(
            slope,
            (start, end),
            now,
            args=(system.around(np.asarray((start + end) / 2)),),
            rtol=1e-7,
            atol=1e-40,  # a wave may grow back from a deep trough
            max_step=longest,
            dense_output=True,
        )
        if not span.success or not np.isfinite(now := span.y[:, -1]).all():
            raise ComputeError(f"the network's equations failed by day {end:g}. Check the rates.")
        daily += [span.sol(day) for day in range(int(start) + 1, int(end) + 1)]
    course = unpacked(np.array(daily))
    counts = np.maximum(course.nodes[:, :-1].sum(-1), 0)
    flows = np.diff(course.totals, axis=0, prepend=0)
    arrays: Any = system.read(counts[None, ..., None, None], flows[None, ..., None, None])
    return results.build(setup, arrays, {"engine": "ode", "closure": closure})


def _check(setup: Setup, network: Network) -> None:
    system = setup.system
    beyond = {
        tr("strata"): setup.stratification,
        tr("vectors"): len(system.model.populations) > 1,
        tr("births"): any(flow.source is None for flow in system.model.flows),
        tr("interventions that wait for a condition"): system.plan.triggers,
        tr("a network without edges"): not len(network.graph.edges),
    }
    for what in filter(beyond.get, beyond):
        raise UndefinedError(tr("the network's equations do not cover {what}.", what=what))


def _classes(network: Network, by_weight: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct degrees, and the share of nodes with each. Weights are summed into 1% bins."""
    graph = network.graph
    degrees = graph.degrees.astype(float)
    if by_weight and graph.weights is not None:
        degrees = graph.adjacency().sum(1).astype(float)
    bins = np.round(100 * np.log(degrees + 1e-100))
    _, classes, sizes = np.unique(bins, return_inverse=True, return_counts=True)
    return np.bincount(classes, degrees) / sizes, sizes / len(graph)


def _moments(system: System, days: int) -> np.ndarray:
    """The ends of the spans within which rates change smoothly."""
    breaks = [] if (edges := system.breaks()) is None else [np.asarray(edges)]
    return np.unique(np.concatenate([[0, days], *breaks]).clip(0, days))


def _packed(state: State) -> np.ndarray:
    return np.concatenate([np.asarray(part).ravel() for part in state])


def _link_rates(system: System, scope: Scope, people: jax.Array, degree: jax.Array) -> jax.Array:
    """`[flow, compartment]`: the hazard along one link to someone in that compartment."""
    model = system.model
    rates = jnp.zeros((len(model.flows), len(model.compartments) + 1))
    for index in contact_flows(model):
        flow = model.flows[index]
        assert isinstance(flow, Infection)
        rate = divide(system.evaluate(flow.rate, scope), system.evaluate(flow.over, scope))
        for who, weight in flow.by:
            along = rate * system.evaluate(weight, scope) * people / degree
            rates = rates.at[index, model.index(who)].add(along.sum())
    return rates


@quick_jit
def _derivative(system: System, t: Any, state: State, degrees: Any, paired: Any) -> State:
    model, (nodes, pairs, totals) = system.model, state
    sources = np.array([model.index(flow.ends[0]) for flow in model.flows])
    moves = np.vstack([model.stoichiometry, -model.stoichiometry.sum(0)])
    counts = nodes[:-1].sum(1)[:, None, None]
    scope, at_risk = system.scope(t, counts), system.at_risk(counts)
    mixed = limited(model, system.plan, scope, system.rates(scope) * at_risk, totals[:, None, None])
    by_contact = np.isin(np.arange(len(sources)), contact_flows(model))[:, None]
    alone = jnp.where(by_contact, 0, divide(mixed, at_risk)[..., 0])

    ends = (nodes @ degrees)[:, None]
    along = _link_rates(system, scope, nodes.sum(), ends.sum() / nodes.sum())
    met = jnp.where(paired, divide(pairs, pairs.sum(1, keepdims=True)), ends.T / ends.sum())
    pressure = (along * met[sources]).sum(1, keepdims=True)
    # The node at the end of a link has this many other links, on average.
    others = divide((nodes @ (degrees * (degrees - 1)))[:, None], ends)
    node_flows = nodes[sources] * (alone + pressure * degrees)
    one_end = moves @ (pairs[sources] * (alone + along + others[sources] * pressure))
    return State(moves @ node_flows, paired * (one_end + one_end.T), node_flows.sum(1))


@quick_jit
def _pulsed(system: System, start: Any, end: Any, state: State) -> State:
    """After the pulses that a span begins with, which take nodes at random."""
    model, (nodes, pairs, totals) = system.model, state
    sources = np.array([model.index(flow.ends[0]) for flow in model.flows])
    moves = np.vstack([model.stoichiometry, -model.stoichiometry.sum(0)])
    counts = nodes[:-1].sum(1)[:, None, None]
    flows = dosing.pulsed(system, start, end, counts)
    same = np.eye(len(nodes))
    becomes = same + moves @ (divide(flows, system.at_risk(counts))[..., 0] * same[sources])
    return State(becomes @ nodes, becomes @ pairs @ becomes.T, totals + flows.ravel())
