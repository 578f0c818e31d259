"""What a diagnosis rests on: the stops of the ablation, and the runs that died out."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from scipy import special

from calibration.comparison.diagnosis.ablation import Ablation, Stop
from calibration.comparison.equivalence.verdict import Comparison
from calibration.comparison.references.branching import extinction_chance
from epimodels.analysis.roles import UndefinedError
from epimodels.support.errors import ComputeError
from epimodels.system.setup import Setup


class Extinction(NamedTuple):
    """The runs that died out, beside the chance that branching theory gives.

    Attributes:
        died: The number of runs that died out.
        runs: The number of runs in all.
        share: The share that died out, from 0 to 1.
        low: The lower end of that share's exact 95% interval.
        high: The upper end.
        theory: The chance from `extinction_chance`. It is None where that has no meaning.
    """

    died: int
    runs: int
    share: float
    low: float
    high: float
    theory: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """The part of a `Diagnosis` that its reasons are made from."""

    walk: Ablation
    stops: list[Stop]
    shares: pd.DataFrame
    extinction: Extinction | None

    @property
    def comparison(self) -> Comparison:
        """The `Comparison` of the runs with the reference."""
        return self.walk.comparison


def count_extinctions(comparison: Comparison, setup: Setup) -> Extinction | None:
    """None if theory leaves no chance of an outbreak, or the runs' infections are not known."""
    try:
        theory = extinction_chance(setup)
    except (UndefinedError, ComputeError):
        theory = None
    if comparison.ours.infected is None or comparison.replicates < 2 or (theory or 0) > 0.999:
        return None
    died, runs = int(comparison.died_out.sum()), comparison.replicates
    low = float(special.betaincinv(died, runs - died + 1, 0.025)) if died else 0.0
    high = float(special.betaincinv(died + 1, runs - died, 0.975)) if died < runs else 1.0
    return Extinction(died, runs, died / runs, low, high, theory)
