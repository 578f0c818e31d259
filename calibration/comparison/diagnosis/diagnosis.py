"""A verdict on a setup's agents, the reason for it, and the ODE that does match."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import xarray as xr

import epimodels
from agents import Agents, Network
from calibration.comparison.diagnosis import ablation, reasons, run_budget
from calibration.comparison.diagnosis.ablation import Ablation
from calibration.comparison.diagnosis.evidence import Evidence, count_extinctions
from calibration.comparison.equivalence import wording
from calibration.comparison.equivalence.curves import Variables
from calibration.comparison.equivalence.gaps import Verdict
from calibration.comparison.equivalence.verdict import Comparison, check_levels, compare
from calibration.comparison.references import mean_fields
from calibration.comparison.references.effective_ode import (
    EffectiveOde,
    effective_ode,
    given_values,
    rate_parameters,
)
from calibration.comparison.references.network_odes import CLOSURES, network_ode
from epimodels import InputError, Ode, Setup, UndefinedError
from epimodels.display.notebook import card
from epimodels.engines.base import Engine, check_run
from epimodels.execution.ensemble import run_prepared
from epimodels.support import progress
from epimodels.support.arguments import checked_seed, whole_number
from epimodels.support.errors import check_known
from epimodels.translation import marked, tr

REFERENCES = {
    "mass_action": marked("the classic ODE"),
    "stages": marked("the ODE with durations as stages"),
    "degree": marked("the degree-based ODE (Moreno)"),
    "pairwise": marked("the pairwise ODE"),
}
_SMALLEST_SHARE = 0.1
_SETTLE_LIMIT = 50  # times the first number of runs
_MOST_PLACES_TO_FIT = 20


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Evidence):
    """Whether agents follow the ODE, and the causes of any gap.

    Get one from `diagnose`. It walks from the agents to the ODE by one change at a time, and skips
    those that change nothing. Each change removes a cause, in this order:

    - `step` takes the default step, and no `single_jump`. In a space, or with traits or detection,
      it takes twice as many steps, and at least 16 a day.
    - `tracing` removes detection, tracing and ring vaccination.
    - `traits` gives each agent the mean of every rate.
    - `contact_structure` puts mixing in place of the space. For groups, it keeps the numbers of
      contacts and removes their clustering.
    - `durations` puts the ODE's stays in place of counted ones.
    - `noise` sets any white noise and drift to 0.
    - `small_numbers` lets the population grow without limit.

    If the reference is another model, with another R0 or final size, that gap is named `model`.

    Attributes:
        stops: The agents as given, then each step of the walk, with its `cause` and `change`. It is
            empty if there is no gap to explain.
        shares: A DataFrame of each cause's `share` of the gap, largest first, with the `low` and
            `high` of its 95% interval. Shares add up to 1, can be negative, and depend on the order
            of the walk.
        extinction: The runs that `died` out and their `share`, beside the chance in `theory`. It is
            None where there is no outbreak to die out.
        alternatives: If there is a gap, a `Comparison` with each other reference that suits the
            runs, by its name.
        effective: The `EffectiveOde` fitted to the runs that took off. It is None if none was
            fitted.
    """

    alternatives: dict[str, Comparison]
    effective: EffectiveOde | None

    def __repr__(self) -> str:
        return f"{self.headline}\n{self.explanation}"

    def _repr_html_(self) -> str:
        return card(self.headline, self.explanation, self.plot, self.comparison.gaps, self.shares)

    @property
    def verdict(self) -> Verdict:
        """The verdict of `comparison`, which is `agree`, `differ` or `undecided`."""
        return self.comparison.verdict

    @property
    def causes(self) -> list[str]:
        """The causes that have a tenth of the gap or more and surely some, largest first.

        The list is empty when the verdict is `agree`. When it is `differ`, the largest share always
        counts.
        """
        shares = self.shares
        matters = (shares["share"] >= _SMALLEST_SHARE) & (shares["low"] > 0)
        matters.iloc[:1] |= self.verdict == "differ"
        return list(shares.index[matters])

    @property
    def headline(self) -> str:
        """The verdict and its main reason, in one sentence."""
        causes = self.causes
        told = wording.headline(self.comparison)
        if self.verdict != "differ" or not causes:
            return told
        leading = self.leading_causes
        mainly = tr(", mainly") * (len(causes) > len(leading))
        why = tr(", and because ").join(reasons.because(self, cause) for cause in leading)
        return tr("{verdict}{mainly} because {why}.", verdict=told[:-1], mainly=mainly, why=why)

    @property
    def leading_causes(self) -> list[str]:
        """The first cause, and the second too if the runs cannot tell which is the larger."""
        causes, shares = self.causes, self.shares
        is_tied = len(causes) > 1 and shares["high"][causes[1]] >= shares["low"][causes[0]]
        return causes[: 1 + is_tied]

    @property
    def reason(self) -> str:
        """The leading causes in plain words; empty if there is none."""
        if not self.causes:
            return ""
        doubt = tr("There is a real gap, though it may be within the tolerance. ")
        told = " ".join(reasons.reason(self, cause) for cause in self.leading_causes)
        if len(self.causes) > 1:
            shares = (
                f"{tr(reasons.NAMES[cause]).lower()} ({wording.percent(share)})"
                for cause, share in self.shares["share"][self.causes].items()
            )
            told += tr(
                " The causes, with their shares of the gap, are: {causes}.",
                causes="; ".join(shares),
            )
        return doubt * (self.verdict == "undecided") + told

    @property
    def explanation(self) -> str:
        """The reason, then the evidence."""
        return f"{self.reason} {self.comparison.explanation}".strip()

    def plot(self, *arguments: Any, **keywords: Any) -> Any:
        """Draw the runs' mean and middle 95%, with the reference dashed.

        Args:
            *arguments: As in `Comparison.plot`, the curves to draw.
            **keywords: As in `Comparison.plot`, `variables` and `ax`.

        Returns:
            The axes.
        """
        return self.comparison.plot(*arguments, **keywords)


@mean_fields.ode_as_reference()
def diagnose(
    setup: Setup,
    engine: Engine | None = None,
    *,
    replicates: int | None = None,
    seed: int = 0,
    reference: str | Setup = "mass_action",
    tolerance: float = 0.05,
    variables: Variables = None,
    settle: bool | int = False,
    effective: Iterable[str] | None = None,
    ode: Ode | None = None,
) -> Diagnosis:
    """Run a setup as agents and as an ODE; if they do not agree, find out why.

    Args:
        setup: The model with its values and its span.
        engine: The engine to set against the ODE. None takes well-mixed agents.
        replicates: The number of runs. None takes from 20 to 400 as the size allows, and down to 8
            for runs that each take many seconds.
        seed: A whole number that fixes all random draws.
        reference: Which ODE to compare with. `"mass_action"` is well mixed, and its fixed, uniform
            and tabulated stays become exponential with the same mean; for groups, it has the
            contact matrices that they imply. `"stages"` is the same with the nearest Erlang stages.
            `"degree"` and `"pairwise"` are those of `network_ode`. Or give the `Setup` of another
            model.
        tolerance: The largest gap that counts as agreement, as a share of the reference's peak. A
            peak under 10 people counts as 10.
        variables: The compartments or flows to compare. For two different models, map each name of
            the reference to the names in the runs that add up to it, as in
            `{"I": ["mild", "severe"]}`. None takes the hosts' compartments that both have.
        settle: The most replicates to run while the verdict is undecided. True is 50 times the
            first number, and False adds none.
        effective: The parameters with which to fit the nearest ODE to the runs; an empty list fits
            none. None takes the rates of infection and its stages, if there is a gap and at most 20
            places.
        ode: The ODE engine, with its solver settings. None takes `Ode()`.

    Returns:
        A `Diagnosis`, with the verdict, the causes, the extinctions, other references and the
        nearest ODE.

    Example:
        >>> import calibration
        >>> from epimodels import Setup, catalogue
        >>> setup = Setup(catalogue.sir, {"beta": 0.4, "gamma": 0.2}, {"S": 199, "I": 1}, days=40)
        >>> found = calibration.diagnose(setup, replicates=100, seed=1, effective=[])
        >>> found.verdict, found.causes
        ('differ', ['small_numbers'])
    """
    engine, ode = engine or Agents(), ode or Ode()
    setup = check_run(setup, engine)
    if mean_fields.is_ode(engine):
        raise InputError(
            "this engine is the ODE itself. Give one to set against the ODE, such as Agents(), or "
            "a Hybrid with agents or a threshold."
        )
    check_levels(tolerance)
    if replicates is None:
        replicates = run_budget.usual_replicates(setup, engine)
    replicates = whole_number("replicates", replicates, minimum=2 if engine.is_random else 1)
    seed = checked_seed(seed)
    most = _SETTLE_LIMIT * replicates if settle is True else whole_number("settle", settle or 1)
    mixed = _mixed(setup, engine, reference)
    target = _target(mixed, reference)
    if effective is not None:
        effective = list(given_values(target or mixed, effective))

    def solved(name: str | Setup) -> xr.Dataset:
        if (own := _target(mixed, name)) is not None:
            # Travel in whole people makes the ODE random too.
            return epimodels.run(own, ode, replicates=replicates, seed=(seed + 1) % 2**63)
        return network_ode(setup, mean_fields.space_of(engine), str(name))  # type: ignore[arg-type]

    def attempt(count: int, confidence: float) -> Comparison:
        runs = run_prepared(setup, engine, engine.prepare(setup), count, seed, may_use_disk=True)
        return compare(runs, curve, tolerance=tolerance, variables=variables, confidence=confidence)

    curve = solved(reference)
    found = run_budget.settled(attempt, replicates, most) if settle else attempt(replicates, 0.95)
    way = Ablation(found, setup, engine, mixed, target, isinstance(reference, Setup), ode, seed)
    is_off = found.verdict != "agree" and found.beyond_chance
    stops = way.stops() if is_off else []

    alternatives = {}
    for name in _others(setup, engine, reference) if is_off else ():
        progress.announce(f"Trying {REFERENCES[name]}")
        try:
            other = solved(name)
        except UndefinedError:
            continue
        other = _like_reference(other, found) if way.is_foreign else other
        alternatives[name] = compare(found.runs, other, tolerance=tolerance, variables=variables)
    if effective is None:
        is_wanted = is_off and len(setup.places) <= _MOST_PLACES_TO_FIT
        effective = rate_parameters(target or mixed) if is_wanted else []
    fitted = None
    if effective:
        fitted = effective_ode(
            target or mixed,
            _took_off(found),
            effective,
            tolerance=tolerance,
            variables=variables,
            ode=ode,
        )
    extinction = count_extinctions(found, mixed)
    return Diagnosis(way, stops, ablation.shares(found, stops), extinction, alternatives, fitted)


def _mixed(setup: Setup, engine: Engine, reference: str | Setup) -> Setup:
    """A rate per contact says little of a mixed crowd, so another model's R0 stands in for it."""
    mixed = mean_fields.well_mixed(setup, engine)
    if not (isinstance(reference, Setup) and engine.mixing == "per_contact"):
        return mixed
    crowd = mean_fields.with_contacts(mixed, 1, over="N")
    ours, theirs = mean_fields.both_r0(crowd, reference) or (0, 0)
    scales = ours > 0 and len(setup.model.populations) == 1
    return mean_fields.with_contacts(crowd, theirs / ours) if scales else mixed


def _target(mixed: Setup, reference: str | Setup) -> Setup | None:
    if isinstance(reference, Setup):
        return reference
    check_known("reference", reference, REFERENCES)
    if reference in CLOSURES:
        return None
    return mixed if reference == "stages" else mean_fields.exponential(mixed)


def _others(setup: Setup, engine: Engine, reference: str | Setup) -> list[str]:
    names = ["stages"] if mean_fields.timed_compartments(setup) else []
    if isinstance(mean_fields.space_of(engine), Network):
        names += CLOSURES
    return [name for name in names if name != reference]


def _like_reference(result: xr.Dataset, found: Comparison) -> xr.Dataset:
    """A result of the agents' own model, summed into the variables of another's."""
    sums = found.pairing.sums
    summed = {
        name: result[parts].to_dataarray().sum("variable").drop_attrs()
        for name, parts in sums.items()
    }
    marked = {name: x.assign_attrs(found.reference[name].attrs) for name, x in summed.items()}
    return result.drop_vars({part for parts in sums.values() for part in parts}).assign(marked)


def _took_off(found: Comparison) -> xr.Dataset:
    """No ODE is the mean of outbreaks and failures, unless failure is the rule."""
    alive = ~found.died_out
    return (
        found.runs.isel(replicate=alive) if alive.sum() >= max(2, len(alive) / 20) else found.runs
    )
