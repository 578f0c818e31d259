"""The parts that a report is made of, and their rendering."""

import base64
import io
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2

from epimodels import plots


@dataclass(frozen=True)
class Figure:
    """Drawn only when the page is rendered, by `draw(ax=...)`."""

    caption: str
    draw: Callable[..., object]
    size: tuple[float, float] = plots.FIGURE_SIZE

    kind = "figure"

    def data_uri(self) -> str:
        import matplotlib.figure

        canvas = matplotlib.figure.Figure(self.size, layout="constrained")
        self.draw(ax=canvas.add_subplot())
        png = io.BytesIO()
        canvas.savefig(png, format="png", dpi=200, metadata={"Software": None})
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


@dataclass(frozen=True)
class Table:
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: bool = False

    kind = "table"


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Figure | Table]  # a string is a paragraph


@dataclass(frozen=True)
class Page:
    """All text is escaped on rendering. A page can stand as a chapter of another."""

    title: str
    headline: str
    lead: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    chapters: Sequence["Page"] = ()
    credits: str = ""

    def html(self, summary: dict[str, Any]) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("surto.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["cell"] = lambda cell: cell if isinstance(cell, str) else number(cell)
        scenario = json.dumps(summary.get("scenario"), indent=2, ensure_ascii=False)
        template = environment.get_template("page.html.jinja")
        return template.render(page=self, summary=summary, scenario=scenario)


def number(value: Any) -> str:
    """Whole numbers from 1,000 up, and four significant digits below; a dash for none."""
    if value is None or math.isnan(value := float(value)):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
