"""A `Setup` is everything about a run except its engine."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import jax
import numpy as np

from epimodels.errors import InputError, listed, suggestion, unknown, whole_number, within
from epimodels.geography import Geography
from epimodels.model import Model, check_name
from epimodels.soundness import check_values
from epimodels.system import System, initial_key
from epimodels.values import Value, Values, reached

MAX_DAYS = 1_000_000


@dataclass(frozen=True)
class Setup:
    """A model with its values and its span, ready for any engine or for fitting.

    Args:
        parameters: Numbers, or expressions over other parameters, `t`, compartments and the
            places' columns. Those left out take the model's defaults.
        initial: The compartments on day 0; those left out start empty.
        days: How long to run.
        start: The date of day 0.
        region: Places and travel, as a `metapop.Region`. Any value may then be given by place:
            as an array, or as `{"Salvador": 10, "*": 0}`.
    """

    model: Model
    parameters: Mapping[str, Value]
    initial: Mapping[str, Value]
    _: KW_ONLY
    days: int
    start: datetime.date | str | None = None
    region: Geography | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(f"expected a Model, such as catalogue.sir, not {self.model!r}.")
        for name in "parameters", "initial":
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dict from names to values.")
            object.__setattr__(self, name, dict(getattr(self, name)))
        object.__setattr__(self, "days", whole_number("days", self.days, maximum=MAX_DAYS))
        self.first_date  # noqa: B018  (a bad date fails here, not after the run)

    @cached_property
    def first_date(self) -> datetime.date | None:
        """`start`, as a date."""
        try:
            return None if self.start is None else datetime.date.fromisoformat(str(self.start)[:10])
        except ValueError:
            raise InputError(f"start must be a date like 2024-01-31, not '{self.start}'.") from None

    @property
    def places(self) -> tuple[str, ...]:
        return self.region.names if self.region else ()

    def with_values(self, changes: Mapping[str, Value]) -> "Setup":
        """A copy with other parameters; a compartment's name sets its initial value."""
        initial = {key: changes[key] for key in changes if key in self.model.compartments}
        parameters = {key: changes[key] for key in changes if key not in initial}
        return dataclasses.replace(
            self, parameters={**self.parameters, **parameters}, initial={**self.initial, **initial}
        )

    @property
    def resolved_parameters(self) -> dict[str, Value]:
        """The given parameters over the defaults."""
        return {**self._defaults, **self.parameters}

    @property
    def _defaults(self) -> dict[str, Value]:
        declared = self.model.parameters.items()
        columns = self.region.columns if self.region else {}
        return {
            **{n: p.default for n, p in declared if p.default is not None and n not in columns},
            **(self.region.parameters if self.region else {}),
        }

    @cached_property
    def system(self) -> System:
        """The checked, traceable form that engines run. Built late, as a fit supplies values."""
        values = self._collect()
        self._check_references(values)
        system = System(
            model=self.model,
            shape=(len(self.places) or 1, 1),
            formulas=values.ordered_formulas(),
            values=jax.device_put(values.numbers),
            coupling=self.region.coupling if self.region else None,
        )
        check_values(system, self.places, self.model.parameters)
        return system

    def _collect(self) -> Values:
        values = Values(self.region)
        for name, value in self.resolved_parameters.items():
            check_name("parameter", name)
            with within(f"parameter '{name}'"):
                if name in self.model.state_names:
                    raise InputError("the model has a compartment or population of that name.")
                values.add(name, value, rest=self._defaults.get(name))
        for name in self.initial:
            if name not in self.model.compartments:
                raise unknown("compartment in initial:", name, self.model.compartments)
        if not self.initial:
            raise InputError("initial is empty, so there is nobody. Give the compartments' sizes.")
        for name in self.model.compartments:
            with within(f"initial {name}"):
                values.add(initial_key(name), self.initial.get(name, 0), rest=0)
        wanted = reached([*self.model.free_names, *values.formulas], values.formulas)
        for name, column in self.region.columns.items() if self.region else ():
            if name in wanted and name not in values and name not in self.model.state_names:
                if (gaps := np.isnan(column)).any():
                    empty = listed(np.array(self.places)[gaps])
                    raise InputError(f"the places' column '{name}' has no number for {empty}.")
                values.add(name, column)
        return values

    def _check_references(self, values: Values) -> None:
        model, formulas = self.model, values.formulas
        starts = {initial_key(name): name for name in model.compartments}
        supplied = self.region.parameters if self.region else {}
        used = reached([*model.free_names, *starts, *supplied], formulas)
        unused = [name for name in self.parameters if name not in used]
        known = [*self.resolved_parameters, *sorted(model.state_names), "t"]
        known += self.region.columns if self.region else []
        users = [(f"flow '{f.name}'", e) for f in model.flows for e in f.expressions]
        users += [(f"initial {starts[k]}" if k in starts else k, e) for k, e in formulas.items()]
        for user, expression in users:
            for name in sorted(expression.names):
                if name not in known and name not in values:
                    hint = suggestion(name, unused or known)
                    raise InputError(
                        ("" if user.startswith("_") else f"{user}: ")
                        + f"'{name}' in '{expression}' has no value. "
                        + (f"{hint} If not, add" if hint.endswith("?") else "Add")
                        + " it to the parameters."
                    )
        for name in unused:
            if name not in model.parameters:
                options = sorted(n for n in used - model.state_names if n.isidentifier())
                raise InputError(
                    f"the model has no parameter '{name}'. {suggestion(name, options)}"
                )
        for key, name in starts.items():
            if changing := reached([key], formulas) & model.state_names:
                raise InputError(
                    f"initial {name} refers to {listed(sorted(changing))}, which the initial "
                    'values decide. Use a parameter, as in S = "people - seeds".'
                )
