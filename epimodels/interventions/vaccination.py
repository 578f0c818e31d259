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
    """Give one dose each to people in `source`, and move those in whom it takes to `target`.

    Results gain the flow `vaccination` and the tally `doses`.

    Args:
        source: One compartment or several; by default, the susceptible hosts.
        target: By default a compartment `V`, which is added if the model has none.
        rate: Per undosed person per day.
        doses: Or so many a day in all, shared among the undosed of every place and stratum.
        stock: The most doses to give.
        efficacy: The share in whom it takes. The rest stay in `source`.
        delay: Days, or a duration, from the dose until it takes; one can be infected meanwhile.
        priority: Which agents go first: an order that the space knows, such as `"degree"`, or a
            score for each agent. Other engines cannot tell people apart, and dose at random.
        revaccinate: Dose those who come back to `source` again, as after their immunity wanes.
        ring: Dose only those whom a `Tracing` has found.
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
    """Move a `share` of `source` to `target` at once, on the morning of `start`.

    The ends default as in `Vaccination`. With `every`, it repeats after so many days. Results
    gain the flow `pulse`.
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
