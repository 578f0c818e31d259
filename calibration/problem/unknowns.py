"""What a fit estimates, and the coordinates in which every method searches for it.

A coordinate runs from 0 to 1 across its bounds, by ratios if they are positive. Under a prior
without bounds it has none either, and the prior's middle 99% is about one unit wide.
"""

import datetime
import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from calibration.problem.fields import SPREAD, Field, margins_within, walk_basis
from epimodels import InputError, Setup
from epimodels.support.arguments import whole_number
from epimodels.support.errors import within

BY_DAY, BY_PLACE = "_by_day", "_by_place"
# A standard normal deviation for each unit of its coordinate.
DEVIATIONS_PER_UNIT = 5
_SPREAD_PRIOR_SD = 0.5
_PRIOR_SAMPLE = 2048


@dataclass(frozen=True)
class Pooled:
    """An unknown with a value for each place, lognormal around a common one.

    In a fit's `estimates`, `beta` is then the common value and `beta[Salvador]` a place's own. In
    `best` and `draws`, the places' values are `beta_by_place`.

    Args:
        common: Bounds `(low, high)` or a NumPyro prior for the common value. Its limits hold for
            every place. If they go below zero, the places' differences add rather than multiply.
        spread: The standard deviation of the places' logarithms. None has it estimated as
            `NAME_spread`, by `mle` between 0.01 and 4, and by the other methods under a half-normal
            prior of scale 0.5.
    """

    common: Any
    _: KW_ONLY
    spread: float | None = None


@dataclass(frozen=True)
class Smooth:
    """An unknown that changes smoothly over time.

    It is a cubic spline whose logarithm walks at random from knot to knot. Each day holds its value
    at noon, and the last holds after the data end. In a fit's `estimates`, `beta` is then the
    common value and `beta[day 28]` a knot's own. In `best` and `draws`, the days' values are
    `beta_by_day`.

    Args:
        common: Bounds `(low, high)` or a NumPyro prior for its mean level. Its limits hold on every
            day. If they go below zero, the steps add rather than multiply.
        every: The days between knots.
        spread: The standard deviation of the logarithm's step from knot to knot. None has it
            estimated as `NAME_spread`, by `mle` between 0.01 and 4, and by the other methods under
            a half-normal prior of scale 0.5.
    """

    common: Any
    _: KW_ONLY
    every: int = 28
    spread: float | None = None


@dataclass(frozen=True)
class Scale:
    """A noise's own parameter, with a prior that is even in its logarithm."""

    low: float
    guess: float
    high: float


class Axis(NamedTuple):
    """One coordinate. The value is `offset + width * x`, or `origin + sign * exp` of that."""

    offset: Any
    width: Any
    sign: Any = 0.0
    origin: Any = 0.0
    bounded: Any = True
    guess: Any = np.nan  # if set, every search starts here
    normal_sd: Any = np.inf  # of a normal prior around 0
    even: Any = False  # whether the prior is even in the coordinate, rather than in the value

    def position(self, value: Any) -> Any:
        with np.errstate(all="ignore"):
            along = np.where(self.sign, np.log(self.sign * (value - self.origin)), value)
        return (along - self.offset) / self.width


class Unknowns(eqx.Module):
    """The named coordinates come first, and then the fields' deviations."""

    names: tuple[str, ...] = eqx.field(static=True)
    axes: Axis  # of arrays over the coordinates
    priors: dict[int, Any]
    fields: tuple[Field, ...]

    @property
    def size(self) -> int:
        return len(self.axes.offset)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return np.where(self.axes.bounded, 0, -np.inf), np.where(self.axes.bounded, 1, np.inf)

    @property
    def spreads(self) -> dict[int, Field]:
        """The fields whose spread is estimated, by its coordinate."""
        return {self.names.index(f.name + SPREAD): f for f in self.fields if f.spread is None}

    def plain(self, point: Any) -> Any:
        """Each coordinate's own value. NumPy in gives NumPy out."""
        xp, axes = point.__array_namespace__(), self.axes
        along = axes.offset + axes.width * point
        by_ratios = axes.origin + axes.sign * xp.exp(xp.where(axes.sign != 0, along, 0))
        return xp.where(axes.sign != 0, by_ratios, along)

    def values(self, point: Any) -> dict[str, Any]:
        """Each named unknown, and each field's values as `name_by_place` or `name_by_day`."""
        plain = self.plain(point)
        values = {name: plain[..., index] for index, name in enumerate(self.names)}
        for field in self.fields:
            deviations = field.spread_in(values)[..., None] * plain[..., field.members]
            values[field.name + field.suffix] = field.around(values[field.name], deviations)
        return values

    def typical(self) -> dict[str, Any]:
        """The values at any guess, or else in the middle."""
        axes = self.axes
        middle = np.where(axes.bounded, axes.position(self.ends().mean(0)), 0.5)
        return self.values(np.where(np.isnan(axes.guess), middle, axes.guess))

    def median(self, points: np.ndarray) -> np.ndarray:
        """The point at which each value is its median over these points.

        A field's values are sums of coordinates that trade off, so their medians do not add up.
        """
        points = points.reshape(-1, self.size)
        centre, plain = np.median(points, 0), self.plain(points)
        named, at_centre = (
            dict(zip(self.names, x.T, strict=False)) for x in (plain, self.plain(centre))
        )
        for field in self.fields:
            drawn = field.spread_in(named)[..., None] * plain[:, field.members]
            wanted = field.median_deviations(named[field.name], drawn)
            centre[field.members] = wanted / (DEVIATIONS_PER_UNIT * field.spread_in(at_centre))
        return centre

    def bend_at_limits(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The loss's curvature that comes of pooled values levelling off while the data press them
        towards a limit. Fisher's information lacks it."""
        axes, plain, bend = self.axes, self.plain(point), np.zeros((self.size, self.size))
        values = dict(zip(self.names, plain, strict=False))
        for field in (field for field in self.fields if field.basis is None):
            index, spread = self.names.index(field.name), field.spread_in(values)
            local = field.unlimited(plain[index], spread * plain[field.members])
            # How the coordinates move a place's value, or its logarithm.
            by_own = DEVIATIONS_PER_UNIT * spread
            by_common = axes.width[index] * (
                plain[index] - axes.origin[index] if axes.sign[index] else 1
            )
            by_common /= max(plain[index], 1e-100) if field.by_ratios else 1
            (low, high), (below, above) = field.limits, field.margins
            turn = (local < low + below) / below - (local > high - above) / above
            pull = gradient[field.members] - DEVIATIONS_PER_UNIT * plain[field.members]
            own = pull * turn * by_own * (local if field.by_ratios else 1)
            for place in np.flatnonzero(own > 0).tolist():
                pair, along = [index, field.first + place], [by_common / by_own, 1]
                bend[np.ix_(pair, pair)] += own[place] * np.outer(along, along)
        return bend

    def log_prior(self, point: jax.Array) -> jax.Array:
        """The density of the values, up to a constant."""
        plain = self.plain(point)
        given = sum(prior.log_prob(plain[index]) for index, prior in self.priors.items())
        return given - ((plain / self.axes.normal_sd) ** 2).sum() / 2

    def log_density(self, point: jax.Array) -> jax.Array:
        """The prior as a density of the coordinates, up to a constant."""
        stretched = (self.axes.sign != 0) & ~self.axes.even
        return self.log_prior(point) + (stretched * self.axes.width * point).sum()

    def log_constant(self) -> float:
        """What `log_density` lacks to integrate to 1."""
        total = 0.0
        for index, axis in enumerate(map(Axis._make, zip(*self.axes, strict=True))):
            if axis.even:
                continue
            total += math.log(abs(axis.width)) + (axis.offset if axis.sign else 0)
            if np.isfinite(axis.normal_sd):
                total -= math.log(axis.normal_sd * math.sqrt(2 * math.pi) / (2 if axis.sign else 1))
            elif index not in self.priors:
                total -= math.log(np.ptp(self.ends()[:, index]))
        return total

    def ends(self) -> np.ndarray:
        """The values at 0 and at 1."""
        return self.plain(np.array([[0.0], [1.0]]))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points from the prior."""
        axes, (low, high) = self.axes, self.ends()
        even = rng.random((count, self.size))
        normal = np.isfinite(axes.normal_sd)
        deviations = rng.normal(0, np.where(normal, axes.normal_sd, 1), even.shape)
        deviations = np.where(axes.sign, abs(deviations), deviations)
        values = np.where(normal, deviations, low + (high - low) * even)
        for index, prior in self.priors.items():
            values[:, index] = _sample(prior, count, int(rng.integers(2**31)))
        return np.where(axes.even, even, axes.position(values))


def _sample(prior: Any, count: int, seed: int) -> np.ndarray:
    return np.asarray(prior.sample(jax.random.key(seed), (count,)), float)


def lay_out(estimate: Mapping[str, Any], setup: Setup, last_day: int) -> Unknowns:
    """Give each unknown its coordinates. A smooth one holds its value after `last_day`."""
    axes: dict[str, Axis] = {}
    priors, varying = {}, []
    for name, given in estimate.items():
        with within(f"estimate '{name}'"):
            common = given.common if isinstance(given, Pooled | Smooth) else given
            axis, limits = _axis(common, setup)
            if hasattr(common, "log_prob"):
                priors[len(axes)] = common
            axes[name] = axis
            if isinstance(given, Pooled | Smooth):
                varying.append((name, given, limits))
                if given.spread is None:
                    axes[name + SPREAD] = Axis(
                        math.log(0.01), 5, 1, bounded=False, guess=0.6, normal_sd=_SPREAD_PRIOR_SD
                    )
    fields: list[Field] = []
    for name, given, limits in varying:
        with within(f"estimate '{name}'"):
            first = len(axes) + sum(field.size for field in fields)
            fields.append(_field(name, given, limits, first, setup, last_day))
    deviation = Axis(0, DEVIATIONS_PER_UNIT, bounded=False, guess=0, normal_sd=1)
    every = [*axes.values(), *[deviation] * sum(field.size for field in fields)]
    table = Axis._make(np.array(every, float).T)
    table = table._replace(bounded=table.bounded > 0, even=table.even > 0)
    return Unknowns(tuple(axes), table, priors, tuple(fields))


def _field(
    name: str, given: Pooled | Smooth, limits: Any, first: int, setup: Setup, last_day: int
) -> Field:
    if not (given.spread is None or (isinstance(given.spread, numbers.Real) and given.spread > 0)):
        raise InputError(f"spread must be above 0, or left out; not {given.spread!r}.")
    spread = None if given.spread is None else np.asarray(given.spread, float)
    if isinstance(given, Pooled):
        if len(setup.places) < 2:
            raise InputError("it is pooled over places, but the run has none. Give plain bounds.")
        suffix, size, basis = BY_PLACE, len(setup.places), None
    else:
        if name in setup.model.compartments:
            raise InputError("an initial value cannot change over time. Give plain bounds.")
        basis = walk_basis(whole_number("every", given.every), last_day)
        suffix, size = BY_DAY, basis.shape[1]
    by_ratios, limits = bool(limits[0] >= 0), np.array(limits, float)
    return Field(
        name, suffix, first, size, by_ratios, basis, spread, limits, margins_within(limits)
    )


def _axis(given: Any, setup: Setup) -> tuple[Axis, tuple[float, float]]:
    """An unknown's coordinate, and the limits of its value."""
    if isinstance(given, Scale):
        axis = _between(given.low, given.high)
        return axis._replace(even=True, guess=axis.position(given.guess)), (given.low, given.high)
    if not hasattr(given, "log_prob"):
        low, high = _bounds(given, setup)
        return _between(low, high), (low, high)
    if given.batch_shape or given.event_shape or given.support.is_discrete:
        raise InputError("its prior must be a continuous distribution of one number.")
    low = float(getattr(given.support, "lower_bound", -math.inf))
    high = float(getattr(given.support, "upper_bound", math.inf))
    if math.isfinite(high - low):
        return _between(low, high), (low, high)
    sign, origin = (1, low) if low > -math.inf else (-1, high) if high < math.inf else (0, 0)
    along = Axis(0, 1, sign, origin).position(_sample(given, _PRIOR_SAMPLE, 0))
    begin, end = np.quantile(along[np.isfinite(along)], [0.005, 0.995])
    return Axis(begin, end - begin, sign, origin, bounded=False), (low, high)


def _between(low: float, high: float) -> Axis:
    return Axis(math.log(low), math.log(high / low), 1) if low > 0 else Axis(low, high - low)


def _bounds(pair: Any, setup: Setup) -> tuple[float, float]:
    def number(bound: Any) -> float:
        if not isinstance(bound, str | datetime.date | np.datetime64):
            return float(bound)
        date = datetime.date.fromisoformat(str(bound)[:10])
        if setup.first_date is None:
            raise InputError("its bounds are dates, but the run has none. Set `start`.")
        return (date - setup.first_date).days

    try:
        low, high = map(number, pair)
    except InputError:
        raise
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"give a prior, or bounds as [low, high], low first; not {pair!r}.")
    return low, high
