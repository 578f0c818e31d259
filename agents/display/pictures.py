"""Snapshots of agents as tables, pictures and an animation. Matplotlib loads on first use."""

import base64
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agents.spaces.base import Space
from epimodels import Setup
from epimodels.display import plots
from epimodels.io.storage import replacing
from epimodels.support.errors import InputError, listed
from epimodels.translation import formatted, tr

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

PICTURE_SIZE = (7.2, 5.0)
_FRAMES_A_SECOND = 5
# Curves go on with dashes where the palette ends; dots need more colours.
_COLOURS = *plots.PALETTE, "#7B3FBF", "#8C564B", "#BCBD22", "#FF1F8F", "#98DF8A", "#FFD9A0"
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots:
    """A sample of agents on some days of one run, as tables, pictures and an animation.

    Get one from `agents.snapshots`.

    Attributes:
        setup: The setup that was run.
        space: The space that the agents were in.
        agents: The numbers of the agents that were kept, counted from 0.
        counts: A DataFrame of the people in each compartment (columns) on each kept day (rows). It
            counts everyone, kept or not.
    """

    setup: Setup
    space: Space
    agents: np.ndarray
    _tables: Mapping[int, pd.DataFrame]
    counts: pd.DataFrame

    def __repr__(self) -> str:
        return f"Snapshots of {len(self.agents):,} agents on days {listed(self.days)}"

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self.gif()).decode()
        return f'<img src="data:image/gif;base64,{picture}" alt="{self!r}">'

    @property
    def days(self) -> list[int]:
        """The days that were kept, in order."""
        return list(self._tables)

    def table(self, day: int | None = None) -> pd.DataFrame:
        """List the kept agents on one day.

        Args:
            day: One of `days`. None takes the last.

        Returns:
            A DataFrame indexed by `agent`, with a row for each kept agent that is in a compartment.
            It has these columns.

            - `state` is the compartment, and `word` is the packed agent.
            - `quarantined`, `place`, `stratum` and drawn traits are there where they apply.
            - `x` and `y` give the position as drawn, in spaces where agents move.
            - The space adds its own, such as `lot`, `row` and `column`; `node` and `degree`; or
              each person's groups and, unless there are births, `id`.
        """
        return self._tables[self._day(day)]

    def plot(self, day: int | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the agents on one day, coloured by compartment as in `epimodels.plot`.

        The infectious lie on top. Mixed agents are drawn in a disc, one for each place.

        Args:
            day: One of `days`. None takes the last.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        ax = plots.styled_axes(ax, PICTURE_SIZE)
        self._stage(ax)(self._day(day))
        return ax

    def animation(self) -> "FuncAnimation":
        """Animate the agents, with a frame for each kept day.

        Returns:
            A Matplotlib `FuncAnimation`, whose `save` writes videos and other formats.
        """
        return plots.animated(self._stage, PICTURE_SIZE, self.days, _FRAMES_A_SECOND)

    def gif(self) -> bytes:
        """Render the animation as a GIF in memory.

        Returns:
            The bytes of the GIF file.
        """
        return plots.gif(self.animation(), dpi=110)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the animation to a GIF file.

        Args:
            path: The file, which must end in `.gif`. For other formats, use `animation().save`.
        """
        if Path(path).suffix.lower() != ".gif":
            raise InputError(f"{path} must end in .gif. For a video, use animation().save(...).")
        with replacing(path) as draft:
            draft.write_bytes(self.gif())

    def _day(self, day: int | None) -> int:
        if day is not None and day not in self._tables:
            raise InputError(f"day {day} was not kept. Choose from: {listed(self.days)}.")
        return self.days[-1] if day is None else day

    def _stage(self, ax: "Axes") -> Any:
        """Draw what stays the same, and return the function that shows one day."""
        from matplotlib.colors import to_rgba_array
        from matplotlib.lines import Line2D

        names = list(self.counts.columns)
        colours = np.resize(to_rgba_array(_COLOURS), (len(names), 4))
        on_top = np.isin(names, [*self.setup.model.disease.infectious])
        self.space.backdrop(ax, self.agents)
        inches = ax.get_position().size * ax.get_figure(root=True).get_size_inches()  # type: ignore[union-attr]
        area = np.clip(900 * inches.prod() / len(self.agents), 1.2, 50)
        dots = ax.scatter([], [], area, linewidths=0, zorder=2)
        for table in self._tables.values():
            ax.update_datalim(self._points(table))
        ax.margins(0.02)
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()
        widest = [
            f"{plots.literal(name)}  {formatted(self.counts[name].max(), ',')}" for name in names
        ]
        marks = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours]
        legend = plots.legend_beside(ax, marks, widest)
        # An unseen copy of the widest label keeps room for it.
        legend.set_title(max(widest, key=len) + " " * 10)
        legend.get_title().set_alpha(0)

        def show(day: int) -> None:
            table = self._tables[day]
            codes = table["state"].cat.codes.to_numpy()
            order = np.lexsort((self._shuffled[self._rows(table)], on_top[codes]))
            dots.set_offsets(self._points(table)[order])
            dots.set_facecolor(colours[codes[order]])
            for label, name in zip(legend.get_texts(), names, strict=True):
                label.set_text(
                    f"{plots.literal(name)}  {formatted(self.counts.at[day, name], ',')}"
                )
            ax.set_title(tr("Day {day:,}", day=day), loc="left")

        return show

    def _rows(self, table: pd.DataFrame) -> np.ndarray:
        return np.searchsorted(self.agents, table.index)

    @cached_property
    def _shuffled(self) -> np.ndarray:
        """Agents start sorted by state, which must not decide where or in what order they lie."""
        return np.random.default_rng(0).permutation(len(self.agents))

    @cached_property
    def _seats(self) -> np.ndarray | None:
        seats = self.space.seats(self.agents)
        return None if seats is None else np.column_stack(seats)

    def _points(self, table: pd.DataFrame) -> np.ndarray:
        rows = self._rows(table)
        if self._seats is not None:
            return self._seats[rows]
        if "x" in table:
            return table[["x", "y"]].to_numpy()
        # With no geometry, a disc filled like a sunflower; with places, one for each.
        rank = self._shuffled[rows]
        disc = np.sqrt((rank + 0.5) / len(self.agents)) * np.exp(1j * _GOLDEN_ANGLE * rank)
        if "place" in table:
            centres, radii = self._discs
            place = table["place"].cat.codes.to_numpy()
            disc = centres[place] + radii[place] * disc
        return np.column_stack([disc.real, disc.imag])

    @cached_property
    def _discs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each place's centre, as a complex number, and its radius: on a map, or else in rows."""
        assert self.setup.region is not None
        sizes = self.table(self.days[0])["place"].value_counts(sort=False).to_numpy() + 1
        x, y = (self.setup.region.columns.get(name, np.nan) for name in ("longitude", "latitude"))
        if np.isfinite(x + y).all() and (span := max(np.ptp(x), np.ptp(y))):
            centres = x * np.cos(np.radians(np.mean(y))) + 1j * y
            return centres, span / 6 * np.sqrt(sizes / sizes.sum())
        down, right = np.divmod(np.arange(len(sizes)), np.ceil(np.sqrt(len(sizes))))
        return right - 1j * down, 0.47 * np.sqrt(sizes / sizes.max())
