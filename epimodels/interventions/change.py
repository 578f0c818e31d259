"""Another value for a parameter."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from epimodels.expansion.draft import Draft
from epimodels.expansion.values import REST, Value, Values, base_key
from epimodels.interventions.base import Intervention
from epimodels.language import series
from epimodels.support.errors import InputError, unknown, warn, within
from epimodels.translation import tr


class Changing(NamedTuple):
    """A change as names of values."""

    parameter: str
    sets: bool  # or multiplies
    value: str
    gate: str
    start: str
    day: float | None  # of the start, if nothing can move it
    mask: np.ndarray


@dataclass(frozen=True)
class Change(Intervention):
    """An intervention that sets or scales a parameter, as a lockdown or masks do.

    Give either `to` or `factor`. Changes of one parameter apply in the order in which they began,
    so the last `to` to begin wins, and only factors that began with it or later multiply it.

    Args:
        parameter: The name of the parameter, which may be a contact layer or one of travel.
        to: Its new value, as a number, an expression, or a mapping by place or stratum. Those that
            a mapping leaves out keep their value.
        factor: What to multiply it by, 0 or more, in the same forms.
        start: The day, date or expression from whose morning it acts.
        end: The day, date or expression on whose morning it stops. With None, it has no end.
        lasts: Its length in days, as a number or an expression. With None, it has no limit.
        when: A condition that turns it on, such as `"I > 100"`, checked each morning by place.
        until: With `when`, a condition that turns it off, such as `"infection < 5"`.
        places: The names of the places where it acts. With None, it acts in all.
        strata: The names of the strata on which it acts. With None, it acts on all.
        area: In a town, the named part of the map where it acts. With None, it is the whole.

    Example:
        Halve transmission for three weeks whenever more than 50 people are ill.

        >>> from epimodels import Change, catalogue, solve
        >>> plan = [Change("beta", factor=0.5, when="I > 50", lasts=21)]
        >>> result = solve(catalogue.sir, {}, {"S": 990, "I": 10}, days=60, interventions=plan)
    """

    parameter: str
    _: KW_ONLY
    to: Value | None = None
    factor: Value | None = None

    turn: ClassVar[int] = 4

    def apply(self, draft: Draft) -> Changing:
        values, name = draft.values, str(self.parameter)
        if (self.to is None) == (self.factor is None):
            raise InputError("give either `to` or `factor`.")
        if name not in values or name.startswith("_"):
            known = filter(str.isidentifier, [*values.numbers, *values.formulas])
            raise unknown("parameter", name, [n for n in known if not n.startswith("_")])
        start, _, mask = window = self._window(draft)
        gate, acts = self._gate(draft, window), values.numbers[mask]
        if self.factor is None:
            with within("to"):
                value = values.hidden(self.to, rest=base_key(name))
                named = values.hidden(_named(self.to, values), rest=0)
            gate, acts = f"({gate} * {named})", acts * values.numbers.get(named, 1)
        else:
            value = self._value(draft, "factor", rest=1)
        day = values.numbers.get(start) if self.when is None else None
        fixed = None if day is None or day.ndim else float(day)
        return Changing(name, self.factor is None, value, gate, start, fixed, acts)


def _named(value: Any, values: Values) -> Any:
    """1 for the places and strata to which this gives a value."""
    by_group = isinstance(value, Mapping | pd.Series)
    if not by_group or series.is_over_time(value, bool(values.region or values.strata)):
        return 1
    return {REST: 0} | {label: _named(own, values) for label, own in value.items()}


def combine(draft: Draft, changes: Sequence[Changing]) -> None:
    """Define each changed parameter from its own value and its changes."""
    values = draft.values
    for name in dict.fromkeys(change.parameter for change in changes):
        own = [change for change in changes if change.parameter == name]
        _check_ties(own)
        # The user's own value keeps a name of its own, under which a fit can set it.
        values.renamed(name, base_key(name))
        draft.changed.append(name)
        draft.masks += [(name, change.mask) for change in own]
        if all(change.day is not None for change in own):
            own.sort(key=lambda change: (change.day, not change.sets))
        elif len(own) > 1 and any(change.sets for change in own):
            own = _overruled(sorted(own, key=lambda change: not change.sets), values)
        now = base_key(name)
        for change in own:
            after = change.value if change.sets else f"{now} * {change.value}"
            now = values.hidden(f"(1 - {change.gate}) * {now} + {change.gate} * {after}")
        values.formulas[name] = values.formulas.pop(now)


def _overruled(changes: list[Changing], values: Values) -> list[Changing]:
    """For starts that may move: each change yields to any earlier-listed `to` that began later."""
    found = []
    for position, change in enumerate(changes):
        rivals = [other for other in changes[:position] if other.sets]
        terms = [f"(1 - {other.gate} * ({other.start} > {change.start}))" for other in rivals]
        found.append(change._replace(gate=values.hidden(" * ".join([change.gate, *terms]))))
    return found


def _check_ties(changes: Sequence[Changing]) -> None:
    settings = [change for change in changes if change.sets and change.day is not None]
    for one, other in itertools.combinations(settings, 2):
        if one.day == other.day and np.any(one.mask * other.mask):
            warn(
                tr(
                    "Two changes set '{parameter}' from day {day:g}; the last listed wins. Give "
                    "them different starts, places or strata.",
                    parameter=one.parameter,
                    day=one.day,
                )
            )
