"""The `[[observe]]` and `[fit]` tables."""

import dataclasses
import datetime
import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny

from calibration import Observation, Pooled, Smooth
from calibration.forecasting.cases.reading import cases_in
from calibration.methods import METHODS
from calibration.methods.base import Method
from calibration.observations.noise_models import SPREADS
from calibration.observations.reading import observation_of
from epimodels import InputError, Strata
from epimodels.support.errors import check_known, listed, unknown, warn, within
from epimodels.translation import tr
from metapop import Region
from surto.scenario.files import OverTimeSection
from surto.scenario.interventions import AnyIntervention, Names
from surto.scenario.section import Section, keys_of

_TERMS = {"reporting", "background", *SPREADS}


class ObserveSection(keys_of(OverTimeSection, Observation, only=_TERMS)):  # type: ignore[misc]
    of: str | list[str] | None = None  # a forecast with no model needs none
    noise: str = "poisson"
    outside: str = "refuse"
    places: Names | None = None
    strata: Names | None = None
    delay: float | str | list[float] | None = None
    trials: int | str | None = None

    @property
    def _own(self) -> dict[str, Any]:
        keys = self.model_fields_set - OverTimeSection.model_fields.keys()
        return {key: getattr(self, key) for key in keys}

    def build(self, region: Region | None = None, strata: Strata | None = None) -> Observation:
        return observation_of(self.table(), region, strata, **self._own)

    def cases(self, region: Region | None) -> Observation:
        """With no model to measure."""
        return cases_in(self.table(), region, **self._own)


# name: (its keys, in the order of NumPyro's arguments; NumPyro's name)
_PRIORS = {
    "normal": (("mean", "sd"), "Normal"),
    "lognormal": (("median", "sd"), "LogNormal"),
    "half_normal": (("sd",), "HalfNormal"),
    "exponential": (("rate",), "Exponential"),
    "gamma": (("shape", "rate"), "Gamma"),
    "beta": (("a", "b"), "Beta"),
    "log_uniform": ((), "LogUniform"),
}
_PRIOR_KEYS = {key for keys, _ in _PRIORS.values() for key in keys}


class UnknownSection(Section):
    """A value to estimate. `NAME = [low, high]` is short for its `bounds`.

    Attributes:
        bounds: The least and the greatest value, or two dates for a day. Alone, they give a uniform
            prior; `NAME = [low, high]` is short for this.
        prior: `"normal"`, `"lognormal"`, `"half_normal"`, `"exponential"`, `"gamma"`, `"beta"` or
            `"log_uniform"`.
        mean: Of a normal prior.
        median: Of a lognormal prior.
        sd: Of a normal or half-normal prior; of the logarithm, for a lognormal one.
        rate: Of an exponential or gamma prior.
        shape: Of a gamma prior.
        a: The first shape of a beta prior.
        b: Its second shape.
        smooth: Let the value change smoothly over time, with so many days between knots.
        pooled: Give each place a value of its own, around a common one.
        spread: How far smooth or pooled values scatter, as a standard deviation. By default it is
            estimated.
    """

    bounds: list[float | datetime.date | str] | None = None
    prior: str | None = None
    mean: float | None = None
    median: float | None = Field(None, gt=0)
    sd: float | None = Field(None, gt=0)
    rate: float | None = Field(None, gt=0)
    shape: float | None = Field(None, gt=0)
    a: float | None = Field(None, gt=0)
    b: float | None = Field(None, gt=0)
    smooth: int | None = None  # the days between knots
    pooled: bool = False
    spread: float | None = None

    def build(self) -> Any:
        if self.smooth is not None and self.pooled:
            raise InputError("it can be `smooth` or `pooled`. For both, multiply two unknowns.")
        if self.smooth is not None:
            return Smooth(self._common(), every=self.smooth, spread=self.spread)
        if self.pooled:
            return Pooled(self._common(), spread=self.spread)
        if self.spread is not None:
            raise InputError("`spread` belongs with `smooth` or `pooled`. Add one, or remove it.")
        return self._common()

    def _common(self) -> Any:
        given = self.model_fields_set & _PRIOR_KEYS
        if self.prior in (None, "uniform"):
            if self.bounds is None or given:
                raise InputError("give `bounds` alone, or name a `prior` with its own keys.")
            return self.bounds
        if self.prior not in _PRIORS:
            raise unknown("prior", self.prior, ["uniform", *_PRIORS])
        keys, kind = _PRIORS[self.prior]
        if given != set(keys):
            raise InputError(f"a {self.prior} prior takes {listed(keys) or 'bounds'}, and no more.")
        return self._distribution(kind, [getattr(self, key) for key in keys])

    def _distribution(self, kind: str, arguments: list[float]) -> Any:
        from numpyro import distributions

        if kind == "LogNormal":
            arguments[0] = math.log(arguments[0])
        if self.bounds is None and arguments:
            return getattr(distributions, kind)(*arguments)
        if kind not in ("Normal", "LogUniform"):
            raise InputError(f"a {self.prior} prior has limits of its own. Remove `bounds`.")
        match self.bounds:
            case [float() as low, float() as high] if low < high and kind == "Normal":
                return distributions.TruncatedNormal(*arguments, low=low, high=high)
            case [float() as low, float() as high] if 0 < low < high:
                return distributions.LogUniform(low, high)
        above = " above 0" if kind == "LogUniform" else ""
        raise InputError(f"this prior needs bounds = [low, high]: two numbers{above}, low first.")


def _as_table(given: Any) -> Any:
    if not isinstance(given, list | dict):
        raise InputError(f"give bounds as [low, high], or a table with a prior; not {given!r}.")
    return {"bounds": given} if isinstance(given, list) else given


class ProjectionSection(Section):
    """What the fitted model would do under another plan.

    Attributes:
        name: Labels it in the report.
        interventions: Those to add, as in `[[interventions]]`.
    """

    name: str
    interventions: list[AnyIntervention]


class _Fit(Section):
    """What to estimate, and how.

    Attributes:
        method: `"mle"`, `"nuts"`, `"if2"`, `"pmmh"` or `"abc"`.
        estimate: For each unknown, `[low, high]` or a table `[fit.estimate.NAME]`.
        projections: Tables `[[fit.projections]]`.
    """

    method: str = "mle"
    estimate: dict[str, Annotated[SerializeAsAny[UnknownSection], BeforeValidator(_as_table)]]
    projections: list[ProjectionSection] = Field(default_factory=list)


class FitSection(keys_of(_Fit, *METHODS.values())):  # type: ignore[misc]
    """With the settings of every method, which take their defaults from it."""

    def unknowns(self) -> dict[str, Any]:
        built = {}
        for name, section in self.estimate.items():
            with within(f"estimate.{name}"):
                built[name] = section.build()
        return built

    def build_method(self) -> Method:
        check_known("method", self.method, METHODS)
        kind: Any = METHODS[self.method]
        given = self.model_fields_set - _Fit.model_fields.keys()
        own = given & {field.name for field in dataclasses.fields(kind)}
        if given - own:
            warn(
                tr(
                    "Method '{method}' has no use for {names} in [fit].",
                    method=self.method,
                    names=listed(sorted(given - own)),
                )
            )
        return kind(**{key: getattr(self, key) for key in own})
