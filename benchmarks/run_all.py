"""Run the benchmarks (all, or those named), and rewrite the table and the plot in the manual.

The rows of a benchmark that is not run stay as they are.
"""

import importlib
import re
import sys
from pathlib import Path

from measure import HEADER

DOCS = Path(__file__).parent.parent / "docs"
BENCHMARKS = (
    "lots",
    "mixed",
    "network",
    "plane",
    "town",
    "counts",
    "sweep",
    "bahia",
    "fitting",
    "startup",
)


def rewrite(name: str, lines: list[str]) -> None:
    """Each benchmark's table follows a comment that names it."""
    page = DOCS / "performance.md"
    table = "\n".join([f"<!-- {name} -->", HEADER, *lines]) + "\n"
    text, found = re.subn(rf"<!-- {name} -->\n(\|.*\n)*", lambda _: table, page.read_text("utf-8"))
    if not found:
        sys.exit(f"{page} has no line <!-- {name} --> to put the table under.")
    page.write_text(text, "utf-8")


def main(names: list[str]) -> None:
    for name in names:
        lines = []
        for row in importlib.import_module(name).rows():
            print(row, flush=True)
            lines.append(str(row))
        rewrite(name, lines)
        if name == "growth":
            importlib.import_module(name).draw(DOCS / "growth.png")


if __name__ == "__main__":
    main(sys.argv[1:] or [*BENCHMARKS, "growth"])
