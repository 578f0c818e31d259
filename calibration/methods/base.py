"""What a fitting method is: settings that solve a `Problem`."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from calibration.filtering.estimate import Estimate
from calibration.problem.problem import Problem
from epimodels.translation import tr


@dataclass(frozen=True)
class Solution:
    """A method's answer, in the problem's coordinates.

    Attributes:
        best: The estimate.
        points: `[chain, draw, coordinate]`, of equal weight.
        intervals: By name, where the method has better ones than the draws' quantiles.
        faults: Why it did not converge; empty if it did.
        diagnostics: Numbers that describe the whole search.
        columns: Numbers by coordinate, which go beside the estimates.
        stats: `[chain, draw]` arrays, under ArviZ's names.
        filtered: From a method that filters, the filter's account of the estimate.
        pointwise: From such a sampler, `[chain, draw, row]`: each row's log-likelihood.
    """

    best: np.ndarray
    points: np.ndarray
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    faults: Sequence[str] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    filtered: Estimate | None = None
    pointwise: np.ndarray | None = None


class Method(abc.ABC):
    name: ClassVar[str]
    needs_likelihood: ClassVar[bool] = True
    filters: ClassVar[bool] = False  # whether it takes a random engine's, from a particle filter

    @abc.abstractmethod
    def solve(self, problem: Problem, seed: int) -> Solution: ...


def open_interval(name: str, open_ends: int) -> str:
    """A warning for an interval that meets its bounds at one end, or at both."""
    if open_ends == 2:
        return tr(
            "The data say little about {name}: any value within its bounds fits. Fix it.", name=name
        )
    return tr(
        "The interval of {name} reaches a bound, so the data limit it on one side only.", name=name
    )
