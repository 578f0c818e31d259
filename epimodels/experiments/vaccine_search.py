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
    """Find the slowest pace of vaccination that clears the disease.

    It searches the campaign's `doses` a day, or its `rate`, whichever it has. The stock stays as
    given. The search is that of `critical_value`.

    Args:
        setup: A `Setup` with exactly one `Vaccination` among its interventions.
        engine: How to run it, such as `Ode()`, `Counts()`, `Gillespie()` or `agents.Agents()`.
        between: The lowest and the highest pace to try. With None, it is from 0 to everyone in a
            day, or to a rate of 1.
        chance: The share of runs that must succeed, between 0 and 1.
        replicates: How many runs to make at each value. Closing the interval takes at least 36 for
            a chance of 0.9, and 368 for 0.99. Where nothing is random, there is one.
        seed: The seed of the random numbers, which all values share.
        step: Try only values this far apart, counted from the lower end. With None, the search
            stops within 0.5% of the value.
        goal: A function from a result to True or False for each replicate, such as
            `lambda r: r.I.max("day") < 100`. With None, a run succeeds if nobody is infected on the
            last day; for the ODE, under half a person.

    Returns:
        A `Threshold` in doses a day, or in doses per undosed person per day.

    Raises:
        InputError: If even the highest pace fails.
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
    """Find the smallest stock of vaccine that clears the disease, at the campaign's own pace.

    The search is that of `critical_value`. At the least rate the stock must be nearly unlimited, so
    search at a higher one.

    Args:
        setup: A `Setup` with exactly one `Vaccination` among its interventions.
        engine: How to run it, such as `Ode()`, `Counts()`, `Gillespie()` or `agents.Agents()`.
        between: The fewest and the most doses to try. With None, it is from 0 to the most that a
            run can use.
        chance: The share of runs that must succeed, between 0 and 1.
        replicates: How many runs to make at each value. Closing the interval takes at least 36 for
            a chance of 0.9, and 368 for 0.99. Where nothing is random, there is one.
        seed: The seed of the random numbers, which all values share.
        step: Try only values this far apart, counted from the lower end. With None, the search
            stops within 0.5% of the value.
        goal: A function from a result to True or False for each replicate, such as
            `lambda r: r.I.max("day") < 100`. With None, a run succeeds if nobody is infected on the
            last day; for the ODE, under half a person.

    Returns:
        A `Threshold` in doses.

    Raises:
        InputError: If even the largest stock fails.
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
