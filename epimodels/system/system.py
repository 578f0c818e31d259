"""A model bound to values: the pytree that every engine differentiates, batches and steps.

Counts are `[compartment, place, stratum]` and flows `[flow, place, stratum]` everywhere; a run
with no places or strata has one of each. Vectors' strata follow the hosts'; vectors that have none
are kept in the first.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.plan import Plan
from epimodels.expansion.values import dependents
from epimodels.language.expressions import (
    Expression,
    Scope,
    by_stratum,
    divide,
    names_outside_totals,
    pooled,
)
from epimodels.language.flows import Dose, Flow, Infection
from epimodels.support import sampling
from epimodels.support.rows import combine, marks, padded, pull, push, take
from epimodels.system.coupling import Coupling
from epimodels.system.dose_limits import limited
from epimodels.system.mixing import CONTACTS, in_layer, per_contact
from epimodels.system.quantities import COUNTS, Quantities, initial_key

_WIDE = 256
_LEAST_MEAN = 1e-15
_SEEDS = 2**30  # the first stream of the draws of day 0
# In a scope, what stands for an infection's weighted sum of hosts, by place and stratum.
INFECTIOUS = "_infectious"


def weight_key(flow: Infection, who: str, weight: Expression) -> str:
    """The name under which agents give the mean weight of those who are in `who` just now."""
    return f"_weight#{flow.source}#{who}#{weight.text}"


def noise_key(sigma: str) -> str:
    """The name under which a step's draw of a white noise is kept."""
    return f"{sigma}_drawn"


def _by_stratum(over: jax.Array, scope: Scope) -> jax.Array:
    """An infection's denominator, shared by size if it is of all strata together."""
    return over if by_stratum(over) else over * divide(scope["N"], pooled(scope["N"]))


class System(Quantities):
    """The counts of day 0, and the flows at any moment. The coupling's arrays are traced too."""

    coupling: Coupling | None
    plan: Plan = eqx.field(static=True)

    def remembering(self, since: Sequence[jax.Array]) -> Self:
        """With each trigger on since these days."""
        days = {trigger.since: day for trigger, day in zip(self.plan.triggers, since, strict=True)}
        return self.holding(days)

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
        for name, key in keys.items():
            own = self.sides.only(scope[key], name in self.model.hosts, self.shape[1])
            counts[name] = given(jnp.broadcast_to(own, self.shape))
        for number, (origin, part, share) in enumerate(self.plan.seeded):
            counts[part] = held(number, counts[origin], scope[share])
            counts[origin] -= counts[part]
        return self._stack(counts.values())

    def rate(self, flow: Flow, scope: Scope) -> jax.Array:
        """One flow's well-mixed hazard per person per day; for a birth, its total per day."""
        rate, share = self.factors(flow, scope)
        of_hosts, size = flow.ends[0] in self.model.hosts, self.shape[1]
        if isinstance(flow, Infection):
            rate = self._hazard(flow, rate, scope)
        elif flow.source is None and size > 1 and self._is_total(flow, scope):
            rate = rate * self._shares(scope, of_hosts)
        if flow.source is None:
            rate = self.sides.only(rate, of_hosts, size)
            rate = push(jnp.broadcast_to(rate, self.shape), flow.leads) if flow.leads else rate
        elif flow.leads and flow.keeps_compartment:
            rate = jnp.where(np.not_equal(flow.leads, range(size)), rate, 0)
        return rate if share is None else rate * share

    def factors(self, flow: Flow, scope: Scope) -> tuple[jax.Array, jax.Array | None]:
        """A flow's own rate, with any noise; and any share of its people who come this way."""
        own = self.seen_by(flow, scope)
        rate, share = flow.factors or (flow.rate, None)
        evaluate = self.evaluate if isinstance(flow, Dose) else self.mean_rate
        value = evaluate(rate, own)
        if flow.noise and noise_key(flow.noise.text) in scope:
            value = value * scope[noise_key(flow.noise.text)]
        if share is None:
            return value, None
        part = evaluate(share, own)
        return value, pull(part, flow.moves) if flow.moves else part

    def mean_rate(self, rate: Expression, scope: Scope) -> jax.Array:
        """Never quite 0 if it differs by person, as each agent's own is a multiple of it."""
        mean = self.evaluate(rate, scope)
        return jnp.where(mean == 0, _LEAST_MEAN, mean) if self.is_personal(rate) else mean

    def _is_total(self, birth: Flow, scope: Scope) -> bool:
        """Whether strata share these births. An intervention on some strata does not alter that."""
        if (plain := self._unchanged()) is not self:
            scope = plain.scope(scope["t"], scope[COUNTS])
        rate = birth.factors[0] if birth.factors else birth.rate
        return not by_stratum(plain.evaluate(rate, plain.seen_by(birth, scope)))

    def infectious(self, flow: Infection, scope: Scope) -> tuple[Any, Any]:
        """The weighted sums of the hosts who pass it on, and of the vectors."""
        model = self.model
        of_hosts, own = flow.source in model.hosts, self.seen_by(flow, scope)
        from_hosts: Any = 0
        from_vectors: Any = 0
        for who, weight in flow.by:
            each, count = self.evaluate(weight, own), self.count(who, scope)
            if who in model.hosts:
                from_hosts += scope.get(weight_key(flow, who, weight), each) * count
            elif of_hosts and not names_outside_totals(weight.tree) & self.sides.of_vectors:
                from_vectors += each * pooled(count)  # it may follow the stratum of the bitten
            else:
                from_vectors += pooled(each * count)
        return scope.get(INFECTIOUS, from_hosts), from_vectors

    def _hazard(self, flow: Infection, rate: jax.Array, scope: Scope) -> jax.Array:
        model, coupling, of_hosts = self.model, self.coupling, flow.source in self.model.hosts
        residents, from_vectors = self.infectious(flow, scope)
        at_home = self.evaluate(flow.over, self.seen_by(flow, scope))
        from_hosts, over, in_groups = residents, at_home, []
        if coupling is not None:
            if jnp.ndim(from_hosts):
                from_hosts = coupling.present(from_hosts, scope)
            people = {*model.hosts, *(group.name for group in model.populations if group.is_host)}
            if flow.over.names & dependents(people | ({"N"} if of_hosts else set()), self.formulas):
                over = self._met(flow, over, scope)
        everyone = self.sides.summed(over, of_hosts)
        if self.plan.groups and of_hosts and jnp.ndim(from_hosts):
            force = divide(from_vectors, everyone)
            for layer in self.plan.groups:
                if layer.is_everyone:
                    force += in_layer(layer, from_hosts, everyone, scope)
                else:
                    in_groups.append(in_layer(layer, residents, _by_stratum(at_home, scope), scope))
        elif CONTACTS in scope and of_hosts and jnp.ndim(from_hosts):
            force = per_contact(from_hosts, _by_stratum(over, scope), scope, self.plan.layers)
            force += divide(from_vectors, everyone)
        else:
            force = divide(pooled(from_hosts) + from_vectors, everyone)
        hazard = rate * force
        if coupling is not None and of_hosts and flow.source not in model.staying:
            hazard = coupling.felt(jnp.broadcast_to(hazard, self.shape), scope)
        return hazard + rate * sum(in_groups) if in_groups else hazard

    def _met(self, flow: Infection, over: jax.Array, scope: Scope) -> jax.Array:
        """An infection's denominator by where people are. The quarantined are at home."""
        model, coupling = self.model, self.coupling
        assert coupling is not None
        if not (model.staying and coupling.infects_at_a_distance):
            return coupling.present(over, scope)
        counts = scope[COUNTS] * marks([name not in model.staying for name in model.compartments])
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
            noise, ways = flow.noise, (flow.leads, flow.leads and flow.keeps_compartment)
            key = ends, flow.expressions, contact, noise, ways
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
        model = self.model
        moves = [flow.moves for flow in model.flows]
        arrivals = model.stoichiometry + model.departures
        change = combine(arrivals * [own is None for own in moves] - model.departures, flows)
        for leads in dict.fromkeys(filter(None, moves)):
            change += push(combine(arrivals * [own == leads for own in moves], flows), leads)
        return change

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

    def _stack(self, rows: Iterable[Any]) -> jax.Array:
        return jnp.stack([jnp.broadcast_to(row, self.shape) for row in rows])
