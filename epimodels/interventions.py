"""Interventions, declared once for every engine. Each rewrites the model or its values."""

import abc
import datetime
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from epimodels import series
from epimodels.durations import Duration, Fixed
from epimodels.errors import InputError, listed, unknown, within
from epimodels.expansion import Draft, dose
from epimodels.expressions import parse
from epimodels.flows import Death, Dose, Due, Flow, Infection, Rate
from epimodels.model import Parameter
from epimodels.plan import Campaign, Trigger
from epimodels.system import base_key
from epimodels.timing import NEVER, Impulse, Switch
from epimodels.values import Value

Day = float | str | datetime.date
Names = str | Iterable[object]


def _each(names: Any) -> list[Any]:
    return [names] if isinstance(names, str | numbers.Real) else list(names)


@dataclass(frozen=True, kw_only=True)
class Intervention(abc.ABC):
    """When and where. Any number may be an expression over parameters, and so be fitted.

    Args:
        start: A day or a date. The intervention acts from that morning.
        end: The morning on which it stops.
        lasts: Or its length, in days.
        when: Wait for this to hold, as in `"I > 100"`. It is checked each morning in each place,
            and may name the flows of the day just ended. After a stop it can hold anew.
        until: With `when`: stop once this holds.
        places: Where it acts; everywhere by default.
        strata: On whom; all by default.
        area: In a town, the name of the part of its map where it acts.
    """

    start: Day = 0
    end: Day | None = None
    lasts: Rate | None = None
    when: str | None = None
    until: str | None = None
    places: Names | None = None
    strata: Names | None = None
    area: str | None = None

    # Those that add compartments go first, so that the others reach these too.
    turn: ClassVar[int] = 2

    @abc.abstractmethod
    def apply(self, draft: Draft) -> None: ...

    def _value(self, draft: Draft, key: str, most: float = np.inf, rest: float = 0) -> str:
        """The name of a value that holds one of the fields."""
        value = getattr(self, key)
        with within(key):
            name = draft.values.hidden(value, rest)
        draft.limits[name] = Parameter(meaning=f"{type(self).__name__}'s {key}", range=(0, most))
        return name

    def _day(self, draft: Draft, key: str) -> str:
        day = getattr(self, key)
        with within(key):
            if series.is_date(day):
                day = series.day_of(day, draft.values.first_date)
            name = draft.values.hidden(day)
        draft.steady[name] = f"{type(self).__name__}'s {key}"
        return name

    def _window(self, draft: Draft) -> tuple[str, str, str]:
        """Values for the day it begins, the day it ends, and 1 wherever it applies."""
        values = draft.values
        if self.until is not None and self.when is None:
            raise InputError("`until` needs `when`. To stop on a given day, use `end`.")
        start = self._day(draft, "start")
        end = values.keep(NEVER) if self.end is None else self._day(draft, "end")
        if np.any(values.numbers.get(start, -np.inf) >= values.numbers.get(end, np.inf)):
            raise InputError(f"its end, {self.end}, must come after its start, {self.start}.")
        lasts = None if self.lasts is None else self._value(draft, "lasts")
        if self.when is not None:
            since, until = values.keep(NEVER), None if self.until is None else parse(self.until)
            trigger = Trigger(since, parse(self.when), until, start, lasts)
            draft.plan = draft.plan._replace(triggers=(*draft.plan.triggers, trigger))
            start = since
        elif lasts:
            end = values.hidden(f"min({end}, {start} + {lasts})")
        return start, end, self._mask(draft)

    def _mask(self, draft: Draft) -> str:
        mask = np.ones(())
        for key, group, shape in (
            ("places", draft.values.region, (-1, 1)),
            ("strata", draft.values.strata, (1, -1)),
        ):
            if (chosen := getattr(self, key)) is not None:
                if group is None:
                    raise InputError(f"it names {key}, but the run has none.")
                positions = [group.index(name) for name in _each(chosen)]
                mask = mask * np.isin(np.arange(len(group.names)), positions).reshape(shape)
        name = draft.values.keep(mask)
        if self.area is not None:
            draft.plan = draft.plan._replace(areas=(*draft.plan.areas, (name, str(self.area))))
        return name

    def _gate(self, draft: Draft, window: tuple[str, str, str] | None = None) -> str:
        """A value that is 1 where and when it acts, and otherwise 0."""
        start, end, mask = window or self._window(draft)
        begun, over = (draft.values.hidden(Switch.on(day)) for day in (start, end))
        return draft.values.hidden(f"{mask} * {begun} * (1 - {over})")


@dataclass(frozen=True)
class Change(Intervention):
    """Set a parameter `to` another value, or multiply it by a `factor`."""

    parameter: str
    _: KW_ONLY
    to: Value | None = None
    factor: Value | None = None

    def apply(self, draft: Draft) -> None:
        values, name = draft.values, self.parameter
        if (self.to is None) == (self.factor is None):
            raise InputError("give either `to` or `factor`.")
        if name not in values or name.startswith("_"):
            known = filter(str.isidentifier, [*values.numbers, *values.formulas])
            raise unknown("parameter", name, [n for n in known if not n.startswith("_")])
        # The user's own value keeps a name of its own, under which a fit can set it.
        before = values.new_name() if base_key(name) in values else base_key(name)
        store: dict[str, Any] = values.numbers if name in values.numbers else values.formulas
        store[before] = store.pop(name)
        draft.changed.append(name)
        if self.factor is None:
            with within("to"):
                after = values.hidden(self.to, rest=before)
        else:
            after = f"{before} * {self._value(draft, 'factor', rest=1)}"
        gate = self._gate(draft)
        values.add(name, f"(1 - {gate}) * {before} + {gate} * {after}")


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
        if any(np.ndim(limit) or isinstance(limit, Mapping) for limit in (self.doses, self.stock)):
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


@dataclass(frozen=True)
class Quarantine(Intervention):
    """A `share` of those who enter these compartments neither infect nor move until they leave.

    That holds for day 0's cases too. They still count in their compartment; results gain the
    tally `quarantined`, of those who enter quarantine after day 0.
    """

    compartments: Names
    _: KW_ONLY
    share: Value

    turn: ClassVar[int] = 1

    def apply(self, draft: Draft) -> None:
        named = dict.fromkeys(_each(self.compartments))
        parts = [part for name in named for part in draft.parts(name, hosts_only=True)]
        parts = [part for part in parts if part not in draft.model.staying]
        if set(parts).isdisjoint(draft.model.infected):
            raise InputError(f"nobody in {listed(named)} infects. Name a compartment from a `by`.")
        start, end, mask = window = self._window(draft)
        share, tally = self._value(draft, "share", most=1), draft.unused("quarantined")
        now = draft.values.hidden(f"{share} * {self._gate(draft, window)}")
        at_first = draft.values.hidden(f"{share} * {mask} * ({start} <= 0) * ({end} > 0)")
        twins = {part: draft.add_part(part, tally, infects=False) for part in parts}
        for part, twin in twins.items():
            if duration := dict(draft.model.durations).get(part):
                draft.set_duration(twin, duration)
        draft.model = draft.model.changed(staying=(*draft.model.staying, *twins.values()))
        seeded = tuple((part, twin, at_first) for part, twin in twins.items())
        draft.plan = draft.plan._replace(seeded=draft.plan.seeded + seeded)
        mark = f"#into_{tally}#"

        def diverted(flow: Flow) -> list[Flow]:
            if flow.target is None or flow.target not in twins or flow.source in twins:
                return [flow]
            if flow.source in twins.values():
                return [flow.changed(target=twins[flow.target])]
            free, held = (parse(f"({flow.rate}) * {x}") for x in (f"(1 - {now})", now))
            into = flow.changed(target=twins[flow.target], rate=held, name=flow.name + mark)
            return [flow.changed(rate=free), into]

        draft.rewrite_flows(diverted)
        draft.tally(tally, mark)


@dataclass(frozen=True, kw_only=True)
class VectorControl(Intervention):
    """Kill vectors, at these rates per day. Results gain a flow such as `A_killed` for each.

    Adults are the vectors that can be infected, and all that they become; the rest are larvae.
    """

    larvae: Value | None = None
    adults: Value | None = None

    def apply(self, draft: Draft) -> None:
        model = draft.model
        vectors = [name for name in model.parts if name not in (*model.hosts, *model.dead)]
        if not vectors:
            raise InputError(f"'{model.name}' has no vectors to control.")
        if self.larvae is None and self.adults is None:
            raise InputError("give a death rate for `larvae`, for `adults`, or for both.")
        adults = {flow.source for flow in model.flows if isinstance(flow, Infection)}
        for _ in vectors:
            adults |= {f.target for f in model.flows if f.source and f.source in adults}
        gate = self._gate(draft)
        for key, is_adult in ("larvae", False), ("adults", True):
            if getattr(self, key) is None:
                continue
            stage = [name for name in vectors if (name in adults) == is_adult]
            if not stage:
                raise InputError(f"'{model.name}' has no compartment of {key}. Remove `{key}`.")
            rate = f"{gate} * {self._value(draft, key)}"
            for name in stage:
                draft.add_flows(Death(name, rate, name=draft.unused(f"{name}_killed")))
