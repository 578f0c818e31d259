"""The analyses of a run, for its summary. One with no meaning says why, and the run goes on."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import xarray as xr

from epimodels import ComputeError, InputError, Ode, Setup, analysis
from epimodels.analysis.r0_and_growth import check_mixing
from epimodels.engines.base import Engine
from epimodels.support import progress
from epimodels.translation import marked, tr

# Beyond this many runs, Rt is shown for the first of them.
_RT_RUNS = 200


def rt_of(setup: Setup, result: xr.Dataset) -> xr.DataArray | None:
    """Rt, for a run in one place."""
    if setup.region is None:
        with suppress(analysis.UndefinedError):
            return analysis.rt(setup, result.isel(replicate=slice(_RT_RUNS)))
    return None


def analyse(setup: Setup, wanted: Iterable[str], ode: Ode, engine: Engine) -> dict[str, Any]:
    """The keys that these analyses add to the summary."""
    found: dict[str, Any] = {}
    if setup.region is None:
        with suppress(analysis.UndefinedError):
            check_mixing(engine)
            found["growth_rate"] = analysis.growth_rate(setup)
    work = {
        "endemic": (marked("endemic equilibrium"), lambda: _endemic(setup)),
        "elasticities": (marked("elasticities"), lambda: _elasticities(setup, ode)),
    }
    for key in wanted:
        name, find = work[key]
        progress.announce(f"Finding the {name}")
        try:
            check_mixing(engine)
            found[key] = find()
        except (InputError, ComputeError) as reason:
            found |= {
                key: None,
                f"{key}_note": tr("No {name}, as {reason}", name=tr(name), reason=reason),
            }
    return found


def _endemic(setup: Setup) -> dict[str, Any]:
    found = analysis.endemic(setup)
    state = {name: values.sum().item() for name, values in found.state.items()}
    return {"state": state, "stable": found.stable}


def _elasticities(setup: Setup, ode: Ode) -> dict[str, Any]:
    rows = analysis.elasticities(setup, ode).to_dict("index")
    return {name: json_ready(row) for name, row in rows.items()}


def json_ready(row: dict[Any, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
