"""How long stays and delays last."""

import functools

import numpy as np
from scipy import stats

MOST_STAGES = 20


@functools.cache
def distribution(duration):
    """A gamma or lognormal stay, with a mean of 1 if it leaves that to the rates."""
    kind, mean, spread = duration
    mean = mean or 1
    if kind.startswith("Gamma"):
        shape = spread if kind == "GammaByShape" else (mean / spread) ** 2
        return stats.gamma(shape, scale=mean / shape)
    sigma = spread if kind == "LognormalBySigma" else np.sqrt(np.log1p((spread / mean) ** 2))
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def own_mean(duration):
    """None where it is that of the rates."""
    kind, *given = duration
    if kind == "Uniform":
        return sum(given) / 2
    if kind == "Erlang":
        return given[1] if given[1:] else None
    if kind == "Tabulated":
        return np.average(list(given[0]), weights=list(given[0].values()))
    return given[0]


def nearest_stages(duration):
    kind, *given = duration
    if kind in ("Erlang", "Fixed"):
        return given[0] if kind == "Erlang" else MOST_STAGES
    mean = own_mean(duration) or 1
    if kind == "Uniform":
        variance = (given[1] - given[0]) ** 2 / 12
    elif kind == "Tabulated":
        days, weights = np.array(list(given[0].items())).T
        variance = np.average((days - mean) ** 2, weights=weights)
    else:
        variance = distribution(duration).var()
    return min(max(round(mean**2 / variance), 1), MOST_STAGES)


def lengths(duration, size, random):
    kind, *given = duration
    if kind == "Tabulated":
        days, weights = np.array(list(given[0].items())).T
        return random.choice(days, size, p=weights / weights.sum())
    if kind in ("Fixed", "Uniform"):
        return random.uniform(given[0], given[-1], size)
    return distribution(duration).rvs(size, random)


def delay_of(vaccination):
    delay = vaccination.get("delay")
    return delay if delay is None or isinstance(delay, tuple) else ("Fixed", delay)
