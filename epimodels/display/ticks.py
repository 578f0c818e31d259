"""The numbers and months along a figure's axes, in the reader's language."""

import re
from typing import TYPE_CHECKING, Any

from epimodels.translation.formats import month_name, with_local_marks
from epimodels.translation.languages import foreign_locale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def localise_ticks(figure: "Figure") -> None:
    """Matplotlib's own way is the process's locale, which is not ours to change."""
    if foreign_locale():
        for ax in figure.axes:
            _localise(ax)


def _localise(ax: "Axes") -> None:
    from matplotlib import dates, ticker

    class Marks:
        def format_ticks(self, values: Any) -> list[str]:
            return [*map(with_local_marks, super().format_ticks(values))]  # type: ignore[misc]

    class Plain(Marks, ticker.ScalarFormatter):
        def get_offset(self) -> str:
            return with_local_marks(super().get_offset())

    class Written(Marks, ticker.StrMethodFormatter):
        pass

    class Dates(dates.ConciseDateFormatter):
        def format_ticks(self, values: Any) -> list[str]:
            return [*map(_months_named, super().format_ticks(values))]

        def get_offset(self) -> str:
            return _months_named(super().get_offset())

    for axis in ax.xaxis, ax.yaxis:
        match axis.get_major_formatter():
            case dates.ConciseDateFormatter():
                axis.set_major_formatter(Dates(axis.get_major_locator(), **_DAY_FIRST))
            case ticker.StrMethodFormatter() as given:
                axis.set_major_formatter(Written(given.fmt))
            case ticker.ScalarFormatter():
                axis.set_major_formatter(Plain())
    for inset in ax.child_axes:
        _localise(inset)  # type: ignore[arg-type]


# From years down to seconds. A month's number stands in <>, until it is named.
_DAY_FIRST: dict[str, Any] = {
    "formats": ["%Y", "<%m>", "%d", "%H:%M", "%H:%M", "%S"],
    "zero_formats": ["", "%Y", "<%m>", "%d/%m", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "<%m>/%Y", "%d/%m/%Y", "%d/%m/%Y", "%d/%m/%Y"],
}


def _months_named(text: str) -> str:
    return re.sub(r"<(\d+)>", lambda found: month_name(int(found[1])), text)
