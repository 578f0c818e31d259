"""The least pace and the least stock of a vaccine that clear a disease."""

import dataclasses
import math

from epimodels.engines.base import Engine, check_run
from epimodels.execution import results
from epimodels.execution.ensemble import run
from epimodels.experiments.critical_value import Goal, Search, Threshold
from epimodels.interventions import Vaccination
from epimodels.support.errors import InputError
from epimodels.system.setup import Setup

_UNLIMITED = 1e15


def least_rate(
    setup: Setup,
    engine: Engine,
    between: tuple[float, float] | None = None,
    *,
    chance: float = 0.9,
    replicates: int = 100,
    seed: int = 0,
    step: float | None = None,
    goal: Goal | None = None,
) -> Threshold:
    """The least `doses` a day, or `rate`, of the setup's `Vaccination` that clears the disease.

    Its stock stays as it is. By default the search goes up to everyone in a day, or a rate of 1.
    The other arguments are those of `critical_value`.
    """
    setup = check_run(setup, engine)
    by_doses = _campaign(setup).doses is not None
    setup, name = _freed(setup, "doses" if by_doses else "rate")
    if between is None:
        model, initial = setup.system.model, setup.system.initial()
        people = sum(float(initial[model.index(host)].sum()) for host in model.hosts)
        between = (0, math.ceil(people) if by_doses else 1)
    return _least(
        Search(setup, engine, name, between, chance, replicates, seed, step, goal, by_doses)
    )


def least_stock(
    setup: Setup,
    engine: Engine,
    between: tuple[float, float] | None = None,
    *,
    chance: float = 0.9,
    replicates: int = 100,
    seed: int = 0,
    step: float | None = None,
    goal: Goal | None = None,
) -> Threshold:
    """The least `stock` of the setup's `Vaccination` that clears the disease, at its own pace.

    By default the search goes up to the most that a run can use. The other arguments are those
    of `critical_value`.
    """
    setup, name = _freed(check_run(setup, engine), "stock")
    if between is None:
        unlimited = setup.with_values({name: _UNLIMITED})
        result = run(unlimited, engine, replicates=replicates, seed=seed, keep="doses")
        between = (0, math.floor(results.total(result)["doses"].sum("day").max()) + 1)
    return _least(Search(setup, engine, name, between, chance, replicates, seed, step, goal, True))


def _campaign(setup: Setup) -> Vaccination:
    found = [each for each in setup.interventions if isinstance(each, Vaccination)]
    if len(found) != 1:
        raise InputError(
            f"this search needs one Vaccination among the interventions, not {len(found)}. "
            "With several, make the number a parameter and search for its critical value."
        )
    return found[0]


def _freed(setup: Setup, key: str) -> tuple[Setup, str]:
    """The setup with this number of its campaign held in a parameter, and that parameter."""
    campaign = _campaign(setup)
    if isinstance(given := getattr(campaign, key), str) and given in setup.parameters:
        return setup, given
    name = {"doses": "daily_doses", "rate": "vaccination_rate", "stock": "stock"}[key]
    while name in setup.resolved_parameters:
        name += "_searched"
    freed = dataclasses.replace(campaign, **{key: name})  # type: ignore[arg-type]
    others = [freed if each is campaign else each for each in setup.interventions]
    return dataclasses.replace(setup, interventions=others).with_values({name: 0}), name


def _least(search: Search) -> Threshold:
    search.count(0)
    if not search.meets(search.last):
        raise search.no_crossing()
    found = search.threshold(rising=True)
    # A disease may clear with no vaccine at all, and there is nothing less than none.
    return dataclasses.replace(found, low=max(found.low, 0))
