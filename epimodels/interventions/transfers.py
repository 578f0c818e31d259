"""Vaccination and pulses, which move people from one compartment to another."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from epimodels.durations import Duration, Fixed
from epimodels.errors import InputError, listed
from epimodels.expansion import Draft, dose
from epimodels.flows import Death, Dose, Due, Infection, Rate
from epimodels.interventions.base import Intervention
from epimodels.plan import Campaign
from epimodels.timing import NEVER, Impulse
from epimodels.values import Value


def _susceptible(draft: Draft) -> str:
    model = draft.model
    sources = [f.source for f in model.flows if isinstance(f, Infection) and f.source]
    found = dict.fromkeys(model.visible(name) for name in sources if name in model.hosts)
    if len(found) != 1:
        raise InputError(f"say whom to vaccinate, with `source`: {listed(found or model.parts)}.")
    return next(iter(found))


def _ends(draft: Draft, source: str | None, target: str) -> str:
    """Check a transfer's ends and return its source. A missing `V` is added, with its deaths."""
    source = _susceptible(draft) if source is None else source
    draft.parts(source)
    if target == "V" and target not in draft.model.parts:
        if draft.unused(target) != target or target in draft.values:
            raise InputError("the name V is taken. Give a compartment as the `target`.")
        draft.add_compartment(target, like=source)
        for flow in draft.model.flows:
            if flow.source == source and flow.target is None:
                draft.add_flows(Death(target, flow.rate, name=draft.unused("V_deaths")))
    draft.parts(target)
    if source == target or draft.model.population_of(source) != draft.model.population_of(target):
        raise InputError("its source and target must be two compartments of one population.")
    return source


def _add_campaign(draft: Draft, campaign: Campaign) -> int:
    draft.plan = draft.plan._replace(campaigns=(*draft.plan.campaigns, campaign))
    return len(draft.plan.campaigns) - 1


@dataclass(frozen=True)
class Vaccination(Intervention):
    """Give one dose each to people in `source`, and move those in whom it takes to `target`.

    Results gain the flow `vaccination` and the tally `doses`.

    Args:
        source: By default, the susceptible hosts.
        target: By default a compartment `V`, which is added if the model has none.
        rate: Per undosed person per day.
        doses: Or so many a day in all, shared among the undosed of every place and stratum.
        stock: The most doses to give.
        efficacy: The share in whom it takes. The rest stay in `source`.
        delay: Days, or a duration, from the dose until it takes; one can be infected meanwhile.
        priority: Which agents go first: an order that the space knows, such as `"degree"`, or a
            score for each agent. Other engines cannot tell people apart, and dose at random.
    """

    source: str | None = None
    target: str = "V"
    _: KW_ONLY
    rate: Value | None = None
    doses: Rate | None = None
    stock: Rate | None = None
    efficacy: Value = 1
    delay: Rate | Duration = 0
    priority: str | Sequence[float] | np.ndarray = "random"

    turn: ClassVar[int] = 0

    def apply(self, draft: Draft) -> None:
        if (self.rate is None) == (self.doses is None):
            raise InputError("give either a `rate` per person or a number of `doses` a day.")
        source = _ends(draft, self.source, self.target)
        draft.parts(source, hosts_only=True)
        gate, name = self._gate(draft), draft.unused("vaccination")
        number = _add_campaign(draft, self._campaign(draft, gate))
        pace = gate if self.rate is None else f"{gate} * {self._value(draft, 'rate')}"
        takes = self._value(draft, "efficacy", most=1, rest=1)
        if self._is(self.delay, 0):
            flows = [dose(source, self.target, f"{pace} * {takes}", name, number)]
        else:
            waiting = self._twin(draft, source, f"dosed{number}")
            delay = self.delay if isinstance(self.delay, Duration) else Fixed(self.delay)
            if delay.mean is None:
                raise InputError("its delay needs a number of days, as in Erlang(2, mean=14).")
            draft.add_flows(Due(waiting, self.target, f"1 / ({delay.mean})", name=name))
            draft.set_duration(waiting, delay)
            flows = [dose(source, waiting, f"{pace} * {takes}", "", number)]
        if not self._is(self.efficacy, 1):
            failed = self._twin(draft, source, f"unprotected{number}")
            flows.append(dose(source, failed, f"{pace} * (1 - {takes})", "", number))
        draft.add_flows(*flows)
        draft.tally(draft.unused("doses"), f"#c{number}c")

    @staticmethod
    def _is(value: object, number: float) -> bool:
        return isinstance(value, numbers.Real) and value == number

    @staticmethod
    def _twin(draft: Draft, source: str, label: str) -> str:
        if source in dict(draft.model.durations):
            raise InputError(f"{source} has a duration, so it takes no efficacy or delay.")
        return draft.add_part(source, label, exits=lambda flow: not isinstance(flow, Dose))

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
class Pulse(Intervention):
    """Move a `share` of `source` to `target` at once, on the morning of `start`.

    The ends default as in `Vaccination`. With `every`, it repeats after so many days. Results
    gain the flow `pulse`.
    """

    source: str | None = None
    target: str = "V"
    _: KW_ONLY
    share: Value
    every: float | None = None

    def apply(self, draft: Draft) -> None:
        every = self.every
        if every is not None and not (isinstance(every, numbers.Real) and 1 <= every < NEVER):
            raise InputError(f"every must be a number of days, 1 or more; not {every!r}.")
        source, name = _ends(draft, self.source, self.target), draft.unused("pulse")
        start, end, mask = self._window(draft)
        spike = draft.values.hidden(Impulse.on(start, every=every))
        hazard = f"-log(max(1 - {self._value(draft, 'share', most=1)}, 1e-12))"
        rate = draft.values.hidden(f"{mask} * {spike} * (t < {end}) * {hazard}")
        number = _add_campaign(draft, Campaign(mask, None, None, None, None))
        draft.add_flows(*(dose(p, self.target, rate, name, number) for p in draft.parts(source)))
