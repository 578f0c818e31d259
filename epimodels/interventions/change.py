"""Another value for a parameter."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from epimodels.errors import InputError, unknown, within
from epimodels.expansion import Draft
from epimodels.interventions.base import Intervention
from epimodels.system import base_key
from epimodels.values import Value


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
