"""What each name of a model stands for at one moment: counts, values, and formulas over them."""

import ast
import dataclasses
import functools
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion import crossings
from epimodels.expansion.discontinuities import MIDDLE, RAMP, STEP, Abrupt, Crossing, Daily, Switch
from epimodels.expansion.sides import Sides
from epimodels.expansion.traits import TraitTables, chances_key, is_drawn, is_stay, values_key
from epimodels.expansion.values import SIZES, base_key, dependents, reached
from epimodels.language.expressions import (
    REAL,
    TOTAL,
    Expression,
    Scope,
    by_stratum,
    compared,
    divide,
    names_outside_totals,
    parse,
    pooled,
)
from epimodels.language.flows import Flow, visible
from epimodels.language.model import ENVIRONMENT, Model
from epimodels.support.errors import InputError, unknown

Formulas = tuple[tuple[str, Expression], ...]

# In a scope: the counts themselves; the scope as hosts see it, and as vectors do; and the
# population for which `N` stands.
COUNTS, _HOSTS_VIEW, _VECTORS_VIEW, _OWN = "_counts", "_hosts_view", "_vectors_view", "_own"
FREE = "_free"  # in a scope, the hosts who may travel

# The rows to which each drawn trait's table is merged, by how many one expression names.
_ROWS = {1: 256, 2: 64}
_FEWEST_ROWS = 16

_changing = functools.lru_cache(maxsize=256)(dependents)


@functools.lru_cache(maxsize=256)
def _traits_behind(traits: TraitTables, formulas: Formulas) -> dict[str, frozenset[str]]:
    """For each name that differs by person, the hidden values that make it do so."""
    found = {name: frozenset([name]) for table in traits for name in table}
    for name, formula in formulas if traits else ():
        if own := names_outside_totals(formula.tree) & found.keys():
            found[name] = frozenset().union(*(found[each] for each in own))
    return found


def initial_key(compartment: str) -> str:
    """The name under which a compartment's day-0 value is kept."""
    return f"{compartment}(0)"


def _view(scope: Any, of_hosts: bool) -> Any:
    """A scope as one side sees it: its own kind by stratum, and the other in total."""
    hosts = scope.get(_HOSTS_VIEW, scope)
    if of_hosts or _VECTORS_VIEW not in hosts:
        return hosts
    return ChainMap({_HOSTS_VIEW: hosts}, hosts[_VECTORS_VIEW], hosts)


class Quantities(eqx.Module):
    """Only `values` are traced, so new numbers never recompile."""

    model: Model = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)
    formulas: Formulas = eqx.field(static=True)
    values: dict[str, jax.Array]
    # Values that the strata share by size, unless they are given by stratum; and whether hosts'.
    totals: tuple[tuple[str, bool], ...] = eqx.field(static=True)
    sides: Sides = eqx.field(static=True)
    traits: TraitTables = eqx.field(static=True)

    def with_values(self, changes: Mapping[str, Any], tables: Mapping[str, Any] = {}) -> Self:
        """A copy with other parameters; a compartment's name sets its initial value.

        `tables` replace those of values that are given day by day.
        """
        known = [*self.values, *dict(self.formulas)]
        new = dict(tables)
        for name, value in changes.items():
            key = next((k for k in (initial_key(name), base_key(name), name) if k in known), None)
            if key is None:
                raise unknown(
                    "parameter", name, [n for n in known if n.isidentifier() and n[0] != "_"]
                )
            if crossings.copied_key(key) in known:
                raise InputError(f"{name} jumps in time. To vary it, give the setup a number.")
            array = jnp.asarray(value, jnp.float64)
            if array.ndim == 1:
                array = array[:, None] if len(array) == self.shape[0] else array[None]
            new[key] = self._widened(name, key, array)
        formulas = tuple(pair for pair in self.formulas if pair[0] not in new)
        changed = dataclasses.replace(self, formulas=formulas, values=self.values | new)
        return changed.crossed(new.keys())

    def _widened(self, name: str, key: str, array: jax.Array) -> jax.Array:
        """A value by stratum of one side, across both."""
        first, size = self.sides.first_vector, self.shape[1]
        if not first or not by_stratum(array):
            return array
        for names, own in (
            (self.sides.of_hosts, range(first)),
            (self.sides.of_vectors, range(first, size)),
        ):
            if key in names and array.shape[1] == len(own):
                return array[:, np.clip(np.arange(size) - own.start, 0, len(own) - 1)]
        raise InputError(
            f"with `vector_strata`, {name} must keep the strata that it has in the setup. "
            "Give it by stratum there too."
        )

    def holding(self, values: Mapping[str, Any]) -> Self:
        """With these values, by the names under which they are kept, and no other change."""
        return dataclasses.replace(self, values={**self.values, **values})

    @property
    def crossings(self) -> list[Crossing]:
        return [formula for _, formula in self.formulas if isinstance(formula, Crossing)]

    def gap(self, jump: Switch | Crossing) -> Callable[[Any], jax.Array]:
        """What is above 0 while a jump is on, as a function of time."""
        return lambda t: jump.gap(self._summing(self._define({**self.values, "t": t}, jump.names)))

    def crossed(self, changed: Collection[str] | None = None) -> Self:
        """With the moments at which comparisons with time change, for its present values. If only
        some values have `changed`, the other comparisons keep their moments."""
        formulas = dict(self.formulas)
        moved = [
            each
            for each in self.crossings
            if changed is None or not reached(each.names, formulas).isdisjoint(changed)
        ]
        held = jax.lax.stop_gradient(self) if moved else self
        found = {
            each.moments: crossings.changes(
                held.gap(each), each.last_day, len(self.values[each.moments])
            )
            for each in moved
        }
        return self.holding(found)

    def during(self, t: Any, dt: Any) -> Self:
        """As one step of a random engine sees it: switches take their mean over the step."""
        return self.holding({STEP: jnp.array([t, dt], float)})

    def around(self, middle: Any) -> Self:
        """As one step of the ODE sees it: what jumps is held at its value in the step's middle."""
        return self.holding({MIDDLE: middle})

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
                scope[name] = scope[name] * self._shares(scope, totals[name])

        first = reached([SIZES], formulas)
        for name in (name for name in formulas if name in first):
            scope[name] = self.evaluate(formulas[name], scope)
        for name in needed & self.values.keys():
            share_out(name)
        # A `total` may read the other side's view, so the two are filled in step.
        counted = _changing(self.model.state_names, self.formulas)
        for name in (name for name in formulas if name in needed - first):
            scope[name] = self._value(formulas[name], scope)
            share_out(name)
            if _VECTORS_VIEW in scope and name in counted:
                scope[_VECTORS_VIEW][name] = self._value(formulas[name], _view(scope, False))
        return scope

    def _shares(self, scope: Scope, of_hosts: bool) -> jax.Array:
        """Each stratum's share of a total of hosts, or of vectors."""
        sizes = scope[SIZES] if of_hosts or self.sides.first_vector else 1
        sizes = sizes * self.sides.mask(of_hosts, self.shape[1])
        return divide(sizes, pooled(sizes))

    def _value(self, formula: Expression, scope: Scope) -> jax.Array:
        if MIDDLE in scope and isinstance(formula, Crossing):
            scope = self._define({**self.values, "t": scope[MIDDLE]}, formula.names)
        return self.evaluate(formula, scope)

    def evaluate(self, expression: Expression, scope: Scope) -> jax.Array:
        """Its value; or if that differs by person, its mean."""
        if self.is_personal(expression):
            stays = {name: scope[name] for name in expression.names if is_stay(name)}
            values, chances, axes = self._over_people(expression, scope, stays)
            mean = jnp.where(chances > 0, values * chances, 0).sum(axes)
            return mean.reshape(()) if mean.size == 1 else mean
        counted = _changing(self.model.state_names, self.formulas)
        return expression.evaluate(self._summing(scope), counted)

    def least(self, expression: Expression, scope: Scope) -> jax.Array:
        """`evaluate`, but negative wherever it is so for anyone."""
        mean = self.evaluate(expression, scope)
        if not self.is_personal(expression):
            return mean
        values, chances, axes = self._over_people(expression, scope, {})
        lowest = jnp.where(chances > 0, values, jnp.inf).min(axes).reshape(mean.shape)
        return jnp.where(lowest < 0, lowest, mean)

    def traits_in(self, expression: Expression) -> frozenset[str]:
        """The hidden values of the traits that it follows."""
        if not self.traits:
            return frozenset()
        behind = _traits_behind(self.traits, self.formulas)
        return frozenset().union(
            *(behind.get(n, ()) for n in names_outside_totals(expression.tree))
        )

    def is_personal(self, expression: Expression) -> bool:
        return bool(self.traits_in(expression))

    def for_people(
        self,
        expression: Expression,
        scope: Scope,
        traits: Mapping[str, Any],
        spread: Callable[[Any], Any] = lambda value: value,
        real: Any = jnp.float64,
    ) -> jax.Array:
        """Its value for people with these `traits`, to whom `spread` gives all other values."""
        formulas, behind = dict(self.formulas), _traits_behind(self.traits, self.formulas)
        counted = _changing(self.model.state_names, self.formulas)

        def total(term: Expression) -> Any:
            whole = ast.Call(ast.Name("total"), [term.tree], [])
            return spread(self.evaluate(dataclasses.replace(term, tree=whole), scope))

        @functools.cache
        def named(name: str) -> Any:
            if name not in behind:
                return spread(scope[name])
            return traits[name] if name in traits else value(formulas[name])

        def value(of: Expression) -> jax.Array:
            own = {name: named(name) for name in sorted(names_outside_totals(of.tree))}
            return of.evaluate(own | {TOTAL: total, REAL: real}, counted)

        return value(expression)

    def _over_people(
        self, expression: Expression, scope: Scope, common: Mapping[str, Any]
    ) -> tuple[jax.Array, jax.Array, tuple[int, ...]]:
        """Its values and their chances, with a leading axis for each table of traits in it."""
        named = self.traits_in(expression)
        tables = [table for table in self.traits if named & {*table}]
        most = _ROWS.get(sum(is_drawn(table[0]) for table in tables), _FEWEST_ROWS)
        traits, chances = dict(common), jnp.ones(())
        for axis, table in enumerate(tables):
            own = self.values[chances_key(table)]
            rows = most if is_drawn(table[0]) and len(own) % most == 0 else len(own)
            own = own.reshape(rows, -1, *own.shape[1:])
            shape = (rows, *[1] * axis)
            chances = chances * own.sum(1).reshape(*shape, *own.shape[2:])
            for name in table:
                values = self.values[values_key(name)].reshape(rows, -1)
                if values.shape[1] > 1:
                    values = divide((values * own[..., 0, 0]).sum(1), own.sum((1, 2, 3)))
                traits[name] = values.reshape(*shape, 1, 1)
        return self.for_people(expression, scope, traits), chances, tuple(range(len(tables)))

    def _summing(self, scope: Any) -> Scope:
        """With a `total` that counts by stratum, even where the scope has pooled them."""

        def total(term: Expression) -> jax.Array:
            own, names = scope.get(_OWN, "N"), names_outside_totals(term.tree)
            of_hosts = self.sides.sums_hosts(frozenset(own if n == "N" else n for n in names))
            view = _view(scope, of_hosts)
            view = ChainMap({"N": view[own], _OWN: own}, view) if own in view else view
            return self.sides.summed(self.evaluate(term, view), of_hosts)

        is_plain = not self.sides.first_vector and _HOSTS_VIEW not in scope
        return scope if is_plain else ChainMap[str, Any]({TOTAL: total}, scope)

    def scope(self, t: Any, counts: jax.Array) -> Scope:
        """The value of every name at one moment, as hosts see it. `N` is their total here."""
        model = self.model
        scope: dict[str, Any] = {**self.values, "t": t, COUNTS: counts}
        scope |= self._counted(scope, pooled_sides=[False])
        if counts.shape[-1] > 1 and len(model.hosts) < len(model.compartments):
            scope[_VECTORS_VIEW] = self._counted(scope, pooled_sides=[True])
        return self._define(scope, dict(self.formulas))

    def pooled_scope(self, t: Any, counts: jax.Array, flows: jax.Array) -> Scope:
        """`scope` and these flows, with all strata counted together, except within `total`."""
        named = self.read(counts, flows)
        own: Any = {name: named[name] for name in self.model.counted} | dict(self.scope(t, counts))
        if counts.shape[-1] == 1:
            return own
        scope = own | {
            name: pooled(named[name]) for name in self.model.counted if own[name] is named[name]
        }
        scope |= self._counted(own, pooled_sides=[True, False]) | {_HOSTS_VIEW: own}
        counted = _changing(self.model.state_names, self.formulas)
        for name, formula in (pair for pair in self.formulas if pair[0] in counted):
            scope[name] = self._value(formula, scope)
        return scope

    def _counted(self, scope: Scope, pooled_sides: Sequence[bool]) -> dict[str, Any]:
        """The names of counts; with the strata of hosts (true), or of vectors, taken together."""
        model = self.model

        def total(parts: Iterable[str]) -> Any:
            rows = ((self.count(part, scope), part in model.hosts) for part in parts)
            return sum(pooled(row) if of_hosts in pooled_sides else row for row, of_hosts in rows)

        named = {name: total(parts) for name, parts in model.parts.items()}
        for group in model.populations:
            living = dict.fromkeys(map(visible, model.living(group)))
            named[group.name] = sum(named[name] for name in living)
        named["N"] = sum(named[group.name] for group in model.populations if group.is_host)
        return named | {FREE: total(model.travellers) if model.staying else named["N"]}

    def count(self, compartment: str, scope: Scope) -> jax.Array:
        """One row of the counts, hidden or not."""
        row = scope[COUNTS][self.model.index(compartment)]
        return row if self.sides.first_vector or compartment in self.model.hosts else row[:, :1]

    def seen_by(self, flow: Flow, scope: Scope) -> Scope:
        """With `N` as the flow's own population, and the other side's strata pooled."""
        own = self.model.population_of(flow.ends[0])
        view = _view(scope, own.is_host)
        if own.name == ENVIRONMENT:
            return view
        return ChainMap[str, Any]({"N": view[own.name], _OWN: own.name}, view)

    def _unchanged(self) -> Self:
        """With each parameter that an intervention changes at its own value."""
        known = {*self.values, *dict(self.formulas)}
        own = {name: parse(base_key(name)) for name, _ in self.formulas if base_key(name) in known}
        formulas = tuple((name, own.get(name, formula)) for name, formula in self.formulas)
        return dataclasses.replace(self, formulas=formulas) if own else self

    def read(self, counts: Any, flows: Any) -> dict[str, jax.Array]:
        """The user's compartments and flows by name, from arrays with any leading axes."""
        model = self.model

        def total(array: jax.Array, rows: Sequence[int]) -> jax.Array:
            if len(rows) == 1:
                return array[..., rows[0], :, :]
            return array[..., np.array(rows, int), :, :].sum(-3)

        named = {n: total(counts, [*map(model.index, parts)]) for n, parts in model.parts.items()}
        return named | {name: total(flows, rows) for name, rows in model.counted.items()}
