"""What a sweep, a search or a fit checks of the names that it varies."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from epimodels.expansion.values import REST
from epimodels.language import series
from epimodels.support.errors import warn
from epimodels.system.likely_mistakes import strains_left_out
from epimodels.system.name_checks import named_by
from epimodels.system.setup import Setup
from epimodels.translation import tr


def check_varied(setup: Setup, names: Collection[str]) -> None:
    """Warn if one number for each of these names loses or misses something."""
    columns = {name for whole in setup.stratification.wholes for name in whole.strata.columns}
    given = {**dict.fromkeys(columns, ()), **setup.parameters, **setup.initial}
    for name in names:
        if _is_by_group(given.get(name), bool(setup.region or setup.stratification)):
            warn(
                tr(
                    "{name} is given by place or stratum, and varying it puts one number in the "
                    'place of them all. To vary one, name a parameter there, as in {{"north": '
                    '"x", "*": 0}}, and vary x.',
                    name=name,
                )
            )
    values = {**dict.fromkeys(names), **setup.resolved_parameters}
    strains_left_out(setup.model, names, lambda own: named_by(values, [own]), tr("is varied"))


def _is_by_group(value: object, has_groups: bool) -> bool:
    if isinstance(value, Mapping):
        return bool(value.keys() - {REST})
    is_table = isinstance(value, list | tuple | np.ndarray | pd.Series) and np.ndim(value) > 0
    return is_table and not series.is_over_time(value, has_groups)
