"""The mean field of groups. A person's *kind* is the set of layers that it is in."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agents.graphs import Graph
from agents.spaces.groups.averages import contact_matrix
from agents.spaces.groups.people import People
from agents.spaces.groups.settlement import Settlement
from epimodels import Setup, Strata
from epimodels.expansion.plan import Layer
from epimodels.language.algebra import degree
from epimodels.language.expressions import parse
from epimodels.language.flows import Infection
from epimodels.support.errors import warn
from epimodels.system.system import System
from epimodels.translation import marked, tr

_MOST_KINDS, _MOST_CELLS = 32, 1024
NOTABLE_LOSS = 0.1
_MEND = marked("give a table of people, and strata that tell who is in which layer")

Layers = Mapping[Layer, np.ndarray | Graph]


def by_kind(setup: Setup) -> Setup:
    """With a stratum for each kind; or where strata cannot be added, a word on what that loses."""
    if (mend := _obstacle(setup)) is None:
        return _stratified(setup)
    check_spreading(setup, mend)
    return setup


def check_spreading(setup: Setup, mend: str = _MEND) -> None:
    if (loss := lost_by_spreading(setup)) > NOTABLE_LOSS:
        warn(
            tr(
                "The mean field, which gives R0 and any ODE, spreads each layer over members and "
                "others alike. Keeping them apart would raise R0 by about {loss:.0%}. To do so, "
                "{mend}.",
                loss=loss,
                mend=tr(mend),
            )
        )


def _settled(setup: Setup) -> tuple[Settlement, People, Layers]:
    settlement = setup.grouping
    assert isinstance(settlement, Settlement)
    people = settlement.people(setup.census(setup.system))
    return settlement, people, settlement.contacts(people, setup.stratification.size)


def _codes(people: People, layers: Layers) -> np.ndarray:
    """Each one's kind, with a bit for each layer."""
    code = np.zeros(len(people), np.int64)
    for bit, own in enumerate(layers.values()):
        if isinstance(own, Graph):
            code += (own.degrees > 0) << bit
        else:
            code += ((own >= 0) & (np.bincount(own + 1)[own + 1] > 1)) << bit
    return code


def _obstacle(setup: Setup) -> str | None:
    """If the setup cannot gain strata, what the user can do instead."""
    settlement, people, layers = _settled(setup)
    if not setup.stratification and (user := _follows_counts(setup.system)):
        return tr("write the counts that {user} names as in total(I)", user=user)
    is_free = not setup.stratification and settlement.places is None
    if is_free and len(pd.unique(_codes(people, layers))) <= _MOST_KINDS:
        return None
    return _MEND


def _stratified(setup: Setup) -> Setup:
    settlement, people, layers = _settled(setup)
    kind, codes = pd.factorize(_codes(people, layers), sort=True)
    if len(codes) == 1:
        return setup
    names = [
        " + ".join(layer.name for bit, layer in enumerate(layers) if each >> bit & 1) or "no group"
        for each in codes
    ]
    cell, places = (people.cell * len(codes) + kind).astype(np.int32), setup.system.shape[0]
    counts = np.bincount(cell, minlength=places * len(codes)).reshape(-1, len(codes))
    sizes: Any = counts[0]
    if setup.region:
        sizes = [f"people_of_kind_{number}" for number in range(1, len(codes) + 1)]
        by_place = (dict(zip(setup.places, each, strict=True)) for each in counts.T.tolist())
        setup = setup.with_values(dict(zip(sizes, by_place, strict=True)))
    sorted_out = dataclasses.replace(settlement, given=dataclasses.replace(people, cell=cell))
    return dataclasses.replace(setup, strata=Strata(names, sizes=sizes), grouping=sorted_out)


def lost_by_spreading(setup: Setup) -> float:
    """The share by which day 0's contact matrix would gain in radius if strata were split by kind.

    Places are taken together.
    """
    (_, people, layers), system = _settled(setup), setup.system
    stratum = people.cell % system.shape[1]
    cell = pd.factorize(_codes(people, layers) * system.shape[1] + stratum)[0]
    if cell.max() >= _MOST_CELLS:
        cell = pd.factorize(_codes(people, layers))[0] % _MOST_CELLS
    scope, places = (
        system.scope(0.0, system.initial()),
        len(pd.unique(people.cell // system.shape[1])),
    )

    def radius(cells: np.ndarray) -> float:
        sizes, pooled = np.bincount(cells), dataclasses.replace(people, cell=cells)
        total = np.zeros((len(sizes),) * 2)
        for layer in system.plan.groups:
            if layer.is_everyone:
                each = sizes / (places if layer.per_contact else len(people))
            else:
                each = contact_matrix(pooled, layers[layer], sizes[None], layer.per_contact)[0]
                each = each * sizes if layer.per_contact else each
            total += float(np.mean(scope[layer.name])) * each
        return np.abs(np.linalg.eigvals(total)).max()

    return radius(cell) / coarse - 1 if (coarse := radius(stratum)) else 0


def _follows_counts(system: System) -> str | None:
    """The first flow or layer whose meaning strata would change."""
    model, formulas = system.model, dict(system.formulas)
    counts = {"N", *map(model.visible, model.hosts)}
    counts |= {group.name for group in model.populations if group.is_host}
    users = [(tr("the layer '{name}'", name=name), parse(name), 0) for name in system.plan.layers]
    for flow in model.flows:
        own = [weight for _, weight in flow.by] if isinstance(flow, Infection) else []
        own += [flow.rate] if flow.ends[0] in model.hosts else []
        name = model.visible(flow.name)
        name = tr("flow '{name}'", name=name) if name else tr("an intervention")
        # Births in proportion to the counts add up to the same.
        users += [(name, each, flow.source is None) for each in own]
    return next((name for name, each, most in users if degree(each, counts, formulas) > most), None)
