"""`surto compare` on dengue in Bahia's 417 towns for 1,500 days, from the file to the report.

It runs only if $SURTO_BAHIA_SCENARIO names the scenario, which has the real links.
"""

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import Row, Timed, measure, python, show, step_of


def compared(scenario: str) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        found = python("-m", "surto", "compare", scenario, "--out", folder, "--quiet")
        return found._replace(answer=json.loads(Path(folder, "summary.json").read_text("utf-8")))


def rows() -> Iterator[Row]:
    if scenario := os.environ.get("SURTO_BAHIA_SCENARIO"):
        ours = measure(compared, scenario, turns=0)
        work = f"`surto compare` on Bahia: {ours.answer['scenario']['replicates']} runs"
        yield Row(
            work, ours, most_seconds=180, most_gb=2, step=step_of({"dt": ours.answer["step"]})
        )


if __name__ == "__main__":
    show(rows())
