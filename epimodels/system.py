"""A model bound to values: the pytree that every engine differentiates, batches and steps.

Counts are `[compartment, place, stratum]` and flows `[flow, place, stratum]` everywhere; a run
with no places or strata has one of each.
"""

import dataclasses
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.errors import unknown
from epimodels.expressions import Expression, divide
from epimodels.flows import Flow, Infection
from epimodels.geography import Coupling
from epimodels.model import Model
from epimodels.values import dependents, reached

Scope = Mapping[str, jax.Array]


def initial_key(compartment: str) -> str:
    """The name under which a compartment's day-0 value is kept."""
    return f"{compartment}(0)"


def combine(matrix: np.ndarray, rows: jax.Array) -> jax.Array:
    """`matrix @ rows` for a small, sparse, constant matrix, as sums that XLA can fuse."""
    zero = jnp.zeros_like(rows[0])
    return jnp.stack(
        [
            sum((weight * rows[j] for j, weight in enumerate(line) if weight), zero)
            for line in matrix
        ]
    )


class System(eqx.Module):
    """Only `values` and the coupling's arrays are traced, so new numbers never recompile."""

    model: Model = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)
    formulas: tuple[tuple[str, Expression], ...] = eqx.field(static=True)
    values: dict[str, jax.Array]
    coupling: Coupling | None

    def with_values(self, changes: Mapping[str, Any]) -> "System":
        """A copy with other parameters; a compartment's name sets its initial value."""
        known = [*self.values, *dict(self.formulas)]
        new = {}
        for name, value in changes.items():
            key = initial_key(name) if initial_key(name) in known else name
            if key not in known:
                raise unknown("parameter", name, filter(str.isidentifier, known))
            array = jnp.asarray(value, jnp.float64)
            new[key] = array[:, None] if array.ndim == 1 else array
        formulas = tuple(pair for pair in self.formulas if pair[0] not in new)
        return dataclasses.replace(self, formulas=formulas, values=self.values | new)

    @property
    def depends_on_time(self) -> bool:
        used = [name for f in self.model.flows for e in f.expressions for name in e.names]
        return "t" in reached(used, dict(self.formulas))

    def _define(self, scope: dict[str, Any], wanted: Iterable[str]) -> Scope:
        needed = reached(wanted, dict(self.formulas))
        for name, formula in self.formulas:
            if name in needed:
                scope[name] = self.evaluate(formula, scope)
        return scope

    def evaluate(self, expression: Expression, scope: Scope) -> jax.Array:
        return expression.evaluate(scope, dependents(self.model.state_names, self.formulas))

    def initial(self) -> jax.Array:
        keys = [initial_key(name) for name in self.model.compartments]
        scope = self._define({**self.values, "t": 0.0}, keys)
        return self._stack(scope[key] for key in keys)

    def scope(self, t: Any, counts: jax.Array) -> Scope:
        """The value of every name at one moment. `N` is the hosts' total here."""
        model = self.model
        scope = {**self.values, "t": t, **dict(zip(model.compartments, counts, strict=True))}
        for group in model.populations:
            scope[group.name] = sum(scope[name] for name in model.living(group))
        scope["N"] = sum(scope[group.name] for group in model.populations if group.is_host)
        return self._define(scope, dict(self.formulas))

    def seen_by(self, flow: Flow, scope: Scope) -> Scope:
        """The scope with `N` as the total of the flow's own population."""
        own = self.model.population_of(flow.ends[0])
        return ChainMap({"N": scope[own.name]}, dict(scope))

    def _rate(self, flow: Flow, scope: Scope) -> jax.Array:
        scope = self.seen_by(flow, scope)
        rate = self.evaluate(flow.rate, scope)
        if not isinstance(flow, Infection):
            return rate
        pressure = sum(self.evaluate(weight, scope) * scope[who] for who, weight in flow.by)
        return rate * divide(pressure, self.evaluate(flow.over, scope))

    def rates(self, scope: Scope) -> jax.Array:
        """Each flow's well-mixed hazard per person per day; for a birth, its total per day."""
        return self._stack(self._rate(flow, scope) for flow in self.model.flows)

    def at_risk(self, counts: jax.Array) -> jax.Array:
        """What each flow's rate multiplies: its source's count, or 1 for a birth."""
        model = self.model
        return self._stack(counts[model.index(f.source)] if f.source else 1.0 for f in model.flows)

    def change(self, flows: jax.Array) -> jax.Array:
        """The change in each compartment that these flows make."""
        return combine(self.model.stoichiometry, flows)

    def derivative(self, t: Any, counts: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The ODE's right-hand side, and the flows per day behind it."""
        scope = self.scope(t, counts)
        flows = self.rates(scope) * self.at_risk(counts)
        change = self.change(flows)
        if self.coupling is not None:
            change += self.coupling.migration(self.model, counts, scope)
        return change, flows

    def read(self, counts: jax.Array, flows: jax.Array) -> dict[str, jax.Array]:
        """The user's compartments and flows by name, from arrays with any leading axes."""
        named = {name: counts[..., i, :, :] for i, name in enumerate(self.model.compartments)}
        return named | {flow.name: flows[..., i, :, :] for i, flow in enumerate(self.model.flows)}

    def _stack(self, rows: Iterable[Any]) -> jax.Array:
        return jnp.stack([jnp.broadcast_to(row, self.shape) for row in rows])
