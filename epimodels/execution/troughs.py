"""Warns of waves that a deterministic run grows back from far less than one person."""

import numpy as np
import xarray as xr

from epimodels.execution import results
from epimodels.language.flows import visible
from epimodels.support.errors import warn
from epimodels.system.system import System
from epimodels.translation import tr

_FAR_UNDER_ONE = 0.01
_NEAR_UNDERFLOW = 1e-280


def check_regrowth(result: xr.Dataset, system: System) -> None:
    for strain in system.model.disease.strains:
        names = {*map(visible, strain)}
        if not names <= result.keys():
            continue
        each = results.total(result[sorted(names)], keep=("place",)).transpose("day", ...)
        each = each if system.coupling is None else results.total(each)
        ill = np.sum([each[name].values for name in names], 0).reshape(each.sizes["day"], -1)
        earlier, later = np.maximum.accumulate(ill), np.maximum.accumulate(ill[::-1])[::-1]
        troughs = np.where((earlier > 100 * ill) & (later >= 1), ill, np.inf)
        if (least := troughs.min()) < _FAR_UNDER_ONE:
            day = np.unravel_index(troughs.argmin(), troughs.shape)[0]
            lost = (
                ""
                if least > _NEAR_UNDERFLOW
                else tr(" So few cannot be computed: its day is wrong.")
            )
            warn(
                tr(
                    "A wave grew back from far less than one person: {least:.2g} infected on day "
                    "{day}.{lost} A real infection would have died out. Add imported cases, or "
                    "use a random engine.",
                    least=least,
                    day=day,
                    lost=lost,
                )
            )
