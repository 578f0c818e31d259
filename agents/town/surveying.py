"""One run of a town, building by building: where the mosquitoes were, and the infections."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from agents.engine import Agents
from agents.town.kernel import Life, TownKernel
from agents.town.map import drawing
from agents.town.map.plan import Plan
from agents.town.mosquitoes.adults import biters
from agents.town.space import Town
from epimodels import InputError, Setup
from epimodels.display import plots
from epimodels.engines.base import Engine
from epimodels.execution.ensemble import follow
from epimodels.support import progress
from epimodels.support.arguments import whole_number
from epimodels.support.errors import check_known
from epimodels.support.limits import check_memory
from epimodels.translation import formatted, marked, tr

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

_MAPS = {
    "infections": (marked("Infections caught in the building so far"), "YlOrRd"),
    "females": (marked("Female mosquitoes in the building"), "YlGnBu"),
}
_FRAMES_A_SECOND = 4


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """One run of a town, building by building, as a table and as maps.

    Get one from `survey`.

    Attributes:
        plan: The town's buildings, residents and sites, as `Town.plan` gives them.
        data: An `xarray.Dataset`. By `day` and `building`, it has the day's `infections` of people,
            and the `females` and `infectious_females` at its end. By `day` and `trap`, it has the
            `catches`; `trap_building` says where each trap is.
    """

    plan: Plan
    data: xr.Dataset

    def __repr__(self) -> str:
        return f"Survey of {len(self.plan.map):,} buildings over {self._last_day:,} days"

    @property
    def _last_day(self) -> int:
        return self.data.sizes["day"] - 1

    def table(self) -> pd.DataFrame:
        """Sum up the whole run for each building.

        Returns:
            A DataFrame with the rows and columns of `plan.buildings()`. It adds the `infections`
            caught there, the `mean_females` over the days, and its traps' `catches`.
        """
        catches = self.data["catches"].sum("day").values
        return self.plan.buildings().assign(
            infections=self.data["infections"].sum("day").values,
            mean_females=self.data["females"].mean("day").values.round(2),
            catches=np.bincount(self.plan.traps, catches, len(self.plan.map)).astype(int),
        )

    def plot(
        self, what: str = "infections", day: int | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Map the infections or the mosquitoes on one day.

        Args:
            what: The map to draw, either `"infections"` (those caught in each building so far) or
                `"females"` (the female mosquitoes in it).
            day: The day to show. None takes the last.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        day = self._last_day if day is None else whole_number("day", day, 0, self._last_day)
        ax = plots.styled_axes(ax, drawing.MAP_SIZE)
        self._stage(ax, what)(day)
        return ax

    def animation(self, what: str = "infections", frames: int = 25) -> "FuncAnimation":
        """Animate the map over the run.

        Args:
            what: The map to draw, either `"infections"` (those caught in each building so far) or
                `"females"` (the female mosquitoes in it).
            frames: The number of days to show, evenly spaced over the run.

        Returns:
            A Matplotlib `FuncAnimation`.
        """
        days = np.linspace(self._last_day, 0, whole_number("frames", frames)).round().astype(int)
        stage = functools.partial(self._stage, what=what)
        return plots.animated(stage, drawing.MAP_SIZE, np.unique(days), _FRAMES_A_SECOND)

    def gif(self, what: str = "infections", frames: int = 25) -> bytes:
        """Render the animated map as a GIF in memory.

        Args:
            what: The map to draw, either `"infections"` (those caught in each building so far) or
                `"females"` (the female mosquitoes in it).
            frames: The number of days to show, evenly spaced over the run.

        Returns:
            The bytes of the GIF file.
        """
        return plots.gif(self.animation(what, frames), dpi=120)

    def _stage(self, ax: "Axes", what: str) -> Callable[[int], Any]:
        """Draw what stays the same, and return the function that shows one day."""
        from matplotlib import colormaps, colors, ticker

        check_known("map", what, _MAPS)
        (label, scheme), town = _MAPS[what], self.plan.map
        values = self.data[what].values
        values = values.cumsum(0) if what == "infections" else values
        shades = colors.ListedColormap(colormaps[scheme](np.linspace(0.25, 1, 64)))
        buildings = drawing.ground(ax, town)
        buildings.set_cmap(shades.with_extremes(bad=drawing.PLAIN))
        buildings.set_norm(colors.LogNorm(1, max(values.max(), 10)))
        marks, ticks = ticker.StrMethodFormatter("{x:,.0f}"), ticker.LogLocator(subs=(1, 3))
        ax.figure.colorbar(buildings, ax=ax, label=tr(label), format=marks, ticks=ticks, shrink=0.6)
        drawing.scale_bar(ax, town)
        carriers = self.data["infectious_females"].values
        dots = ax.scatter([], [], 3, "black", linewidths=0, label=tr("Infectious mosquitoes"))
        if carriers.any():
            ax.legend(frameon=False, markerscale=3, loc="upper right", bbox_to_anchor=(1, 0))

        def show(day: int) -> None:
            buildings.set_array(np.ma.masked_equal(values[day], 0))
            dots.set_offsets(town.centres[carriers[day] > 0])
            when = tr("Day {day:,}", day=day)
            if "date" in self.data.coords:
                when = formatted(self.data["date"].values[day].astype("datetime64[D]"))
            counted = tr("infections") if what == "infections" else tr("females")
            ax.set_title(f"{when}: {formatted(values[day].sum(), ',')} {counted}", loc="left")

        return show


@eqx.filter_jit
def _look(kernel: TownKernel, life: Life) -> tuple[jax.Array, ...]:
    swarm = kernel.swarm
    state = swarm.layout.get(life.swarm, "state")
    infectious = jnp.isin(state, np.array([swarm.state_of(name) for name in biters(swarm.model)]))
    everyone = jnp.ones_like(infectious)
    females = (swarm.by_building(life.swarm, wanted) for wanted in (everyone, infectious))
    return life.infections, *females, life.catches.astype(jnp.int32)


def survey(setup: Setup, engine: Engine, *, replicate: int = 0, seed: int = 0) -> Survey:
    """Follow one run in a town, and record each building on every day.

    Args:
        setup: The model with its values and its span.
        engine: Agents in a town, as in `Agents(Town(...))`.
        replicate: Which of the runs to follow, counted from 0.
        seed: The seed of the run, as given to `epimodels.run`.

    Returns:
        A `Survey` of the infections, female mosquitoes and trap catches.
    """
    if not (isinstance(engine, Agents) and isinstance(town := engine.space, Town)):
        raise InputError("only a town can be surveyed. Give the engine Agents(Town(...)).")
    kernel = engine.prepare(setup)
    assert isinstance(kernel, TownKernel)
    plan, days = town.plan(kernel.size), np.arange(setup.days + 1)
    check_memory(len(days) * len(plan.map), 40, "days of buildings", "Shorten the run.")
    seen = []
    with progress.bar("Surveying the town", setup.days) as advance:
        for day, state in follow(setup, kernel, setup.days, replicate=replicate, seed=seed):
            seen.append(jax.device_get(_look(kernel, state.inner.beside)))
            advance(day > 0)
    infections, females, infectious, catches = map(np.stack, zip(*seen, strict=True))
    by_building = "day", "building"
    variables = {
        "infections": (by_building, np.diff(infections, axis=0, prepend=np.int32(0))),
        "females": (by_building, females),
        "infectious_females": (by_building, infectious),
        "catches": (("day", "trap"), np.diff(catches, axis=0, prepend=np.int32(0))),
    }
    coords: dict[str, Any] = {"day": days, "trap_building": ("trap", plan.traps)}
    if setup.first_date:
        coords["date"] = ("day", (np.datetime64(setup.first_date) + days).astype("datetime64[s]"))
    return Survey(plan, xr.Dataset(variables, coords))
