"""The value of a parameter at which a disease is cleared with a chosen chance, by bisection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.display import plots
from epimodels.engines.base import Engine, check_run
from epimodels.execution import results
from epimodels.execution.ensemble import run, runs_differ
from epimodels.experiments.varying import check_varied
from epimodels.support import progress
from epimodels.support.arguments import (
    check_share,
    is_finite,
    real_number,
    whole_number,
)
from epimodels.support.errors import InputError, warn
from epimodels.system.setup import Setup
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Goal = Callable[[xr.Dataset], Any]
_TAIL = 0.025
# With no step given, a bracket is narrow enough at this share of its value.
_PRECISION = 0.005
_USUAL_TRIALS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Threshold:
    """The value that `critical_value`, `least_rate` or `least_stock` found, with its interval.

    Attributes:
        parameter: The name of what was searched.
        chance: The share of runs that had to succeed.
        value: The first value, coming from the side that fails, at which that share succeeds.
        low: The lower end of a 95% interval. The interval runs from the last value at which a
            binomial test finds the chance too low to the first at which it finds it higher than
            asked. An end is infinite if no value in the range passes its test.
        high: The upper end of that interval.
        side: `"above"` if values above the threshold succeed, and otherwise `"below"`.
        trials: A DataFrame with a row for each value tried. Its columns are `successes`, `runs`,
            their `share`, and that share's 95% limits `low` and `high`.
    """

    parameter: str
    chance: float
    value: float
    low: float
    high: float
    side: str
    trials: pd.DataFrame

    def __repr__(self) -> str:
        reach = "more" if self.side == "above" else "less"
        found = f"{self.parameter} = {self.value:,.6g} or {reach} succeeds"
        if self.trials["runs"].max() == 1:
            return f"{found}."
        return (
            f"{found} in {100 * self.chance:g}% of runs "
            f"(95% interval {self.low:,.6g} to {self.high:,.6g})."
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the share of runs that succeeded at each value tried near the threshold.

        Args:
            ax: The Matplotlib axes to draw on. With None, a new figure is made.

        Returns:
            The Matplotlib axes.
        """
        ax, values = plots.styled_axes(ax), self.trials.index
        low, high = max(self.low, values[0]), min(self.high, values[-1])
        near = self.trials[abs(values - self.value) <= max(5 * (high - low), np.ptp(values) / 8)]
        ax.axvspan(low, high, color=plots.PALETTE[1], alpha=0.2, lw=0, label="95% interval")
        ax.axvline(
            self.value, color=plots.PALETTE[2], label=tr("Found: {value:,.6g}", value=self.value)
        )
        ax.axhline(self.chance, color=plots.PALETTE[-1], linestyle="--", label=tr("Wanted"))
        errors = abs(near[["low", "high"]].to_numpy().T - near["share"].to_numpy())
        ax.errorbar(near.index, near["share"], errors, fmt="o", ms=4, color=plots.PALETTE[0])
        ax.set(
            xlabel=plots.literal(self.parameter), ylabel=tr("Runs that succeed"), ylim=(-0.03, 1.03)
        )
        ax.yaxis.set_major_formatter("{x:.0%}")
        plots.legend_beside(ax)
        return ax


def critical_value(
    setup: Setup,
    engine: Engine,
    parameter: str,
    between: tuple[float, float],
    *,
    chance: float = 0.5,
    replicates: int = 100,
    seed: int = 0,
    step: float | None = None,
    goal: Goal | None = None,
) -> Threshold:
    """Find the value of a parameter at which the disease tips into dying out.

    The search bisects, so success must grow steadily from one end of the range to the other. An
    epidemic that has burnt through everyone is also over. So with lasting immunity, run for fewer
    days than the unchecked epidemic takes, or give a `goal` on its size.

    Args:
        setup: The model with its values, as a `Setup`.
        engine: How to run it, such as `Ode()`, `Counts()`, `Gillespie()` or `agents.Agents()`.
        parameter: The name of the parameter, or of a compartment for its initial value.
        between: The lowest and the highest value to try.
        chance: The share of runs that must succeed, between 0 and 1.
        replicates: How many runs to make at each value. Closing the interval takes at least 36 for
            a chance of 0.9, and 368 for 0.99. Where nothing is random, there is one.
        seed: The seed of the random numbers, which all values share.
        step: Try only values this far apart, counted from the lower end. With None, the search
            stops within 0.5% of the value.
        goal: A function from a result to True or False for each replicate, such as
            `lambda r: r.I.max("day") < 100`. With None, a run succeeds if nobody is infected on the
            last day; for the ODE, under half a person.

    Returns:
        A `Threshold`, with the `value`, its 95% interval, and the `side` that succeeds.

    Raises:
        InputError: If both ends of the range succeed, or both fail.
    """
    search = Search(setup, engine, parameter, between, chance, replicates, seed, step, goal)
    check_varied(setup, [parameter])
    ends = [search.meets(end) for end in (0, search.last)]
    if ends[0] == ends[1]:
        raise search.no_crossing()
    return search.threshold(rising=ends[1])


class Search:
    """Bisection on a grid of values. All share one seed, so runs differ only by the value."""

    def __init__(
        self,
        setup: Setup,
        engine: Engine,
        parameter: str,
        between: tuple[float, float],
        chance: float,
        replicates: int,
        seed: int,
        step: float | None,
        goal: Goal | None,
        whole: bool = False,
    ) -> None:
        setup = check_run(setup, engine)
        self.setup, self.engine, self.parameter, self.seed = setup, engine, parameter, seed
        check_share("chance", chance, 0.9)
        pair = np.shape(between) == (2,) and all(map(is_finite, between))
        if not (pair and between[0] < between[1]):
            raise InputError(f"between must be two numbers, the lower first; not {between!r}.")
        if step is not None:
            real_number("step", step, positive=True)
        self.chance, self.between = chance, between
        self.is_random = self._is_random()
        self.runs = whole_number("replicates", replicates) if self.is_random else 1
        self.precision = _PRECISION if step is None else 0
        finest = 10.0 ** (math.floor(math.log10(between[1] - between[0])) - 5)
        self.step = step or max(finest, int(whole))
        self.last = math.ceil(round((between[1] - between[0]) / self.step, 6))
        self.goal, self.keep = goal, None if goal else setup.model.infected
        if not (goal or self.keep):
            raise InputError("the model has no infection to clear. Give a `goal`.")
        self.successes: dict[int, int] = {}

    def _is_random(self) -> bool:
        # The setup may leave the searched value open, and cannot be bound without it.
        return self.engine.is_random or runs_differ(*self._at(self.between[0]))

    def _at(self, value: float) -> tuple[Setup, Engine]:
        return self.setup.with_values({self.parameter: value}), self.engine

    def value(self, point: int) -> float:
        return float(f"{min(self.between[0] + point * self.step, self.between[1]):.12g}")

    def result(self, value: float) -> xr.Dataset:
        setup, engine = self._at(value)
        return run(setup, engine, replicates=self.runs, seed=self.seed, keep=self.keep)

    def count(self, point: int) -> int:
        if point not in self.successes:
            verdicts = np.asarray((self.goal or _nobody_left)(self.result(self.value(point))))
            if verdicts.shape != (self.runs,) or verdicts.dtype != bool:
                raise InputError(
                    "goal must give True or False for each replicate, "
                    'as `lambda result: result.I.max("day") < 100` does.'
                )
            self.successes[point] = int(verdicts.sum())
        return self.successes[point]

    def meets(self, point: int) -> bool:
        return self.count(point) / self.runs >= self.chance

    def no_crossing(self) -> InputError:
        low, high = (f"{self.count(p)} at {self.value(p):,.6g}" for p in (0, self.last))
        return InputError(
            f"no threshold of {self.parameter} lies in the range searched: of {self.runs} runs, "
            f"{100 * self.chance:g}% must succeed, and those that do are {low} and {high}. "
            "Widen `between`, run for more days, or change the other limits."
        )

    def threshold(self, rising: bool) -> Threshold:
        """Bisect three times: for the value, and for where a binomial test rejects either side."""
        from scipy import stats

        needed = min(k for k in range(self.runs + 1) if k / self.runs >= self.chance)
        fewest, most = stats.binom.ppf([_TAIL, 1 - _TAIL], self.runs, self.chance)
        if not self.is_random:
            fewest, most = 1, 0
        elif fewest == 0 or most == self.runs:
            enough = math.ceil(math.log(_TAIL) / math.log(max(self.chance, 1 - self.chance)))
            warn(
                tr(
                    "{runs} runs leave the threshold's interval open. Use {enough} or more.",
                    runs=self.runs,
                    enough=enough,
                )
            )
        with progress.bar(f"Searching {self.parameter}", _USUAL_TRIALS) as advance:
            found = self._bisect(needed, rising, advance)[1]
            unsure = self._bisect(fewest, rising, advance, earliest=True)[0]
            sure = self._bisect(most + 1, rising, advance)[1]
        low, high = sorted([unsure, sure])
        side = "above" if rising else "below"
        return Threshold(self.parameter, self.chance, found, low, high, side, self._trials())

    def _bisect(
        self,
        needed: float,
        rising: bool,
        advance: Callable[[float], object],
        earliest: bool = False,
    ) -> tuple[float, float]:
        """Neighbouring values that fall short of `needed` successes, and that reach it.

        Chance can make the counts cross more than once: this takes the last crossing known, or
        the earliest.
        """
        outside = -math.inf if rising else math.inf
        while True:
            points = sorted(self.successes, reverse=not rising)
            reached = [self.successes[point] >= needed for point in points]
            if earliest:
                split = [*reached, True].index(True)
            else:
                split = len(points) - [*reversed(reached), False].index(False)
            values = [outside, *map(self.value, points), -outside]
            short, enough = values[split : split + 2]
            if split in (0, len(points)) or abs(points[split] - points[split - 1]) == 1:
                return short, enough
            if abs(enough - short) <= self.precision * abs(enough):
                return short, enough
            self.count((points[split] + points[split - 1]) // 2)
            advance(len(self.successes) <= _USUAL_TRIALS)

    def _trials(self) -> pd.DataFrame:
        from scipy import stats

        rows = {}
        for point, hits in sorted(self.successes.items()):
            limits = stats.binomtest(hits, self.runs).proportion_ci()
            low, high = limits if self.is_random else (hits, hits)
            rows[self.value(point)] = hits, self.runs, hits / self.runs, low, high
        columns = ["successes", "runs", "share", "low", "high"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(self.parameter)


def _nobody_left(infected: xr.Dataset) -> xr.DataArray:
    """Under half a person counts as nobody, for the ODE's sake."""
    return results.total(infected).isel(day=-1).to_dataarray().sum("variable") < 0.5
