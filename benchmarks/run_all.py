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
    "startup exact_network lots mixed network groups spaces town growth counts sweep places brazil "
    "comparing strata fitting bahia_fit filtering forecasting tables"
)


def rewrite(name: str, lines: list[str]) -> None:
    """Replace one benchmark's rows. Each row ends in a comment that names its benchmark."""
    page = DOCS / "reference" / "performance.md"
    before, _, rest = page.read_text("utf-8").partition(HEADER + "\n")
    table, _, after = rest.partition("\n\n")
    tagged = {each: re.findall(rf".*<!-- {each} -->.*", table) for each in BENCHMARKS.split()}
    tagged[name] = [f"{line[:-1]}<!-- {name} --> |" for line in lines]
    table = "\n".join(line for own in tagged.values() for line in own)
    page.write_text(f"{before}{HEADER}\n{table}\n\n{after}", "utf-8")


def main(names: list[str]) -> None:
    for name in names:
        benchmark, lines = importlib.import_module(name), []
        for row in benchmark.rows():
            print(row, flush=True)
            lines.append(str(row))
        if lines:
            rewrite(name, lines)
        if name == "growth":
            benchmark.draw(DOCS / "pictures" / "growth.png")


if __name__ == "__main__":
    main(sys.argv[1:] or BENCHMARKS.split())
