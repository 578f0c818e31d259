"""The parts that a report is made of, and their rendering."""

import base64
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2

from epimodels.display import plots
from epimodels.translation import (
    current_language,
    formatted,
    in_language,
    language_tag,
    rounded,
    spanned,
    tr,
)

_FEW_SECTIONS = 3


@dataclass(frozen=True)
class Figure:
    """Drawn only when the page is rendered, by `draw(ax=...)`."""

    caption: str
    draw: Callable[..., object]
    size: tuple[float, float] = plots.FIGURE_SIZE

    kind = "figure"

    def data_uri(self) -> str:
        return plots.data_uri(self.draw, self.size)


@dataclass(frozen=True)
class Image:
    """A finished picture, such as an animated GIF. `make` runs when the page is rendered."""

    caption: str
    make: Callable[[], bytes]
    media_type: str = "image/gif"

    kind = "figure"

    def data_uri(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.make()).decode()}"


@dataclass(frozen=True)
class Html:
    """Self-contained HTML or SVG, which goes into the page as it is.

    Whatever makes it must pass users' text through `html.escape`. A function is called when the
    page is rendered.
    """

    caption: str
    markup: str | Callable[[], str]

    kind = "html"

    def render(self) -> str:
        return self.markup if isinstance(self.markup, str) else self.markup()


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
    blocks: Sequence[str | Figure | Image | Html | Table]  # a string is a paragraph


@dataclass(frozen=True)
class Page:
    """All text but `Html` is escaped on rendering. A page can stand as a chapter of another."""

    title: str
    headline: str
    lead: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    chapters: Sequence["Page"] = ()
    credits: str = ""
    # Pictures are drawn late, and must speak as the text does.
    language: str = field(default_factory=current_language)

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
        with in_language(self.language):
            return template.render(
                page=self, summary=summary, scenario=scenario, tag=language_tag(), **_frame(summary)
            )

    @property
    def is_long(self) -> bool:
        """Whether it needs a table of contents."""
        return bool(self.chapters) or len(self.sections) > _FEW_SECTIONS


def _frame(summary: dict[str, Any]) -> dict[str, str]:
    """The words that every page has."""
    version, device, seed = summary["versions"]["surto"], summary["device"], summary["seed"]
    return {
        "contents": tr("Contents"),
        "warnings": tr("Warnings"),
        "resolved": tr("The scenario, as resolved"),
        "made_by": tr(
            "surto {version} on {device}, seed {seed}.", version=version, device=device, seed=seed
        ),
    }


def number(value: Any) -> str:
    """Whole numbers from 1,000 up, and four significant digits below; a dash for none."""
    if value is None or math.isnan(value := float(value)):
        return "–"
    return rounded(value)


def with_error(value: float, error: float) -> str:
    """A log-likelihood, and any Monte Carlo error."""
    if error > 0:
        return f"{formatted(value, ',.2f')} ± {formatted(error, '.2f')}"
    return formatted(value, ",.1f")


def span(low: Any, high: Any) -> str:
    return spanned(number(low), number(high))
