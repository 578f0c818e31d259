"""A scenario's searches, for the summary and the report."""

import math
from collections.abc import Sequence
from typing import Any

from epimodels import Setup
from epimodels.engines.base import Engine
from epimodels.execution.ensemble import runs_differ
from epimodels.experiments.critical_value import Threshold
from epimodels.support.errors import within
from epimodels.translation import tr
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
    return [_record(each) for each in found], sentences, Section(tr("Thresholds"), figures)


def _record(found: Threshold) -> dict[str, Any]:
    ends = {"value": found.value, "low": found.low, "high": found.high}
    record = {"parameter": found.parameter, "chance": found.chance, "side": found.side}
    return record | {key: end if math.isfinite(end) else None for key, end in ends.items()}


def _sentence(found: Threshold, days: int, is_random: bool) -> str:
    reach = tr("more") if found.side == "above" else tr("less")
    start = tr(
        "With {parameter} at {value} or {reach}",
        parameter=found.parameter,
        value=number(found.value),
        reach=reach,
    )
    if not is_random:
        return tr(
            "{start}, under half a person is infected on day {days:,}.", start=start, days=days
        )
    ends = (found.low, found.high)
    low, high = (number(end) if math.isfinite(end) else tr("beyond the range") for end in ends)
    return tr(
        "{start}, the disease is gone by day {days:,} in {chance:g}% of runs (95% interval: {low} "
        "to {high}).",
        start=start,
        days=days,
        chance=100 * found.chance,
        low=low,
        high=high,
    )
