"""Which compartments and flows of a host-vector model play which part in a town."""

import ast
import functools
from collections.abc import Iterable
from typing import NamedTuple

from epimodels.language.disease import arrows_of, reach
from epimodels.language.expressions import Expression, parse
from epimodels.language.flows import Dose, Flow, Infection
from epimodels.language.model import Model
from epimodels.support.errors import InputError, listed

# Eggs enter the water a sixteenth developed at most, and must then be in the first stage.
MOST_LARVAL_STAGES = 15


class Roles(NamedTuple):
    """Numbers are positions among the model's flows."""

    adults: tuple[str, ...]
    larvae: tuple[str, ...]  # in the order of development; often none
    to_people: tuple[int, ...]
    to_mosquitoes: tuple[int, ...]
    adult_exits: tuple[int, ...]  # all but infections
    entries: tuple[int, ...]  # into the adults, from outside or from the last larval stage
    laying: int | None  # into the first larval stage
    moults: tuple[int, ...]
    larval_deaths: tuple[int, ...]


@functools.lru_cache(maxsize=64)
def roles_of(model: Model) -> Roles:
    flows = list(enumerate(model.flows))
    vectors = [name for name in model.compartments if name not in (*model.hosts, *model.dead)]
    infections = [(i, f, {*dict(f.by)}) for i, f in flows if isinstance(f, Infection)]
    to_people = [i for i, f, by in infections if f.source in model.hosts and by & {*vectors}]
    to_mosquitoes = [i for i, f, _ in infections if f.source in vectors]
    if model.reservoirs:
        raise InputError(
            f"a town has no place on its map for the reservoir {model.reservoirs[0]}. Remove it, "
            "or use another space."
        )
    if len(model.populations) != 2 or not (to_people and to_mosquitoes):
        raise InputError(
            f"a town needs one population of people and one of mosquitoes that infect each other, "
            f"and '{model.name}' does not have that. Use a model such as zhao_yellow_fever."
        )
    for i, flow, by in infections:
        if by & {*vectors} and (i in to_mosquitoes or by - {*vectors}):
            raise InputError(
                f"flow '{model.visible(flow.name)}': in a town, mosquitoes infect only people, and "
                "only by biting. Give each route of infection a flow of its own."
            )
    biting = [name for _, flow, by in infections for name in (flow.ends[0], *by)]
    grown = reach(biting, arrows_of(model.flows))
    adults = [name for name in vectors if name in grown]
    own = [(i, f) for i, f in flows if f.ends[0] in vectors and i not in to_mosquitoes]
    if any(isinstance(flow, Dose) for _, flow in own):
        raise InputError("a town's mosquitoes take no pulses. Use VectorControl with `lasts`.")
    young = [name for name in vectors if name not in grown]
    larvae, laying, moults = _development(young, own)
    entries = [i for i, f in own if f.target in adults and f.source not in adults]
    deaths = [i for i, f in own if f.source in young and f.target not in vectors]
    if young and not (
        sorted(larvae) == sorted(young)
        and {model.flows[i].source for i in entries} == {larvae[-1]}
        and {model.flows[i].source for i in deaths} == {*young}
        and sum(f.target in young for _, f in own) == len(young) <= MOST_LARVAL_STAGES
    ):
        raise InputError(
            f"a town has one aquatic stage, so {listed(young)} must form one chain from a birth "
            f"to the adults, of at most {MOST_LARVAL_STAGES} steps and with a death from each. "
            "Add those flows, or leave the larvae out."
        )
    exits = [i for i, f in own if f.source in adults]
    return Roles(
        tuple(adults),
        tuple(larvae),
        tuple(to_people),
        tuple(to_mosquitoes),
        tuple(exits),
        tuple(entries),
        laying,
        tuple(moults),
        tuple(deaths),
    )


def _development(
    young: list[str], flows: list[tuple[int, Flow]]
) -> tuple[list[str], int | None, list[int]]:
    """The larval stages that follow from a birth, that birth, and the flows between them."""
    stages: list[str] = []
    links: list[int] = []
    while True:
        last = stages[-1] if stages else None
        onward = [(i, f) for i, f in flows if f.source == last and f.target in {*young} - {*stages}]
        if not onward:
            return stages, links[0] if links else None, links[1:]
        links.append(onward[0][0])
        stages.append(str(onward[0][1].target))


def biting_rate(model: Model) -> Expression:
    """The named factors that all rates of infection by bite share, as `a` in `a * b`, `a * c`."""
    roles = roles_of(model)
    each = [{*_factors(model.flows[i].rate.tree)} for i in roles.to_people + roles.to_mosquitoes]
    shared = set.intersection(*each) & set(model.free_names)
    return parse(" * ".join(sorted(shared)) or 1)


def _factors(node: ast.expr) -> Iterable[str]:
    match node:
        case ast.Name(id=name):
            yield name
        case ast.BinOp(op=ast.Mult()):
            yield from (*_factors(node.left), *_factors(node.right))
        case ast.BinOp(op=ast.Div()):
            yield from _factors(node.left)


def infectors(model: Model, infections: Iterable[int]) -> list[tuple[str, Expression]]:
    """The compartments by which these flows infect, with their weights."""
    flows = (model.flows[index] for index in infections)
    return [pair for flow in flows if isinstance(flow, Infection) for pair in flow.by]
