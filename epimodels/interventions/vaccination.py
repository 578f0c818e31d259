"""Vaccination and pulses, which move people from one compartment to another."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from epimodels.expansion.discontinuities import NEVER, Impulse, Switch
from epimodels.expansion.draft import Draft
from epimodels.expansion.plan import Campaign
from epimodels.expansion.values import Value
from epimodels.interventions.base import Intervention
from epimodels.interventions.dose_records import Vaccine, dose_mark
from epimodels.language.dwell_times import Duration, Fixed
from epimodels.language.flows import Dose, Flow, Infection, Rate
from epimodels.support.arguments import check_type, each_of
from epimodels.support.errors import InputError, listed, within

_ADDED = "V"


@dataclass(frozen=True)
class Transfer(Intervention):
    """What moves people from one or more compartments to another."""

    source: str | Sequence[str] | None = None
    target: str = _ADDED

    def sources(self, draft: Draft) -> list[str]:
        model = draft.declared
        if self.source is not None:
            if not (named := list(dict.fromkeys(each_of(self.source)))):
                raise InputError("`source` is empty. Name a compartment, or remove it.")
            return named
        found = {f.ends[0]: 0 for f in model.disease.infections if f.source in model.hosts}
        if len(found) != 1:
            raise InputError(
                f"say whom to vaccinate, with `source`: {listed(found or model.parts)}."
            )
        return list(found)

    def _add_flows(self, draft: Draft, name: str, rate: str, campaign: int) -> None:
        """One from each source. With several, `name` is their sum."""
        sources, mark = self.sources(draft), ""
        for compartment in (*sources, self.target):
            draft.parts(compartment)
        homes = {draft.model.population_of(end) for end in (*sources, self.target)}
        if self.target in sources or len(homes) > 1:
            raise InputError("its source and target must be two compartments of one population.")
        if len(sources) > 1:
            draft.tally(name, mark := f"#all_{name}#")
        for source in sources:
            own = draft.unused(f"{name}_from_{source}") + mark if mark else name
            label = f"{own}{dose_mark(campaign)}#{source}>{self.target}"
            draft.add_flows(Dose(source, self.target, rate, name=label).changed(campaign=campaign))


def add_vaccinated(draft: Draft, transfers: Mapping[str, Transfer]) -> None:
    """Add `V` if a transfer leads there and the model has none. It dies as its sources do."""
    model, sources = draft.declared, set()
    if _ADDED in model.parts:
        return
    for name, transfer in transfers.items():
        if transfer.target == _ADDED:
            with within(name):
                if draft.unused(_ADDED) != _ADDED or _ADDED in draft.values:
                    raise InputError("the name V is taken. Give a compartment as the `target`.")
                sources |= {s for s in transfer.sources(draft) if s != _ADDED and draft.parts(s)}
    if not sources:
        return

    def deaths(source: str) -> list[Flow]:
        exits = [f for f in model.flows if f.source == source and not isinstance(f, Infection)]
        return [flow for flow in exits if flow.target in (None, *model.dead)]

    # The ill may die of their illness too, and the vaccinated do not.
    alike = sorted(sources & model.disease.susceptible or sources - {*model.infected} or sources)
    if len({frozenset((f.target, f.rate) for f in deaths(source)) for source in alike}) > 1:
        raise InputError(
            f"V would die as its sources do, but {listed(alike)} differ in that. "
            "Declare V in the model, with its deaths."
        )
    draft.add_compartment(_ADDED, like=alike[0])
    for flow in sorted(deaths(alike[0]), key=lambda flow: flow.name):
        name = draft.unused(f"V_to_{flow.target}" if flow.target else "V_deaths")
        draft.add_flows(flow.changed(source=_ADDED, name=name))


@dataclass(frozen=True)
class Vaccination(Transfer):
    """A campaign that gives people one dose each, at a rate or at so many doses a day.

    Give either `rate` or `doses`. A dose is remembered through infection, recovery and waning.
    Results gain `doses`, the doses given each day, and `vaccination`, the people in whom one took.

    Args:
        source: The compartment, or a list of several, whose people are dosed. With None, it is the
            susceptible hosts.
        target: The compartment that they enter. `V` is added if the model has none, and dies as its
            source does. Any other must be the model's own.
        rate: The doses per undosed person per day. It is a number, an expression, or a mapping by
            place or stratum.
        doses: The doses a day in all, as a number or an expression. They are shared among the
            undosed of every place and stratum.
        stock: The most doses to give in all places and strata, as a number or an expression. With
            None, there is no limit.
        efficacy: The share of doses that take, from 0 to 1, in the same forms as `rate`. Those in
            whom one fails stay in `source`, and can be infected.
        delay: The days from a dose until it takes, as a number, an expression or a duration. People
            can be infected meanwhile, and leaving `source` cancels the dose.
        priority: Which agents in a space go first. It is `"random"`; `"degree"` or `"neighbours"`
            on a network; `"oldest"` or `"youngest"` in a town; or a column's name or an array with
            a score for each agent, highest first. Other engines cannot tell people apart, and
            ignore it.
        revaccinate: Forget a person's dose when they leave `source`, so that those who come back,
            as after waning, are dosed again.
        ring: Dose only those whom a `Tracing` has ever found.
        start: The day, date or expression from whose morning it acts.
        end: The day, date or expression on whose morning it stops. With None, it has no end.
        lasts: Its length in days, as a number or an expression. With None, it has no limit.
        when: A condition that turns it on, such as `"I > 100"`, checked each morning by place.
        until: With `when`, a condition that turns it off, such as `"infection < 5"`.
        places: The names of the places where it acts. With None, it acts in all.
        strata: The names of the strata on which it acts. With None, it acts on all.
        area: In a town, the named part of the map where it acts. With None, it is the whole.

    Example:
        >>> from epimodels import Vaccination, catalogue, solve
        >>> plan = [Vaccination(doses=20, stock=200, efficacy=0.9, start=5)]
        >>> result = solve(catalogue.sir, {}, {"S": 990, "I": 10}, days=60, interventions=plan)
        >>> round(result.doses.sum().item())
        200
    """

    _: KW_ONLY
    rate: Value | None = None
    doses: Rate | None = None
    stock: Rate | None = None
    efficacy: Value = 1
    delay: Rate | Duration = 0
    priority: str | Sequence[float] | np.ndarray = "random"
    revaccinate: bool = False
    ring: bool = False

    turn: ClassVar[int] = 0

    def apply(self, draft: Draft) -> Vaccine:
        if (self.rate is None) == (self.doses is None):
            raise InputError("give either a `rate` per person or a number of `doses` a day.")
        for flag in "revaccinate", "ring":
            check_type(flag, getattr(self, flag), bool, "true or false")
        gate, sources = self._gate(draft), self.sources(draft)
        number = draft.add_campaign(self._campaign(draft, gate)._replace(ring=self.ring))
        pace = gate if self.rate is None else f"{gate} * {self._value(draft, 'rate')}"
        takes = None if self._is(self.efficacy, 1) else self._value(draft, "efficacy", 1, rest=1)
        delay = None
        if not self._is(self.delay, 0):
            delay = self.delay if isinstance(self.delay, Duration) else Fixed(self.delay)
            if delay.mean is None:
                raise InputError("its delay needs a number of days, as in Erlang(2, mean=14).")
        for source in sources:
            draft.parts(source, hosts_only=True)
            if (takes or delay) and source in dict(draft.model.durations):
                raise InputError(f"{source} has a duration, so it takes no efficacy or delay.")
        self._add_flows(draft, draft.unused("vaccination"), pace, number)
        draft.tally(draft.unused("doses"), dose_mark(number))
        return Vaccine(number, frozenset(sources), takes, delay, self.revaccinate)

    @staticmethod
    def _is(value: object, number: float) -> bool:
        return isinstance(value, numbers.Real) and value == number

    def _campaign(self, draft: Draft, gate: str) -> Campaign:
        doses = None if self.doses is None else self._value(draft, "doses")
        stock = None if self.stock is None else self._value(draft, "stock")
        if any(
            isinstance(limit, Mapping | list | np.ndarray) for limit in (self.doses, self.stock)
        ):
            raise InputError("doses and stock are totals. Give each place or stratum a campaign.")
        if isinstance(self.priority, str):
            order = None if self.priority == "random" else self.priority
            return Campaign(gate, doses, stock, order, None)
        try:
            scores = np.asarray(self.priority, float)
        except (TypeError, ValueError):
            scores = np.asarray(np.nan)
        if scores.ndim != 1 or np.isnan(scores).any():
            raise InputError("priority must name an order, or hold one score for each agent.")
        return Campaign(gate, doses, stock, None, draft.values.keep(scores))


@dataclass(frozen=True)
class Pulse(Transfer):
    """An intervention that moves a share of people at once, as a day of mass vaccination does.

    It acts on the morning of `start`. It takes its share of everyone in `source`, dosed or not, and
    is no dose itself. Results gain the flow `pulse`.

    Args:
        source: The compartment, or a list of several, that people leave. With None, it is the
            susceptible hosts.
        target: The compartment that they enter. `V` is added if the model has none, and dies as its
            source does. Any other must be the model's own.
        share: The share who move, from 0 to 1. It is a number, an expression, or a mapping by place
            or stratum.
        every: The days between pulses, as a number of 1 or more; not an expression. With None, it
            does not repeat.
        start: The day, date or expression from whose morning it acts.
        end: The day, date or expression on whose morning it stops. With None, it has no end.
        lasts: Its length in days, as a number or an expression. With None, it has no limit.
        when: A condition that turns it on, such as `"I > 100"`, checked each morning by place.
        until: With `when`, a condition that turns it off, such as `"infection < 5"`.
        places: The names of the places where it acts. With None, it acts in all.
        strata: The names of the strata on which it acts. With None, it acts on all.
        area: In a town, the named part of the map where it acts. With None, it is the whole.
    """

    _: KW_ONLY
    share: Value
    every: float | None = None

    turn: ClassVar[int] = 1

    @property
    def _is_instant(self) -> bool:
        return self.every is None

    def apply(self, draft: Draft) -> None:
        every = self.every
        if every is not None and not (isinstance(every, numbers.Real) and 1 <= every < NEVER):
            raise InputError(f"every must be a number of days, 1 or more; not {every!r}.")
        self._note_fractions(draft, every or 0)
        (start, end, mask), values = self._window(draft), draft.values
        now = values.hidden(Impulse.on(start, every=every, last_day=values.last_day))
        over = values.hidden(Switch.on(end))
        share = values.hidden(f"{mask} * {now} * ({over} < 1) * {self._value(draft, 'share', 1)}")
        # One campaign deals all pulses, and so from the same counts.
        among = self.target in draft.model.hosts, self.area
        if among not in draft.pulses:
            campaign = Campaign(mask, None, None, None, None, at_once=True)
            draft.pulses[among] = draft.add_campaign(campaign)
        self._add_flows(draft, draft.unused("pulse"), share, draft.pulses[among])
