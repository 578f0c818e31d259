"""The parts that compartments and flows play in a next-generation matrix."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epimodels.language.flows import Dose, Infection, visible
from epimodels.language.model import Model
from epimodels.support.errors import InputError
from epimodels.translation import tr


class UndefinedError(InputError):
    """Raised when a quantity such as R0 has no meaning for the model. The message says why."""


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
    disease, infected = model.disease, set(model.infected)
    if not disease.infections:
        raise UndefinedError(tr("the model has no infection flow (one with `by`)."))
    distances = _distances_from_susceptibles(model)
    if not distances:
        raise UndefinedError(tr("the susceptible infect too, so no state is free of disease."))
    past = {name for reach in distances.values() for name in reach} - set(model.dead)
    inflows = [
        flow
        for flow in model.flows
        if flow.target in infected and flow.source not in infected
        if not isinstance(flow, Infection | Dose)
    ]
    # A birth of the infected is a new case; what the ill shed into a reservoir is not.
    born = [flow for flow in inflows if visible(flow.ends[-1]) not in disease.reservoirs]

    def nearest(name: str) -> tuple[int, ...]:
        steps = {origin: reach[name] for origin, reach in distances.items() if name in reach}
        return rows({origin for origin in steps if steps[origin] == min(steps.values())})

    def rows(names: set[str]) -> tuple[int, ...]:
        return tuple(sorted(map(model.index, names)))

    origins = {name: nearest(name) for name in past}
    # First cases may have a compartment of their own, which no flow enters.
    for name in {*map(visible, infected)} - past:
        onward = _after(_graph(model), name) & past
        if found := {row for later in onward for row in nearest(later)}:
            origins[name] = tuple(sorted(found))
    return Roles(
        susceptible=rows({part for name in distances for part in model.parts[name]}),
        infected=rows(infected),
        living=rows(set(model.compartments) - set(model.dead)),
        origins={model.index(p): origins[n] for n in sorted(origins) for p in model.parts[n]},
        new_cases=tuple(map(model.flows.index, [*disease.infections, *born])),
        inflows=tuple(map(model.flows.index, inflows)),
    )


def _graph(model: Model) -> Any:
    import networkx as nx  # here, as it is slow to import

    moves = [flow for flow in model.flows if len(flow.ends) == 2 and not isinstance(flow, Dose)]
    graph = nx.DiGraph([tuple(map(visible, flow.ends)) for flow in moves])
    graph.add_nodes_from(model.parts)
    return graph


def _after(graph: Any, name: str) -> set[str]:
    import networkx as nx

    return nx.descendants(graph, name)


def _caught(model: Model, source: str) -> set[str]:
    return {visible(f.ends[1]) for f in model.disease.infections if visible(f.ends[0]) == source}


def naive_first(
    model: Model, hazards: Mapping[str, float], sizes: Mapping[str, float]
) -> tuple[str, ...]:
    """Those open to infection, from the likeliest never to have had it.

    Arrows alone cannot tell the partly immune who have recovered from those who were vaccinated.
    """
    graph, disease = _graph(model), model.disease
    after = {
        name: {later for c in _caught(model, name) for later in _after(graph, c)}
        for name in disease.susceptible
    }
    born = {visible(flow.ends[0]) for flow in model.flows if flow.source is None}

    def rank(name: str) -> tuple[object, ...]:
        is_later = name not in after[name] and any(name in reach for reach in after.values())
        recovered = not disease.infectious.isdisjoint(graph.predecessors(name))
        hazard = float(f"{hazards[name]:.9g}")
        # Those who have had one strain may be the more prone to the rest, but not to that one.
        strains = sum(not strain.isdisjoint(_caught(model, name)) for strain in disease.strains)
        return is_later, -strains, -hazard, name not in born, recovered, -sizes[name], name

    return tuple(sorted(disease.susceptible, key=rank))


def _distances_from_susceptibles(model: Model) -> dict[str, dict[str, int]]:
    """For each susceptible compartment, the steps from its infection to all that can follow."""
    import networkx as nx

    graph, found = _graph(model), dict[str, dict[str, int]]()
    for name in model.naive or sorted(model.disease.susceptible):
        is_past = name in model.infected or any(name in reach for reach in found.values())
        if (targets := _caught(model, name)) and not is_past:
            graph.remove_node(name)
            found[name] = nx.multi_source_dijkstra_path_length(graph, targets)
    return {
        name: {later: steps for later, steps in reach.items() if later not in found}
        for name, reach in found.items()
    }
