"""The observed rows, labelled as users know them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibration.observations.observation_model import ObservationModel
from epimodels import Setup
from epimodels.translation import tr


def labels(series: Sequence[ObservationModel], setup: Setup) -> pd.DataFrame:
    """For all rows of all observations, in order."""
    sizes = [len(each.data) for each in series]
    places = [np.array(setup.places if each.by_place else [""])[each.places] for each in series]
    periods = [each.ends - (each.ends if each.begins is None else each.begins) for each in series]
    columns = {
        "series": np.repeat(np.arange(len(series)), sizes),
        "of": np.repeat([each.label for each in series], sizes),
        "place": np.concatenate(places),
        **_strata(series),
        "day": np.concatenate([each.ends for each in series]),
        "period": np.concatenate(periods),
    }
    if setup.first_date:
        # A period's last date is over on the morning on which the period ends.
        days = columns["day"] - (columns["period"] > 0)
        columns["date"] = (np.datetime64(setup.first_date) + days).astype("datetime64[s]")
    return pd.DataFrame(columns)


def _strata(series: Sequence[ObservationModel]) -> dict[str, np.ndarray]:
    if not any(each.by_stratum for each in series):
        return {}
    names = [np.array(x.labels or [""])[x.strata] for x in series]
    return {"stratum": np.concatenate(names)}


def row_name(series: Sequence[ObservationModel], setup: Setup, position: int) -> str:
    """For a message."""
    row = labels(series, setup).iloc[position]
    where = "".join(
        tr(" in {place}", place=row[kind]) for kind in ("place", "stratum") if row.get(kind)
    )
    when = (
        tr("{date:%Y-%m-%d} (day {day})", date=row["date"], day=row["day"])
        if "date" in row
        else tr("day {day}", day=row["day"])
    )
    return tr("the row of '{of}'{where} for {when}", of=row["of"], where=where, when=when)
