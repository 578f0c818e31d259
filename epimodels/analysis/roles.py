"""Who is susceptible and who is infected, read from a model's arrows."""

import functools
from dataclasses import dataclass
from typing import Any

import networkx as nx

from epimodels.errors import InputError
from epimodels.flows import Flow, Infection
from epimodels.model import Model


class UndefinedError(InputError):
    """The quantity has no meaning for this model. The message says why."""


@dataclass(frozen=True)
class Roles:
    """Compartments and flows, by their index in the model."""

    susceptible: tuple[int, ...]  # open to infection, and never infected before
    infected: tuple[int, ...]  # infectious, or on the way to it with no further contact
    living: tuple[int, ...]
    origins: dict[int, tuple[int, ...]]  # for those who have had the disease, where they began
    new_cases: tuple[int, ...]  # the flows that begin a generation
    inflows: tuple[int, ...]  # into the infected with no contact, such as shedding

    @property
    def well(self) -> tuple[int, ...]:
        return tuple(row for row in self.living if row not in self.infected)

    def before_disease(self, counts: Any) -> list[Any]:
        """Each compartment's row, once the infected and the immune are susceptible again."""
        rows = [0 * row if index in self.infected else row for index, row in enumerate(counts)]
        for past, origins in self.origins.items():
            rows[past] = 0 * counts[past]
            total = sum(counts[origin] + 1e-100 for origin in origins)
            for origin in origins:
                rows[origin] = rows[origin] + counts[past] * ((counts[origin] + 1e-100) / total)
        return rows


@functools.lru_cache(maxsize=64)
def roles_of(model: Model) -> Roles:
    infections = [flow for flow in model.flows if isinstance(flow, Infection)]
    if not infections:
        raise UndefinedError("the model has no infection flow (one with `by`).")
    distances = _distances_from_susceptibles(model, infections)
    past = {name for reach in distances.values() for name in reach} - set(model.dead)
    infected = _infected(model, infections, past, set(distances))
    if not infected.isdisjoint(distances):
        raise UndefinedError("the susceptible infect too, so no state is free of disease.")
    inflows = [
        flow
        for flow in model.flows
        if flow.target in infected and flow.source not in infected and flow not in infections
    ]
    # A birth of the infected is a new case; what the ill shed into a reservoir is not.
    catching = {model.population_of(name) for name in distances}
    new_cases = infections + [f for f in inflows if model.population_of(f.ends[0]) in catching]

    def nearest(name: str) -> tuple[int, ...]:
        steps = {origin: reach[name] for origin, reach in distances.items() if name in reach}
        return rows({origin for origin in steps if steps[origin] == min(steps.values())})

    def rows(names: set[str]) -> tuple[int, ...]:
        return tuple(sorted(map(model.index, names)))

    origins = {model.index(name): nearest(name) for name in sorted(past)}
    # First cases may have a compartment of their own, which no flow enters.
    for name in sorted(infected - {flow.target for flow in model.flows}):
        onward = [flow.target for flow in model.flows if flow.source == name]
        if later := next((target for target in onward if target in past), None):
            origins[model.index(name)] = nearest(later)
    return Roles(
        susceptible=rows(set(distances)),
        infected=rows(infected),
        living=rows(set(model.compartments) - set(model.dead)),
        origins=origins,
        new_cases=tuple(map(model.flows.index, new_cases)),
        inflows=tuple(map(model.flows.index, inflows)),
    )


def _distances_from_susceptibles(
    model: Model, infections: list[Infection]
) -> dict[str, dict[str, int]]:
    """For each susceptible compartment, the steps from its infection to all that can follow.

    The recovered may be open to infection too; they are told apart by coming later in the model.
    """
    graph = nx.DiGraph([flow.ends for flow in model.flows if len(flow.ends) == 2])
    found: dict[str, dict[str, int]] = {}
    for name in model.compartments:
        targets = {flow.target for flow in infections if flow.source == name}
        if targets and not any(name in reach for reach in found.values()):
            graph.remove_node(name)
            graph.add_nodes_from(targets)
            found[name] = nx.multi_source_dijkstra_path_length(graph, targets)
    return {
        name: {later: steps for later, steps in reach.items() if later not in found}
        for name, reach in found.items()
    }


def _infected(
    model: Model, infections: list[Infection], past: set[str], susceptible: set[str]
) -> set[str]:
    found = {who for flow in infections for who, _ in flow.by}

    def feeders(flow: Flow) -> set[str]:
        if flow.source is None or flow.source in susceptible:
            return {name for name in past if model.visible(name) in flow.rate.names}
        return {flow.source}

    for _ in model.compartments:
        for flow in model.flows:
            if flow.target in found and flow not in infections:
                found |= feeders(flow)
    return found
