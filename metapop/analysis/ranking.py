"""Where cutting travel helps most, for all links at once."""

import dataclasses
from typing import Literal, NamedTuple, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from epimodels import ComputeError, InputError, Ode, Setup
from epimodels.engines.base import Kernel, Status, check_run
from epimodels.execution import results
from epimodels.language.expressions import divide
from epimodels.support import progress
from epimodels.support.compiling import program
from epimodels.support.errors import check_known
from epimodels.support.random_keys import root_key
from metapop.couplings.base import Travel
from metapop.links.links import by_row
from metapop.region import Region

Goal = Literal["delay", "cases"]


class Ranking(NamedTuple):
    """Links and places by what cutting their travel gains, as `rank_travel` returns them.

    Both tables have the greatest `benefit` first. It is in days of delay, or in infections avoided.

    Attributes:
        links: A DataFrame with the columns of `Region.link_table`, and each link's `benefit`.
        places: A DataFrame with each `place` and its `benefit`, which is the sum over its links.
    """

    links: pd.DataFrame
    places: pd.DataFrame


def rank_travel(setup: Setup, by: Goal = "delay", engine: Ode | None = None) -> Ranking:
    """Rank links and places by what cutting their travel would gain.

    The ranking is one gradient of the ODE, so it describes small cuts; a tenth less travel gains a
    tenth of a link's `benefit`. Closing the only way into a place gains much more. Each direction
    of commuters is ranked on its own.

    Args:
        setup: A `Setup` whose region has links.
        by: What counts as a gain. `"delay"` is the days added to the places' mean arrival day, and
            `"cases"` is the infections avoided within the setup's days.
        engine: An `Ode` with the solver's settings. With None, it is `Ode()`.

    Returns:
        A `Ranking`, with the tables `links` and `places`.
    """
    check_run(setup, engine)
    region = setup.region
    check_known("goal for the ranking:", by, get_args(Goal))
    if not (isinstance(region, Region) and region.links):
        raise InputError("there are no links to rank. Give the setup a region with travel.")
    if not isinstance(engine, Ode | None):
        raise InputError(
            f"the ranking is a gradient of the ODE, not of '{engine.name}'. Leave out `engine`."
        )
    if not results.named(setup.system.model, host=True, infection=True):
        raise InputError("the model has no infection of hosts, so there is no spread to slow.")
    progress.announce("Ranking the links")
    kernel = (engine or Ode()).prepare(setup)
    assert region.coupling is not None
    running = jnp.ones_like(region.coupling.routes.departures)
    slope, status = _harm_slope(running, kernel, setup.days, by)
    if status != Status.OK or not np.isfinite(benefit := np.asarray(slope)).all():
        raise ComputeError("the ranking's solve failed. Run the setup on the ODE to see why.")
    links = region.link_table().assign(benefit=by_row(region.links, benefit))
    benefit = np.atleast_2d(benefit).sum(0)
    places = pd.DataFrame(
        {"place": region.names, "benefit": region.links.by_place(benefit, len(region.names))}
    )
    return Ranking(
        *(t.sort_values("benefit", ascending=False, ignore_index=True) for t in (links, places))
    )


@program
@eqx.filter_grad(has_aux=True)
def _harm_slope(
    running: jax.Array, kernel: Kernel, days: int, by: Goal
) -> tuple[jax.Array, jax.Array]:
    """The gradient of the harm in the share of each link's departures that run."""
    travel, model = kernel.system.coupling, kernel.system.model
    cases, seeds, ill = (
        results.named(model, host=True, **{mark: True})
        for mark in ("infection", "seeding", "infected")
    )
    assert isinstance(travel, Travel)
    kernel = kernel.with_system(dataclasses.replace(kernel.system, coupling=travel.only(running)))
    variables, status = kernel.trajectory(days, root_key(0))
    daily = jnp.stack([variables[name] for name in cases]).sum((0, 3))
    if by == "cases":
        return daily.sum(), status
    daily += sum(variables[name].sum(2) for name in seeds)
    first = sum(variables[name][0].sum(1) for name in ill)
    return -_arrival(jnp.cumsum(daily, 0) + first).mean(), status


def _arrival(so_far: jax.Array) -> jax.Array:
    """When each place's count reaches one, between days so that it has a slope."""
    before, after = so_far[:-1], so_far[1:]
    crossing = (before < 1) & (after >= 1)
    part = divide(1 - before, jnp.where(crossing, after - before, 0))
    return (part + (after < 1)).sum(0)
