"""What all interventions share: when and where they act."""

import abc
import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from epimodels.expansion.discontinuities import NEVER, Switch
from epimodels.expansion.draft import Draft
from epimodels.expansion.plan import Trigger
from epimodels.language import series
from epimodels.language.expressions import parse
from epimodels.language.flows import Rate
from epimodels.language.model import Parameter
from epimodels.support.arguments import each_of, keep_iterators
from epimodels.support.errors import InputError, warn, within
from epimodels.translation import tr

Day = float | str | datetime.date
Names = str | Iterable[object]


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

    # Its place in `ordering.apply_all`. This one is for any that only add flows or values.
    turn: ClassVar[int] = 2

    def __post_init__(self) -> None:
        keep_iterators(vars(self))

    @abc.abstractmethod
    def apply(self, draft: Draft) -> Any:
        """Edit the draft. Only vaccinations and changes return something, for `apply_all`."""

    @property
    def _is_instant(self) -> bool:
        """Whether it is over as soon as it has begun."""
        return False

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
            if not all(test.names for test in (trigger.when, until) if test):
                warn(
                    tr('a number in `when` or `until` is no day. Use `start`, `end`, or "I > 100".')
                )
            draft.plan = draft.plan._replace(triggers=(*draft.plan.triggers, trigger))
        for name in filter(None, [start, end, lasts]):
            self._note_fractions(draft, values.numbers.get(name))
        first, start = start, start if self.when is None else since
        if lasts:
            end = values.hidden(f"min({end}, {start} + {lasts})")
        draft.spans.append((type(self).__name__, first, None if self._is_instant else end))
        return start, end, self._mask(draft)

    @staticmethod
    def _note_fractions(draft: Draft, days: Any) -> None:
        """An expression, here None, may come to any number."""
        if days is None or np.any(days % 1):
            draft.plan = draft.plan._replace(within_days=True)

    def _mask(self, draft: Draft) -> str:
        values, mask = draft.values, np.ones(())
        region, strata, name = values.region, values.strata, values.new_name()
        for key, group in ("places", region), ("strata", strata):
            if getattr(self, key) is not None and not group:
                raise InputError(f"it names {key}, but the run has none.")
        if region and self.places is not None:
            positions = [region.index(place) for place in each_of(self.places)]
            mask = mask * np.isin(np.arange(len(region.names)), positions)[:, None]
        if self.strata is not None:
            chosen = each_of(self.strata)
            mask = mask * strata.mask(chosen)[None]
            values.spans[name] = frozenset([(strata.are_hosts(chosen), "")] if chosen else [])
        values.numbers[name] = mask
        if self.area is not None:
            draft.plan = draft.plan._replace(areas=(*draft.plan.areas, (name, str(self.area))))
        return name

    def _gate(self, draft: Draft, window: tuple[str, str, str] | None = None) -> str:
        """A value that is 1 where and when it acts, and otherwise 0."""
        start, end, mask = window or self._window(draft)
        # At `t = 0` nothing has begun, so that R0 can be read there.
        days = (f"where({day} < 0, 0, {day})" for day in (start, f"max({start}, {end})"))
        begun, over = (draft.values.hidden(Switch.on(day)) for day in days)
        return draft.values.hidden(f"{mask} * ({begun} - {over})")
