"""`surto links`, and what a run adds to its output when it has places."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import metapop
from epimodels import InputError
from epimodels.execution import results
from epimodels.io.storage import replacing
from epimodels.support.errors import within
from epimodels.tables.writing import write_csv
from epimodels.translation import in_language
from metapop import Region
from metapop.analysis.ranking import Ranking
from surto.commands.common import collected_warnings
from surto.report.places import network_sentences
from surto.scenario.root import Scenario

_BEST = 10


@dataclass(frozen=True, eq=False, repr=False)
class TravelGraph:
    """A scenario's links, with the `share_kept` of any that are capped and any `benefit`."""

    region: Region
    table: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join(self.notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a table, or GraphML if the name ends in `.graphml`."""
        import networkx

        if (suffix := Path(path).suffix.lower()) not in (".csv", ".graphml"):
            raise InputError(f"cannot write links to {path}. End the name in .csv or .graphml.")
        with replacing(path) as draft:
            if suffix == ".csv":
                write_csv(self.table, draft)
                return
            graph = self.region.to_graph()
            numbers = self.table.set_index(["home", "work"] if graph.is_directed() else ["a", "b"])
            for name, column in numbers.select_dtypes("number").items():
                networkx.set_edge_attributes(graph, column.dropna().to_dict(), name)
            networkx.write_graphml(graph, draft)


def links(scenario: Scenario) -> TravelGraph:
    """Build a scenario's travel graph and describe it. With `travel.rank`, rank its links.

    Args:
        scenario: From `surto.load`, with `[places]` and `[travel]`.

    Returns:
        The links as a `table`, with the `region` and `notes`. Its `save(path)` writes CSV or
        GraphML.
    """
    with within(scenario.file), in_language(scenario.language), collected_warnings() as messages:
        if scenario.travel is None or scenario.region is None:
            raise InputError("it has no links. Add [places] and [travel].")
        region = scenario.region
        table = region.link_table().assign(share_kept=region.shares_kept(scenario.setup.system))
        if ranking := _ranking(scenario):
            table = ranking.links.merge(table)
        notes = network_sentences(region, _network(scenario, region))
    return TravelGraph(region, table, notes + messages)


def across_places(
    scenario: Scenario, result: xr.Dataset
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Keys for `summary.json`, and tables by file name."""
    region, tables = scenario.region, {}
    assert region is not None
    summary: dict[str, Any] = {"network": _network(scenario, region)} if scenario.travel else {}
    if results.select(result, infection=True, host=True):
        tables["answers.csv"] = metapop.place_summary(result).reset_index()
        infected = metapop.places_infected(result).mean("replicate")
        frequencies = metapop.case_frequencies(result)
        summary["spread"] = _numbers(
            places_reached=infected["reached"][-1],
            most_active=infected["active"].max(),
            most_active_day=infected["active"].idxmax(),
            frequency_slope=frequencies.slope,
            frequency_r_squared=frequencies.r_squared,
        )
    if ranking := _ranking(scenario):
        best = {  # JSON has no NaN, which is a stay that was left blank
            key: table[:_BEST].replace(np.nan, None).to_dict("records")
            for key, table in ranking._asdict().items()
        }
        summary["ranking"] = {"by": scenario.travel and scenario.travel.rank, **best}
        tables |= {"link_ranking.csv": ranking.links, "place_ranking.csv": ranking.places}
    return summary, tables


def _ranking(scenario: Scenario) -> Ranking | None:
    if scenario.travel is None or scenario.travel.rank is None:
        return None
    engine = replace(scenario.build_ode(), rtol=1e-6)
    return metapop.rank_travel(scenario.setup, scenario.travel.rank, engine)


def _network(scenario: Scenario, region: Region) -> dict[str, Any]:
    assert region.links is not None
    metrics = metapop.graph_metrics(region.links, seed=scenario.seed)
    return {
        **{str(name): _numbers(**row) for name, row in metrics.iterrows()},
        "unlinked": list(region.unlinked),
        "unmatched": list(region.links.unmatched),
        **({"week": region.links.week.isoformat()} if region.links.week else {}),
        "capped_links": int((region.shares_kept(scenario.setup.system) < 1).sum()),
    }


def _numbers(**values: Any) -> dict[str, float | None]:
    return {key: None if np.isnan(value) else float(value) for key, value in values.items()}
