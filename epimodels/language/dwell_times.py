"""Dwell times: how long people stay in a compartment, where that is not exponential."""

import abc
import functools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy

from epimodels.language.expressions import Expression, parse
from epimodels.language.flows import Rate
from epimodels.support.arguments import check_type, is_number, real_number, whole_number
from epimodels.support.errors import InputError

MAX_STAGES = 100
# Each stage is a compartment, and shortens the step; more would add cost and little shape.
NEAREST_STAGES = 20
_FEWEST_TICKS = 4
_QUANTILES = 4096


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

    @property
    def fewest_ticks(self) -> int:
        """The steps that its mean should last by default."""
        return _FEWEST_TICKS

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray] | None:
        """If it takes only some lengths: those over the mean, and their chances."""
        return None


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
    """A stay that is the sum of equal exponential stages, for `Model.with_durations`.

    Every engine runs the stages, and results show their sum.

    Args:
        stages: How many, from 1 to 100. The more there are, the less the stay varies.
        mean: The mean in days, as a number or an expression. With None, it is the mean stay that
            the compartment's rates give.
    """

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
    """A stay of the same length for everyone, for `Model.with_durations`.

    Agents count it down. The other engines take an `Erlang` of 20 stages with the same mean.

    Args:
        days: Its length in days, as a number or an expression. With None, it is the mean stay that
            the compartment's rates give.
    """

    mean: Expression | None

    def __init__(self, days: Rate | None = None) -> None:
        vars(self).update(mean=_mean(days))

    @property
    def relative_variance(self) -> float:
        return 0

    def relative_quantile(self, uniform: Any) -> Any:
        return 1.0

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(1), np.ones(1)


@dataclass(frozen=True, init=False)
class Uniform(Timed):
    """A stay of any length between two limits, with equal chance, for `Model.with_durations`.

    Agents count a stay down. The other engines take the nearest `Erlang`, which has the same mean
    and `round(mean**2 / variance)` stages, from 1 to 20.

    Args:
        low: The shortest stay in days, as a number of 0 or more.
        high: The longest stay in days, as a number above `low`.
    """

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
    """A stay that takes one of some listed lengths, for `Model.with_durations`.

    Agents count a stay down. The other engines take the nearest `Erlang`, which has the same mean
    and `round(mean**2 / variance)` stages, from 1 to 20.

    Args:
        weights: A mapping from days to their weights, as in `{2: 0.4, 3: 0.6}`. The weights need
            not add up to 1.
    """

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

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.days) / np.dot(self.days, self.chances), np.array(self.chances)


class _Skewed(Timed):
    """Its quantiles are a table of equally likely bins, each at its own mean, so the mean holds."""

    @abc.abstractmethod
    def _share_of_mean(self, chances: np.ndarray) -> np.ndarray:
        """The part of the mean that comes of the stays up to each quantile."""

    @functools.cached_property
    def _quantiles(self) -> np.ndarray:
        return np.diff(self._share_of_mean(np.linspace(0, 1, _QUANTILES + 1))) * _QUANTILES

    def relative_quantile(self, uniform: Any) -> Any:
        if is_number(uniform) or isinstance(uniform, np.ndarray):
            return self._quantiles[np.minimum(uniform * _QUANTILES, _QUANTILES - 1).astype(int)]
        table = jnp.asarray(self._quantiles, uniform.dtype)
        return table.at[(uniform * _QUANTILES).astype(jnp.int32)].get(mode="clip")

    @property
    def fewest_ticks(self) -> int:
        """No stay is shorter than a step, which must add little to the mean."""
        options = [_FEWEST_TICKS * 2**doublings for doublings in range(5)]
        close = (n for n in options if np.maximum(self._quantiles, 1 / n).mean() < 1.005)
        return next(close, options[-1])


def _spread(mean: Rate | None, sd: float | None, key: str, other: float | None) -> float | None:
    """`sd` over the mean; None where `other`, which users call `key`, gives the shape."""
    if (sd is None) == (other is None):
        raise InputError(f"give the duration either its `sd` or its `{key}`.")
    if sd is None:
        real_number(key, other, most=1e6 if key == "shape" else 3, positive=True)
        return None
    if not is_number(mean):
        raise InputError(f"`sd` needs a number as the `mean`. Give `{key}` instead, or the mean.")
    return real_number("sd", sd, most=10 * mean, positive=True) / mean


@dataclass(frozen=True, init=False)
class Gamma(_Skewed):
    """A gamma distribution, for a stay in `Model.with_durations`, a delay or a trait.

    Give either `sd` or `shape`. Agents count a stay down. The other engines take the nearest
    `Erlang`, which has the same mean and `round(mean**2 / variance)` stages, from 1 to 20.

    Args:
        mean: The mean in days, as a number or an expression. With None, it is the mean stay that
            the compartment's rates give. A trait's is then 1.
        sd: The standard deviation in days. It needs a number as the `mean`.
        shape: The squared mean over the variance. Give it instead of `sd` to fit the mean.
    """

    mean: Expression | None
    shape: float

    def __init__(
        self, mean: Rate | None = None, sd: float | None = None, *, shape: float | None = None
    ) -> None:
        vars(self).update(mean=_mean(mean))
        spread = _spread(mean, sd, "shape", shape)
        vars(self).update(shape=shape if spread is None else spread**-2)

    @property
    def relative_variance(self) -> float:
        return 1 / self.shape

    def _share_of_mean(self, chances: np.ndarray) -> np.ndarray:
        return scipy.special.gammainc(
            self.shape + 1, scipy.special.gammaincinv(self.shape, chances)
        )


@dataclass(frozen=True, init=False)
class Lognormal(_Skewed):
    """A lognormal distribution, for a stay in `Model.with_durations`, a delay or a trait.

    Give either `sd` or `sigma`. Agents count a stay down. The other engines take the nearest
    `Erlang`, which has the same mean and `round(mean**2 / variance)` stages, from 1 to 20.

    Args:
        mean: The mean in days, as a number or an expression. With None, it is the mean stay that
            the compartment's rates give. A trait's is then 1.
        sd: The standard deviation in days. It needs a number as the `mean`.
        sigma: The standard deviation of the logarithm, up to 3. Give it instead of `sd` to fit the
            mean.
    """

    mean: Expression | None
    sigma: float

    def __init__(
        self, mean: Rate | None = None, sd: float | None = None, *, sigma: float | None = None
    ) -> None:
        vars(self).update(mean=_mean(mean))
        spread = _spread(mean, sd, "sigma", sigma)
        vars(self).update(sigma=sigma if spread is None else math.sqrt(math.log1p(spread**2)))

    @property
    def relative_variance(self) -> float:
        return math.expm1(self.sigma**2)

    def _share_of_mean(self, chances: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr(scipy.special.ndtri(chances) - self.sigma)
