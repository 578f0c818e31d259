"""Fields: values that vary by place or by day around a common one, and stay within its limits."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
import scipy

SPREAD = "_spread"
_MARGIN = 0.02
_MOST_LOG_RATIO = 100.0  # far out in a prior, the ratio would overflow


class Field(eqx.Module):
    """Deviations around a common value, by place or by day."""

    name: str = eqx.field(static=True)
    suffix: str = eqx.field(static=True)
    first: int = eqx.field(static=True)  # the coordinate of its first deviation
    size: int = eqx.field(static=True)
    by_ratios: bool = eqx.field(static=True)
    basis: np.ndarray | None  # [day, deviation]
    spread: np.ndarray | None  # if given
    limits: np.ndarray
    margins: np.ndarray  # within each limit, where values begin to level off

    @property
    def members(self) -> slice:
        return slice(self.first, self.first + self.size)

    def spread_in(self, values: Mapping[str, Any]) -> Any:
        return values[self.name + SPREAD] if self.spread is None else self.spread

    def unlimited(self, common: Any, deviations: Any) -> Any:
        deviations = deviations if self.basis is None else deviations @ self.basis.T
        if self.by_ratios:
            ratios = deviations.__array_namespace__().exp(deviations.clip(max=_MOST_LOG_RATIO))
            return common[..., None] * ratios
        return common[..., None] + deviations

    def median_deviations(self, commons: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """From draws: those around the median common value that give each place its own median,
        and each day as nearly as a spline can."""
        levels = np.log(np.maximum(commons, 1e-300)) if self.by_ratios else commons
        local = deviations if self.basis is None else deviations @ self.basis.T
        gaps = np.median(levels[:, None] + local, 0) - np.median(levels)
        return gaps if self.basis is None else np.linalg.lstsq(self.basis, gaps, rcond=None)[0]

    def around(self, common: Any, deviations: Any) -> Any:
        """Values level off towards a limit: a sharp one would hold a search on its kink."""
        local = self.unlimited(common, deviations)
        xp, (below, above) = local.__array_namespace__(), self.margins
        low, high = self.limits[0] + below, self.limits[1] - above
        raised = below * xp.expm1(-(low - local).clip(0, 100 * below) / below)
        lowered = above * xp.expm1(-(local - high).clip(0, 100 * above) / above)
        return (local.clip(low, high) + raised - lowered).clip(self.limits[0], self.limits[1])


def margins_within(limits: np.ndarray) -> np.ndarray:
    """A small share of the range: by ratios if it is positive, and then a tenth at most."""
    low, high = limits
    if low >= 0:
        margins = limits * min(0.1, _MARGIN * math.log(high / low) if low else 0.1)
    else:
        margins = np.full(2, _MARGIN * (high - low))
    return np.where((margins > 0) & (margins < np.inf), margins, 1e-100)


def walk_basis(every: int, last_day: int) -> np.ndarray:
    """From the steps between a cubic spline's coefficients to its days, with a mean of zero."""
    knots = every * np.arange(-3.0, math.ceil(last_day / every) + 4)
    noons = np.minimum(np.arange(last_day + 1) + 0.5, last_day)
    splines = scipy.interpolate.BSpline.design_matrix(noons, knots, 3).toarray()
    walk = splines @ np.tri(splines.shape[1], splines.shape[1] - 1, -1)
    return walk - walk.mean(0)
