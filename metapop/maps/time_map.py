"""A map with a time slider, as HTML that needs no network."""

import base64
import html
import math
import os
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from epimodels.io.storage import replacing
from epimodels.support.errors import InputError
from epimodels.translation import formatted, language_tag, tr
from metapop.maps.static_map import centres, point_areas, title_of
from metapop.region import Region

_SIDE, _MARGIN = 1400, 30  # of the drawing, in its own units
_STRATA = {"stratum", "vector_stratum"}
_MOST_FRAMES, _MOST_VALUES = 400, 400_000


@dataclass(frozen=True, repr=False)
class TimeMap:
    """A map with a time slider, as `time_map` returns it.

    It shows itself in a notebook, and needs no network.

    Attributes:
        markup: Its HTML, which can stand inside any page.
    """

    markup: str

    def page(self) -> str:
        """Give the map as a whole web page.

        Returns:
            The text of an HTML document that needs no other file.
        """
        head = '<!doctype html><meta charset="utf-8"><title>Map</title>'
        return f'{head}<body style="margin:8px;font:15px system-ui,sans-serif">{self.markup}'

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the map as a web page, whole or not at all.

        Args:
            path: The file to write, such as `"map.html"`. An existing one is replaced.
        """
        with replacing(path) as draft:
            draft.write_text(self.page(), "utf-8")

    def _repr_html_(self) -> str:
        source = html.escape(self.page())
        return f'<iframe srcdoc="{source}" style="width:100%;height:680px;border:0"></iframe>'


def time_map(values: xr.DataArray, region: Region, *, label: str | None = None) -> TimeMap:
    """Make a map with a time slider, to watch an epidemic spread among places.

    Args:
        values: An `xarray.DataArray` over `day` and `place`, such as
            `result.I / result.population`. Replicates are averaged, and strata summed. A long run
            is shown every few days.
        region: The `Region` that was run. Its places need latitudes and longitudes, or borders.
        label: The title of the colour scale. With None, it is the name of `values`.

    Returns:
        A `TimeMap`, to show in a notebook or to save as a web page.
    """
    import matplotlib

    if set(values.dims) - {"replicate", *_STRATA} != {"day", "place"}:
        raise InputError("a time map takes a value for each day and place, such as result.I.")
    title, is_flow = title_of(values, label), values.attrs.get("kind") in ("flow", "tally")
    frames = min(_MOST_FRAMES, max(20, _MOST_VALUES // len(region.names)))
    values = values.isel(day=slice(None, None, math.ceil(values.sizes["day"] / frames)))
    values = values.sum(_STRATA & set(values.dims), skipna=False)
    values = values.mean({"replicate"} & set(values.dims))
    table = values.reindex(place=list(region.names)).transpose("day", "place").values.astype("<f4")
    known = np.where(np.isfinite(table), table, 0)
    times = [tr("Day {day:,}", day=day) for day in values["day"].values]
    if "date" in values.coords:
        dates = values["date"] - np.timedelta64(int(is_flow), "D")
        times = [*map(formatted, dates.values.astype("datetime64[D]"))]
    shades = matplotlib.colormaps["YlOrRd"](np.linspace(0, 1, 64))
    loader = jinja2.PackageLoader("metapop.maps", ".")
    template = jinja2.Environment(loader=loader, autoescape=True).get_template(
        "time_map.html.jinja"
    )
    data = {
        "values": base64.b64encode(table.tobytes()).decode(),
        "times": times,
        "locale": language_tag(),
        "words": {
            "play": tr("Play"),
            "pause": tr("Pause"),
            "time": tr("Time"),
            "none": tr("no value"),
        },
        "low": float(min(known.min(), 0)),
        "high": float(known.max()),
        "colours": [matplotlib.colors.to_hex(shade) for shade in shades],
    }
    # It opens on the way up, when places differ most.
    first = int(np.argmax(known.sum(1) >= known.sum(1).max() / 4))
    return TimeMap(template.render(title=title, first=first, data=data, **_drawing(region)))


def _drawing(region: Region) -> dict[str, Any]:
    """The shapes, largest point first so that small ones stay in sight."""
    seats = centres(region).T
    outlines = region.borders.rings if region.borders else ((),) * len(seats)
    stretch = np.array([np.cos(np.radians(seats[:, 1].mean())), -1])
    extent = np.concatenate([seats, *(ring for rings in outlines for ring in rings)]) * stretch
    zoom = _SIDE / max(np.ptp(extent, axis=0).max(), 1e-9)
    corner = extent.min(0)

    def drawn(points: np.ndarray) -> np.ndarray:
        return np.round((points * stretch - corner) * zoom + _MARGIN).astype(int)

    def path(ring: np.ndarray) -> str:
        points = drawn(ring)
        steps = np.diff(points, axis=0)
        moves = " ".join(map(str, steps[steps.any(1)].ravel())) or "0 0"
        return f"M{points[0, 0]} {points[0, 1]}l{moves}z"

    radii = np.round(1.6 * np.sqrt(point_areas(region)), 1)
    shapes = [
        {
            "place": place,
            "name": region.names[place],
            "path": "".join(map(path, outlines[place])),
            "centre": drawn(seats[place]),
            "radius": radii[place],
        }
        for place in np.lexsort((-radii, [not rings for rings in outlines]))
    ]
    size = np.ceil(np.ptp(extent, axis=0) * zoom).astype(int) + 2 * _MARGIN
    return {"shapes": shapes, "size": np.maximum(size, [_SIDE // 2, 0])}
