"""Dwell times: how long people stay in a compartment, where that is not exponential."""

import abc
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.language.expressions import Expression, parse
from epimodels.language.flows import Rate
from epimodels.support.arguments import check_type, whole_number
from epimodels.support.errors import InputError

MAX_STAGES = 100
# Each stage is a compartment, and shortens the step; more would add cost and little shape.
NEAREST_STAGES = 20


class Duration(abc.ABC):
    """A distribution of days. `mean` is None where the compartment's rates decide it."""

    mean: Expression | None

    @property
    @abc.abstractmethod
    def relative_variance(self) -> float:
        """The variance over the squared mean."""

    @property
    def nearest_stages(self) -> int:
        """The stages of the Erlang distribution that stands for this one in the ODE."""
        return max(1, round(1 / max(self.relative_variance, 1 / NEAREST_STAGES)))


class Timed(Duration):
    """A duration that agents count down."""

    @abc.abstractmethod
    def relative_quantile(self, uniform: Any) -> Any:
        """The quantile over the mean; it takes NumPy and JAX arrays alike."""


def _mean(days: Rate | None) -> Expression | None:
    if isinstance(days, numbers.Real) and not float(days) > 0:
        raise InputError(f"a duration must be above 0 days, not {days}.")
    return None if days is None else parse(days)


def _days(what: str, value: Any) -> float:
    try:
        if 0 <= (number := float(value)) < math.inf:
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a number, 0 or more; not {value!r}.")


@dataclass(frozen=True, init=False)
class Erlang(Duration):
    """The sum of equal exponential stages. Its mean is that of the rates, unless given."""

    stages: int
    mean: Expression | None

    def __init__(self, stages: int, mean: Rate | None = None) -> None:
        vars(self).update(
            stages=whole_number("stages", stages, maximum=MAX_STAGES), mean=_mean(mean)
        )

    @property
    def relative_variance(self) -> float:
        return 1 / self.stages

    @property
    def nearest_stages(self) -> int:
        return self.stages


@dataclass(frozen=True, init=False)
class Fixed(Timed):
    """The same for everyone: a number of days, an expression, or the mean of the rates."""

    mean: Expression | None

    def __init__(self, days: Rate | None = None) -> None:
        vars(self).update(mean=_mean(days))

    @property
    def relative_variance(self) -> float:
        return 0

    def relative_quantile(self, uniform: Any) -> Any:
        return 1.0


@dataclass(frozen=True, init=False)
class Uniform(Timed):
    """Any time from `low` to `high` days, with equal chance."""

    low: float
    high: float

    def __init__(self, low: float, high: float) -> None:
        low, high = _days("low", low), _days("high", high)
        if not low < high:
            raise InputError(f"a uniform duration needs low under high, not {low:g} and {high:g}.")
        vars(self).update(low=low, high=high, mean=parse((low + high) / 2))

    @property
    def relative_variance(self) -> float:
        return ((self.high - self.low) / (self.high + self.low)) ** 2 / 3

    def relative_quantile(self, uniform: Any) -> Any:
        return (self.low + uniform * (self.high - self.low)) * (2 / (self.low + self.high))


@dataclass(frozen=True, init=False)
class Tabulated(Timed):
    """Days and their weights, as `{2: 0.4, 3: 0.6}`. The weights need not add up to 1."""

    days: tuple[float, ...]
    chances: tuple[float, ...]

    def __init__(self, weights: Mapping[float, float]) -> None:
        check_type("weights", weights, Mapping, "a dict from days, as in {2: 0.4, 3: 0.6}")
        pairs = sorted((_days("a duration", d), _days("a weight", w)) for d, w in weights.items())
        if not sum(days * weight for days, weight in pairs) > 0:
            raise InputError("a tabulated duration needs some weight on more than 0 days.")
        days, given = zip(*pairs, strict=True)
        chances = tuple(weight / sum(given) for weight in given)
        vars(self).update(days=days, chances=chances, mean=parse(float(np.dot(days, chances))))

    @property
    def relative_variance(self) -> float:
        mean = np.dot(self.days, self.chances)
        return float(np.dot(np.square(self.days), self.chances) / mean**2 - 1)

    def relative_quantile(self, uniform: Any) -> Any:
        rises = zip(np.cumsum(self.chances).tolist(), np.diff(self.days).tolist(), strict=False)
        days = self.days[0] + sum((uniform >= edge) * rise for edge, rise in rises)
        return days / float(np.dot(self.days, self.chances))
