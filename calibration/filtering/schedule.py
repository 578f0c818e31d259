"""The days on which a filter stops to weigh its particles, and the rows that it weighs on each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.filtering.blocks import Partition
from calibration.observations.observation_model import ObservationModel

NONE = -1  # pads a table of rows


class Schedule(NamedTuple):
    """The first of `days` is day 0, and the last the end of the run. Stop n is at `days[n + 1]`,
    and the last stop has no rows."""

    days: np.ndarray
    rows: tuple[np.ndarray, ...]  # for each observation, `[stop, column]`: its own rows
    columns: np.ndarray  # [stop, block, rank]: among the columns of all observations
    cells: tuple[np.ndarray, ...]  # for each row of all observations: its stop, block and rank
    weighs: np.ndarray  # [stop, block, rank]: whether a row is there, and counts

    @property
    def stops(self) -> int:
        """Those with rows."""
        return len(self.days) - 2


def schedule(
    models: Sequence[ObservationModel], blocks: Partition, last_day: int, heeded: np.ndarray | None
) -> Schedule:
    """Rows that are not `heeded` are predicted, and weigh nothing."""
    days = np.unique(np.concatenate([model.ends for model in models]))
    tables, parts, width = [], [], 0
    for model in models:
        places = model.places if model.by_place else model.first_place
        part = pd.DataFrame(
            {"stop": days.searchsorted(model.ends), "block": blocks.of_place[places]}
        )
        column = part.groupby("stop").cumcount().to_numpy()
        table = np.full((len(days) + 1, column.max() + 1), NONE)
        table[part["stop"], column] = np.arange(len(part))
        parts.append(part.assign(column=width + column))
        tables.append(table)
        width += table.shape[1]
    rows = pd.concat(parts, ignore_index=True)
    ranks = rows.groupby(["stop", "block"]).cumcount().to_numpy()
    cells = rows["stop"].to_numpy(), rows["block"].to_numpy(), ranks
    columns = np.zeros((len(days) + 1, blocks.size, ranks.max() + 1), int)
    weighs = np.zeros(columns.shape, bool)
    columns[cells], weighs[cells] = rows["column"], True if heeded is None else heeded
    return Schedule(np.r_[0, days, max(last_day, days[-1])], tuple(tables), columns, cells, weighs)
