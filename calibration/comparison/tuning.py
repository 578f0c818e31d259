"""The value of a setting at which agents give what an ODE does."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from calibration.comparison.equivalence.curves import Curves, Pairing, Variables
from calibration.comparison.equivalence.verdict import Comparison, compare
from calibration.comparison.equivalence.wording import measure_name
from calibration.comparison.references import mean_fields
from epimodels import InputError, Setup
from epimodels.display.notebook import card
from epimodels.engines.base import Engine, check_run
from epimodels.experiments.critical_value import Search, Threshold
from epimodels.support.arguments import is_number
from epimodels.support.errors import check_known
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = ("final_size", "peak_height", "peak_day")


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The value of a parameter at which the typical run matches a reference.

    Get one from `tune`.

    Attributes:
        parameter: The name of what was tuned.
        measure: What was matched, which is `"final_size"`, `"peak_height"` or `"peak_day"`.
        target: The reference's value of that measure, in people or days.
        value: The parameter's value at which half of the runs reach `target`.
        low: The lower end of its 95% interval. It is infinite if it lies outside the range
            searched.
        high: The upper end, likewise.
        comparison: The `Comparison` of the runs at `value` with the reference, which shows what
            else does or does not match.
        search: The search itself, whose `trials` list the values tried and the share of runs that
            reached the target.
    """

    parameter: str
    measure: str
    target: float
    value: float
    low: float
    high: float
    comparison: Comparison
    search: Threshold

    @property
    def _measure(self) -> str:
        return measure_name(self.measure.replace("_", " "))

    def __repr__(self) -> str:
        return tr(
            "With {parameter} = {value:.4g} (95% interval {low:.4g} to {high:.4g}), the typical "
            "run has the reference's {measure}, {target:,.4g}.",
            parameter=self.parameter,
            value=self.value,
            low=self.low,
            high=self.high,
            measure=self._measure,
            target=self.target,
        )

    def _repr_html_(self) -> str:
        return card("", repr(self), self.plot)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the share of runs that reach the target against the values tried.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        ax = self.search.plot(ax=ax)
        ax.set_ylabel(tr("Runs that reach the {measure}", measure=self._measure))
        return ax


def tune(
    setup: Setup,
    engine: Engine,
    parameter: str,
    between: tuple[float, float],
    reference: xr.Dataset,
    *,
    measure: str = "final_size",
    replicates: int = 30,
    seed: int = 0,
    step: float | None = None,
    tolerance: float = 0.05,
    variables: Variables = None,
) -> Tuning:
    """Find the value of a parameter at which the median run matches a reference.

    The search bisects, and its interval inverts a sign test.

    Args:
        setup: The model with its values and its span.
        engine: The engine to tune, such as `Agents(Plane(...))`.
        parameter: The name of a parameter, of a compartment for its initial value, or of a number
            of the space such as `"radius"`.
        between: The range to search, as `(low, high)`. The measure must rise or fall steadily
            across it.
        reference: The result to match, usually the ODE's.
        measure: What to match, out of `"final_size"`, `"peak_height"` and `"peak_day"`.
        replicates: The number of runs at each value tried.
        seed: A whole number that fixes all random draws.
        step: Try only values this far apart, counted from the lower end. None lets the search
            choose.
        tolerance: The tolerance of the final comparison at the value found, as in `compare`.
        variables: The compartments or flows to compare, as in `compare`.

    Returns:
        A `Tuning`, with the value and its 95% interval.
    """
    setup = check_run(setup, engine)
    check_known("measure", measure, _MEASURES)
    known = [*setup.resolved_parameters, *setup.model.free_names, *setup.model.compartments]
    check_known("parameter to tune", parameter, [*known, *_space_numbers(engine)])

    def target(pairing: Pairing) -> float:
        return float(_measured(pairing.course(reference, like_reference=True), measure).mean())

    def reaches(runs: xr.Dataset) -> np.ndarray:
        pairing = Pairing.of(runs, reference, variables)
        return _measured(pairing.course(runs), measure) >= target(pairing)

    search = _Search(setup, engine, parameter, between, 0.5, replicates, seed, step, reaches)
    ends = [search.meets(end) for end in (0, search.last)]
    if ends[0] == ends[1]:
        raise InputError(
            f"most runs {'exceed' if ends[0] else 'fall short of'} the reference's "
            f"{measure.replace('_', ' ')} at both {parameter} = {between[0]:g} and {between[1]:g}. "
            "Widen `between`."
        )
    found = search.threshold(rising=ends[1])
    at_best = compare(
        search.result(found.value), reference, tolerance=tolerance, variables=variables
    )
    wanted = target(at_best.pairing)
    return Tuning(parameter, measure, wanted, found.value, found.low, found.high, at_best, found)


class _Search(Search):
    """A search that can also vary the space."""

    def _at(self, value: float) -> tuple[Setup, Engine]:
        setup, engine = self.setup, self.engine
        own = self.parameter in (*setup.resolved_parameters, *setup.model.free_names)
        if own or self.parameter not in _space_numbers(engine):
            return super()._at(value)
        space: Any = mean_fields.space_of(engine)
        space = dataclasses.replace(space, **{self.parameter: value})
        return setup, dataclasses.replace(engine, space=space)  # type: ignore[type-var]


def _space_numbers(engine: Engine) -> list[str]:
    space = mean_fields.space_of(engine)
    if not dataclasses.is_dataclass(space):
        return []
    return [each.name for each in dataclasses.fields(space) if is_number(getattr(space, each.name))]


def _measured(course: Curves, measure: str) -> np.ndarray:
    curve = course.infected if measure == "final_size" else course.ill
    if curve is None:
        raise InputError(f"these results have no {measure.replace('_', ' ')}. Check `variables`.")
    return course.days[curve[..., 0].argmax(1)] if measure == "peak_day" else curve[..., 0].max(1)
