"""What a fitting method is: settings that solve a `Problem`."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from calibration.problem.problem import Problem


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
    """

    best: np.ndarray
    points: np.ndarray
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    faults: Sequence[str] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    stats: Mapping[str, np.ndarray] = field(default_factory=dict)


class Method(abc.ABC):
    name: ClassVar[str]
    needs_likelihood: ClassVar[bool] = True

    @abc.abstractmethod
    def solve(self, problem: Problem, seed: int) -> Solution: ...
