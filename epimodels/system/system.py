"""A model bound to values: the pytree that every engine differentiates, batches and steps.

Counts are `[compartment, place, stratum]` and flows `[flow, place, stratum]` everywhere; a run
with no places or strata has one of each. Vectors have no strata, and are kept in the first.
"""

import dataclasses
import functools
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion import crossings
from epimodels.expansion.discontinuities import MIDDLE, RAMP, STEP, Abrupt, Crossing, Daily, Switch
from epimodels.expansion.plan import Plan
from epimodels.expansion.values import base_key, dependents, reached
from epimodels.language.expressions import (
    Expression,
    Scope,
    by_stratum,
    compared,
    divide,
    parse,
    pooled,
)
from epimodels.language.flows import Flow, Infection, visible
from epimodels.language.model import ENVIRONMENT, Model
from epimodels.support import sampling
from epimodels.support.errors import unknown
from epimodels.support.rows import combine, marks, padded, take
from epimodels.system.coupling import Coupling
from epimodels.system.dose_limits import limited

Formulas = tuple[tuple[str, Expression], ...]

# Values that strata supply, and the counts themselves within a scope.
SIZES, CONTACTS, _COUNTS = "_sizes", "_contacts", "_counts"
FREE = "_free"  # in a scope, the hosts who may travel
_WIDE = 256
_SEEDS = 2**30  # the first stream of the draws of day 0


def initial_key(compartment: str) -> str:
    """The name under which a compartment's day-0 value is kept."""
    return f"{compartment}(0)"


_changing = functools.lru_cache(maxsize=256)(dependents)


class System(eqx.Module):
    """Only `values` and the coupling's arrays are traced, so new numbers never recompile."""

    model: Model = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)
    formulas: Formulas = eqx.field(static=True)
    values: dict[str, jax.Array]
    coupling: Coupling | None
    plan: Plan = eqx.field(static=True, default=Plan())
    # Values that the strata share by size, unless they are given by stratum; and whether hosts'.
    totals: tuple[tuple[str, bool], ...] = eqx.field(static=True, default=())

    def with_values(self, changes: Mapping[str, Any]) -> "System":
        """A copy with other parameters; a compartment's name sets its initial value."""
        known = [*self.values, *dict(self.formulas)]
        new = {}
        for name, value in changes.items():
            key = next((k for k in (initial_key(name), base_key(name), name) if k in known), None)
            if key is None:
                raise unknown(
                    "parameter", name, [n for n in known if n.isidentifier() and n[0] != "_"]
                )
            array = jnp.asarray(value, jnp.float64)
            if array.ndim == 1:
                array = array[:, None] if len(array) == self.shape[0] else array[None]
            new[key] = array
        formulas = tuple(pair for pair in self.formulas if pair[0] not in new)
        return dataclasses.replace(self, formulas=formulas, values=self.values | new).crossed()

    @property
    def crossings(self) -> list[Crossing]:
        return [formula for _, formula in self.formulas if isinstance(formula, Crossing)]

    def gap(self, jump: Switch | Crossing) -> Callable[[Any], jax.Array]:
        """What is above 0 while a jump is on, as a function of time."""
        return lambda t: jump.gap(self._define({**self.values, "t": t}, jump.names))

    def crossed(self) -> "System":
        """With the moments at which comparisons with time change, for its present values."""
        held = jax.lax.stop_gradient(self) if self.crossings else self
        found = {
            each.moments: crossings.changes(
                held.gap(each), each.last_day, len(self.values[each.moments])
            )
            for each in self.crossings
        }
        return dataclasses.replace(self, values=self.values | found)

    def during(self, t: Any, dt: Any) -> "System":
        """As one step of a random engine sees it: switches take their mean over the step."""
        return dataclasses.replace(self, values=self.values | {STEP: jnp.array([t, dt], float)})

    def around(self, middle: Any) -> "System":
        """As one step of the ODE sees it: what jumps is held at its value in the step's middle."""
        return dataclasses.replace(self, values=self.values | {MIDDLE: middle})

    def remembering(self, since: Sequence[jax.Array]) -> "System":
        """With each trigger on since these days."""
        days = {trigger.since: day for trigger, day in zip(self.plan.triggers, since, strict=True)}
        return dataclasses.replace(self, values=self.values | days)

    def _in_use(self) -> list[Expression]:
        """The flows' expressions, and the formulas that they or the coupling may read."""
        own = [expression for flow in self.model.flows for expression in flow.expressions]
        return own + [formula for name, formula in self.formulas if not name.endswith("(0)")]

    @property
    def depends_on_time(self) -> bool:
        """Whether `t` enters other than through the moments that `breaks` gives."""
        smooth = [e for e in self._in_use() if not isinstance(e, Abrupt | Daily)]
        return any("t" in expression.names for expression in smooth)

    @property
    def has_thresholds(self) -> bool:
        """Whether a rate jumps as the counts pass some level."""
        changing = _changing(self.model.state_names, self.formulas)
        return any(compared(each.tree) & changing for each in self._in_use())

    @property
    def movable(self) -> dict[str, Switch | Crossing]:
        """The jumps whose days depend on a parameter, and so may be asked for a gradient."""
        formulas = dict(self.formulas)
        given = {name for name in self.values if name[0] != "_" or name.startswith(base_key(""))}
        return {
            name: formula
            for name, formula in self.formulas
            if isinstance(formula, Switch | Crossing) and reached(formula.names, formulas) & given
        }

    def breaks(self) -> jax.Array | None:
        """The moments that a step must not cross."""
        abrupt = [formula for formula in self._in_use() if isinstance(formula, Abrupt)]
        scope = self._define({**self.values, "t": 0.0}, {n for f in abrupt for n in f.names})
        edges = [formula.edges(scope) for formula in abrupt]
        for formula in self.movable.values():  # a rate may be far from linear along the ramp
            edges += [formula.edges(scope) + RAMP * quarter / 4 for quarter in range(1, 5)]
        if tables := [formula.text for formula in self._in_use() if isinstance(formula, Daily)]:
            edges.append(jnp.arange(1.0, len(self.values[tables[0]])))
        return jax.lax.stop_gradient(jnp.concatenate(edges)) if edges else None

    def _define(self, scope: dict[str, Any], wanted: Iterable[str]) -> dict[str, Any]:
        formulas, totals = dict(self.formulas), dict(self.totals)
        needed = reached([*wanted, SIZES], formulas)

        def share_out(name: str) -> None:
            if name in totals and not by_stratum(scope[name]):
                sizes = scope[SIZES] if totals[name] else np.eye(1, self.shape[1])
                scope[name] = scope[name] * divide(sizes, pooled(sizes))

        first = reached([SIZES], formulas)
        for name in (name for name in formulas if name in first):
            scope[name] = self.evaluate(formulas[name], scope)
        for name in needed & self.values.keys():
            share_out(name)
        for name in (name for name in formulas if name in needed - first):
            scope[name] = self._value(formulas[name], scope)
            share_out(name)
        return scope

    def _value(self, formula: Expression, scope: Scope) -> jax.Array:
        if MIDDLE in scope and isinstance(formula, Crossing):
            scope = self._define({**self.values, "t": scope[MIDDLE]}, formula.names)
        return self.evaluate(formula, scope)

    def evaluate(self, expression: Expression, scope: Scope) -> jax.Array:
        return expression.evaluate(scope, _changing(self.model.state_names, self.formulas))

    def initial(self) -> jax.Array:
        return self._first_counts(lambda counts: counts, lambda _, counts, share: counts * share)

    def whole_initial(self, key: jax.Array | None = None) -> jax.Array:
        """`initial` in whole people. Each compartment of each place keeps its rounded total.

        With a `key`, each of them is drawn for quarantine; otherwise that share is rounded.
        """

        def rounded(counts: jax.Array) -> jax.Array:
            return jnp.diff(jnp.round(jnp.cumsum(counts, -1)), prepend=0)

        def held(number: int, counts: jax.Array, share: jax.Array) -> jax.Array:
            if key is None:
                return jnp.round(counts * share)
            return sampling.binomial(jax.random.fold_in(key, _SEEDS + number), counts, share)

        return self._first_counts(rounded, held)

    def _first_counts(self, given: Callable[..., Any], held: Callable[..., Any]) -> jax.Array:
        keys = {name: initial_key(name) for name in self.model.parts}
        wanted = [*keys.values(), *(share for _, _, share in self.plan.seeded)]
        scope = self._unchanged()._define({**self.values, "t": 0.0}, wanted)
        counts = dict.fromkeys(self.model.compartments, jnp.zeros(self.shape))
        counts |= {name: given(jnp.broadcast_to(scope[k], self.shape)) for name, k in keys.items()}
        for number, (origin, part, share) in enumerate(self.plan.seeded):
            counts[part] = held(number, counts[origin], scope[share])
            counts[origin] -= counts[part]
        return self._stack(counts.values())

    def scope(self, t: Any, counts: jax.Array) -> Scope:
        """The value of every name at one moment. `N` is the hosts' total here."""
        model = self.model
        scope = {**self.values, "t": t, _COUNTS: counts}
        for name, parts in model.parts.items():
            scope[name] = sum(self.count(part, scope) for part in parts)
        for group in model.populations:
            living = dict.fromkeys(map(visible, model.living(group)))
            scope[group.name] = sum(scope[name] for name in living)
        scope["N"] = sum(scope[group.name] for group in model.populations if group.is_host)
        scope[FREE] = scope["N"]
        if model.staying:
            scope[FREE] = sum(self.count(name, scope) for name in model.travellers)
        return self._define(scope, dict(self.formulas))

    def count(self, compartment: str, scope: Scope) -> jax.Array:
        """One row of the counts, hidden or not."""
        row = scope[_COUNTS][self.model.index(compartment)]
        return row if compartment in self.model.hosts else row[:, :1]

    def seen_by(self, flow: Flow, scope: Scope) -> Scope:
        """The scope with `N` as the total of the flow's own population. Vectors see no strata."""
        own = self.model.population_of(flow.ends[0])
        counts = scope[_COUNTS]
        if not own.is_host and counts.shape[-1] > 1:
            scope = {**self.scope(scope["t"], counts.sum(-1, keepdims=True)), _COUNTS: counts}
        return scope if own.name == ENVIRONMENT else ChainMap({"N": scope[own.name]}, dict(scope))

    def rate(self, flow: Flow, scope: Scope) -> jax.Array:
        """One flow's well-mixed hazard per person per day; for a birth, its total per day."""
        rate = self.evaluate(flow.rate, self.seen_by(flow, scope))
        if isinstance(flow, Infection):
            return self._hazard(flow, rate, scope)
        if flow.source is None and self.shape[1] > 1 and self._is_total(flow, scope):
            sizes = scope[SIZES] if flow.target in self.model.hosts else np.eye(1, self.shape[1])
            return rate * divide(sizes, pooled(sizes))
        return rate

    def _is_total(self, birth: Flow, scope: Scope) -> bool:
        """Whether strata share these births. An intervention on some strata does not alter that."""
        if (plain := self._unchanged()) is not self:
            scope = plain.scope(scope["t"], scope[_COUNTS])
        rate = birth.factors[0] if birth.factors else birth.rate
        return not by_stratum(plain.evaluate(rate, plain.seen_by(birth, scope)))

    def _unchanged(self) -> "System":
        """With each parameter that an intervention changes at its own value."""
        known = {*self.values, *dict(self.formulas)}
        own = {name: parse(base_key(name)) for name, _ in self.formulas if base_key(name) in known}
        formulas = tuple((name, own.get(name, formula)) for name, formula in self.formulas)
        return dataclasses.replace(self, formulas=formulas) if own else self

    def _hazard(self, flow: Infection, rate: jax.Array, scope: Scope) -> jax.Array:
        model, coupling = self.model, self.coupling
        of_hosts, own = flow.source in model.hosts, self.seen_by(flow, scope)
        terms = {
            who: self.evaluate(weight, own) * self.count(who, scope) for who, weight in flow.by
        }
        from_hosts: Any = sum(term for who, term in terms.items() if who in model.hosts)
        from_vectors = sum(term for who, term in terms.items() if who not in model.hosts)
        over = self.evaluate(flow.over, own)
        if coupling is not None:
            if jnp.ndim(from_hosts):
                from_hosts = coupling.present(from_hosts, scope)
            people = {*model.hosts, *(group.name for group in model.populations if group.is_host)}
            if flow.over.names & dependents(people | ({"N"} if of_hosts else set()), self.formulas):
                over = self._met(flow, over, scope)
        if CONTACTS in scope and of_hosts and jnp.ndim(from_hosts):
            each = over if by_stratum(over) else over * divide(scope["N"], pooled(scope["N"]))
            force = (divide(from_hosts, each)[:, None] * scope[CONTACTS]).sum(-1)
            force += divide(from_vectors, pooled(over))
        else:
            force = divide(pooled(from_hosts) + from_vectors, pooled(over))
        if coupling is not None and of_hosts and flow.source not in model.staying:
            rate, at_home = (
                (self.evaluate(f, own) for f in flow.factors) if flow.factors else (rate, 1)
            )
            return at_home * coupling.felt(jnp.broadcast_to(rate * force, self.shape), scope)
        return rate * force

    def _met(self, flow: Infection, over: jax.Array, scope: Scope) -> jax.Array:
        """An infection's denominator by where people are. The quarantined are at home."""
        model, coupling = self.model, self.coupling
        assert coupling is not None
        if not (model.staying and coupling.infects_at_a_distance):
            return coupling.present(over, scope)
        counts = scope[_COUNTS] * marks([name not in model.staying for name in model.compartments])
        free = self.evaluate(flow.over, self.seen_by(flow, self.scope(scope["t"], counts)))
        return over - free + coupling.present(free, scope)

    def rates(self, scope: Scope) -> jax.Array:
        """`rate`, for every flow."""
        # Hidden parts repeat their origin's rates, so each distinct one is worked out once.
        alike: dict[object, int] = {}
        rates: list[jax.Array] = []
        positions = []
        for flow in self.model.flows:
            ends = self.model.population_of(flow.ends[0]).name, flow.source is None
            contact = isinstance(flow, Infection) and (flow.by, flow.source in self.model.staying)
            key = ends, flow.expressions, contact
            if key not in alike:
                alike[key] = len(rates)
                rates.append(self.rate(flow, scope))
            positions.append(alike[key])
        return take(self._stack(rates), positions)

    def at_risk(self, counts: jax.Array) -> jax.Array:
        """What each flow's rate multiplies: its source's count, or 1 for a birth."""
        sources = [self.model.index(f.source) if f.source else -1 for f in self.model.flows]
        return take(padded(counts).at[-1].set(1) if -1 in sources else counts, sources)

    def change(self, flows: jax.Array) -> jax.Array:
        """The change in each compartment that these flows make."""
        return combine(self.model.stoichiometry, flows)

    def _flows(self, scope: Scope, counts: jax.Array) -> jax.Array:
        if counts[0].size < _WIDE:
            return self.rates(scope) * self.at_risk(counts)
        # Long rows are worth a kernel each, which gathers nothing.
        return self._stack(
            self.rate(flow, scope) * (counts[self.model.index(flow.source)] if flow.source else 1)
            for flow in self.model.flows
        )

    def derivative(
        self, t: Any, counts: jax.Array, totals: jax.Array | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """The ODE's right-hand side, and the flows per day behind it.

        `totals` are the flows since day 0, which use up a vaccine's stock.
        """
        scope = self.scope(t, counts)
        flows = limited(self.model, self.plan, scope, self._flows(scope, counts), totals)
        change = self.change(flows)
        if self.coupling is not None:
            change += self.coupling.migration(self.model, counts, scope)
        return change, flows

    def read(self, counts: Any, flows: Any) -> dict[str, jax.Array]:
        """The user's compartments and flows by name, from arrays with any leading axes."""
        model = self.model

        def total(array: jax.Array, rows: Sequence[int]) -> jax.Array:
            if len(rows) == 1:
                return array[..., rows[0], :, :]
            return array[..., np.array(rows, int), :, :].sum(-3)

        named = {n: total(counts, [*map(model.index, parts)]) for n, parts in model.parts.items()}
        return named | {name: total(flows, rows) for name, rows in model.counted.items()}

    def _stack(self, rows: Iterable[Any]) -> jax.Array:
        return jnp.stack([jnp.broadcast_to(row, self.shape) for row in rows])
