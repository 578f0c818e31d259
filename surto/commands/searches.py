"""A scenario's searches, for the summary and the report."""

import math
from collections.abc import Sequence
from typing import Any

from epimodels import Setup
from epimodels.engines.base import Engine
from epimodels.execution.ensemble import runs_differ
from epimodels.experiments.critical_value import Threshold
from epimodels.support.errors import within
from surto.report.page import Figure, Section, number
from surto.scenario.searching import SearchSection


def run_searches(
    searches: Sequence[SearchSection], setup: Setup, engine: Engine, seed: int
) -> tuple[list[dict[str, Any]], list[str], Section]:
    """The records for `summary.json`, a sentence for each search, and the report's section."""
    with within("search"):
        found = [search.run(setup, engine, seed) for search in searches]
    sentences = [_sentence(each, setup.days, runs_differ(setup, engine)) for each in found]
    figures = [Figure(text, each.plot) for text, each in zip(sentences, found, strict=True)]
    return [_record(each) for each in found], sentences, Section("Thresholds", figures)


def _record(found: Threshold) -> dict[str, Any]:
    ends = {"value": found.value, "low": found.low, "high": found.high}
    record = {"parameter": found.parameter, "chance": found.chance, "side": found.side}
    return record | {key: end if math.isfinite(end) else None for key, end in ends.items()}


def _sentence(found: Threshold, days: int, is_random: bool) -> str:
    reach = "more" if found.side == "above" else "less"
    start = f"With {found.parameter} at {number(found.value)} or {reach}"
    if not is_random:
        return f"{start}, under half a person is infected on day {days:,}."
    ends = (found.low, found.high)
    low, high = (number(end) if math.isfinite(end) else "beyond the range" for end in ends)
    return (
        f"{start}, the disease is gone by day {days:,} in {100 * found.chance:g}% of runs "
        f"(95% interval: {low} to {high})."
    )
