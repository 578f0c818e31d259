"""Says where a filter collapsed, and the likely reason."""

import numpy as np

from calibration.filtering.estimate import Estimate
from calibration.observations.noise_models import NOISES
from calibration.observations.rows import row_name
from epimodels import Setup
from epimodels.support.errors import so_many
from epimodels.translation import tr

# A row that comes after so many others of its day and block may only be the last straw.
_MANY_ROWS = 3
_FAR = 3  # standard deviations of the noise


def collapses(found: Estimate, setup: Setup) -> list[str]:
    """A fault that names the first such row; or none."""
    if not (rows := found.collapsed).size:
        return []
    name = row_name(found.filter.simulator.observation_models, setup, rows[0])
    more = tr(", and at {rows}", rows=so_many(len(rows) - 1, "more row")) * (len(rows) > 1)
    return [
        tr(
            "the filter collapsed at {name}{more}. {cause}",
            name=name,
            more=more,
            cause=_cause(found, rows[0]),
        )
    ]


def _cause(found: Estimate, row: int) -> str:
    simulator, prediction = found.filter.simulator, found.prediction
    if found.failed_shares[row] > 0.9:
        return tr("The runs had failed by then. Run the setup with these values to see why.")
    models = simulator.observation_models
    model = models[np.searchsorted(np.cumsum([len(m.data) for m in models]), row, "right")]
    solved = ~np.isnan(prediction.means[:, row])
    value, (means, spreads) = simulator.data[row], (x[solved, row] for x in prediction[:2])
    if NOISES[model.noise].counts and value > 0 and means.max(initial=0) < 1e-6:
        return tr(
            "It is {value:g}, but the particles have none: their outbreaks have ended, or not "
            "begun. Check the values and the seeds, or allow for imported cases or a `background`.",
            value=value,
        )
    gaps = abs(value - means) / np.sqrt(NOISES[model.noise].variance(means, spreads))
    is_plausible = np.quantile(gaps, 0.1) < _FAR if gaps.size else False
    if is_plausible and (rank := found.filter.schedule.cells[2][row]) >= _MANY_ROWS:
        return tr(
            "{rank} rows weigh on the particles at once, and none fits them all. Use more "
            "particles, or with places, smaller `blocks`.",
            rank=rank + 1,
        )
    low, high = np.quantile(means, [0.025, 0.975]).round(9) if means.size else (np.nan, np.nan)
    expected = tr(
        "It is {value:g}, and most particles expect {low:,.4g} to {high:,.4g}",
        value=value,
        low=low,
        high=high,
    )
    if is_plausible:
        return tr(
            "{expected}, but the noise is narrow beside that. Use more particles, or more noise.",
            expected=expected,
        )
    return tr(
        "{expected}. Check that row and the values; or allow more noise, in the reports "
        '("negative_binomial") or in the rates.',
        expected=expected,
    )
