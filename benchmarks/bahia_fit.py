"""Pinho's model on Bahia's 417 municipalities and real links, fitted to a year of dengue.

It takes minutes and needs the real data, so it runs only if $SURTO_DATA names their folder.
"""

import os
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

from measure import Row, measure, show

import epimodels


def fitted(data: Path) -> bool:
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "bahia_2022.py"))
    with epimodels.quiet():
        return example["fit_and_score"](data, example["regions"](data)["real"])[0].converged


def rows() -> Iterator[Row]:
    if data := os.environ.get("SURTO_DATA"):
        ours = measure(fitted, Path(data), repeats=0)
        if not ours.answer:
            sys.exit("the Bahia fit did not converge.")
        yield Row("Bahia fit, cold: 417 places", ours, most_seconds=900)


if __name__ == "__main__":
    show(rows())
