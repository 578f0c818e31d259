"""Cuts a row of people into groups of given sizes."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epimodels.support.arguments import real_number, whole_number
from epimodels.support.errors import InputError

# One size for all; shares by size; or a list of the shares of 1, 2, 3...
Sizes: TypeAlias = int | Mapping[Any, float] | Sequence[float]


def size_shares(sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """The sizes, and the share of groups that has each."""
    if isinstance(sizes, Mapping | pd.Series):
        given = {int(k) if str(k).isdecimal() else k: share for k, share in sizes.items()}
    else:
        given = dict(enumerate(sizes, 1)) if np.ndim(sizes) == 1 else {sizes: 1}  # type: ignore[arg-type]
    shares = np.array([real_number("a share", share) for share in given.values()])
    if not shares.sum():
        raise InputError("no size has a share above 0. Give one.")
    return np.array([whole_number("a size", size) for size in given]), shares / shares.sum()


def in_groups(count: int, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    """The group of each of so many people in a row. The last takes those who are left."""
    options, shares = size_shares(sizes)
    drawn = options[rng.choice(len(options), count, p=shares)]
    drawn = drawn[: np.searchsorted(drawn.cumsum(), count) + 1].clip(max=count)
    return np.repeat(np.arange(len(drawn), dtype=np.int32), drawn)[:count]


def ranks_in(groups: np.ndarray) -> np.ndarray:
    """For what `in_groups` gives, each one's position in its own group, from 0."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
