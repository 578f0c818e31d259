"""The bootstrap filter (Gordon, Salmond and Smith, 1993), as pure programs.

From stop to stop, each particle takes its engine's own step. It is then weighed by the rows that
end on that day, and the particles are resampled.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from calibration.filtering import reports
from calibration.filtering.particles import Particles, ancestors, over_particles, picked, resampled
from calibration.filtering.random_walk import RandomWalk
from calibration.filtering.schedule import Schedule
from calibration.problem.simulator import Simulator
from epimodels.engines.base import Days, Kernel, State, Status
from epimodels.support.fusion import computed_once
from epimodels.support.random_keys import root_key

# What an impossible row costs. It is finite, so that a search can tell bad values from worse.
IMPOSSIBLE = 1e6
_RUNS, _RESAMPLING, _WALK = range(3)
_PREDICTIONS = 128

Values = Mapping[str, Any] | RandomWalk


class Account(NamedTuple):
    """Of each row, by `[stop, block, rank]`. A row counts with those before it in its block."""

    log_likelihoods: Any  # of the stop's rows so far
    effective_sizes: Any
    possible: Any  # the particles that could have given the stop's rows so far
    failed: Any  # the particles whose run has failed
    means: Any  # of some particles before they are weighed, along one more axis
    spreads: Any


class Trace(NamedTuple):
    """What a filter keeps if it is asked for states."""

    wanted: Any  # [stop, block, draw]: the particles whose days up to that stop are recorded
    ancestors: Any = None  # [stop, block, particle]
    states: Any = None  # by name, `[day, place, stratum, draw]`


class Pass(NamedTuple):
    particles: Particles
    account: Account
    trace: Trace | None
    centre: Any  # [coordinate]: of a walk's points, averaged over the stops


class Filter(eqx.Module):
    """Its `values` are those of all particles, or a walk that each takes from its own point."""

    simulator: Simulator
    schedule: Schedule
    of_place: Any  # each place's block
    slots: tuple[int, ...] = eqx.field(static=True)  # for each observation
    particles: int = eqx.field(static=True)
    last_day: int = eqx.field(static=True)

    def begin(self, values: Values, seed: jax.Array, points: Any, wanted: Any) -> Pass:
        """The particles of day 0."""
        if isinstance(values, RandomWalk):
            points = values.moved(points, values.first_step, _stream(seed, _WALK, 0))
        models, day = self.simulator.observation_models, jnp.zeros((), int)
        kernel, shared, own = self._settled(values, points)

        def start(_: None, given: Any) -> tuple[State, Any]:
            key, (values, held) = given
            mine = kernel.with_system(kernel.system.holding(held))
            state, record = mine.start(key)
            return _without_totals(mine, state), self._seen(mine, record, {**shared, **values}, day)

        state, (variables, seen) = over_particles(kernel, start, None, (self._keys(seed), own))
        each = zip(models, self.slots, seen, strict=True)
        recent = tuple(reports.begun(model, size, *today) for model, size, today in each)
        shape, some = self.schedule.weighs.shape, len(self._predicting(points))
        account = Account(*[jnp.zeros(shape)] * 4, *[jnp.zeros((*shape, some))] * 2)
        trace = None
        if wanted is not None:
            cells = self.last_day + 1, *kernel.system.shape, wanted.shape[-1]
            blank = {name: jnp.zeros(cells) for name in variables}
            trace = Trace(wanted, jnp.zeros((*shape[:2], self.particles), jnp.int32), blank)
            trace = self._recorded(trace, 0, day, variables)
        centre = None if points is None else jnp.zeros(points.shape[1])
        return Pass(Particles(state, recent, points), account, trace, centre)

    def advance(self, values: Values, seed: jax.Array, now: Pass, first: Any, end: Any) -> Pass:
        """Through the stops from `first` up to `end`."""
        keys, is_walk = self._keys(seed), isinstance(values, RandomWalk)
        fixed = None if is_walk else self._settled(values, None)

        def one_stop(stop: jax.Array, now: Pass) -> Pass:
            settled = fixed or self._settled(values, now.particles.points)
            particles, trace = self._to_stop(settled, keys, stop, now.particles, now.trace)
            log_weights, found = self._weighed(particles, stop, self.schedule.days[stop + 1])
            if isinstance(values, RandomWalk):
                log_weights += values.log_priors(particles.points) / self.schedule.stops
            weights = jnp.exp(log_weights - log_weights.max(1, keepdims=True))
            chosen = ancestors(self._once(weights), _stream(seed, _RESAMPLING, stop))
            models = self.simulator.observation_models
            particles = resampled(particles, chosen, self.of_place, models)
            centre = now.centre
            if isinstance(values, RandomWalk):
                centre += particles.points.mean((0, 2)) / self.schedule.stops
                points = values.moved(particles.points, values.step, _stream(seed, _WALK, stop + 1))
                particles = particles._replace(points=points)
            account = jax.tree.map(lambda all, own: all.at[stop].set(own), now.account, found)
            trace = trace and trace._replace(ancestors=trace.ancestors.at[stop].set(chosen))
            return Pass(particles, account, trace, centre)

        return jax.lax.fori_loop(first, end, one_stop, now)

    def ahead(self, values: Values, seed: jax.Array, now: Particles, stops: Any) -> tuple[Any, Any]:
        """The means and spreads of these stops' rows as `[stop, column, particle]`, with no more
        weighing."""
        keys, settled = self._keys(seed), self._settled(values, now.points)

        def one_stop(before: Particles, stop: jax.Array) -> tuple[Particles, Any]:
            particles, _ = self._to_stop(settled, keys, stop, before, None)
            return particles, self._by_column(particles, stop, self.schedule.days[stop + 1])[:2]

        return jax.lax.scan(one_stop, now, stops)[1]

    def _to_stop(
        self, settled: Any, keys: jax.Array, stop: Any, particles: Particles, trace: Any
    ) -> tuple[Particles, Trace | None]:
        return jax.lax.fori_loop(
            self.schedule.days[stop],
            self.schedule.days[stop + 1],
            lambda day, both: self._one_day(settled, keys, stop, day, *both),
            (particles, trace),
        )

    def _once(self, array: jax.Array) -> jax.Array:
        return computed_once(array, 256 * self.particles)

    def _keys(self, seed: jax.Array) -> jax.Array:
        return jax.vmap(lambda number: _stream(seed, _RUNS, number))(jnp.arange(self.particles))

    def _predicting(self, points: Any) -> np.ndarray:
        count = min(self.particles, _PREDICTIONS) if points is None else 0
        return np.linspace(0, self.particles - 1, count).astype(int)

    def _settled(self, values: Values, points: Any) -> tuple[Kernel, Mapping[str, Any], Any]:
        """The kernel and the values that all particles share; and each one's own values, with
        those of its system."""
        simulator = self.simulator
        if not isinstance(values, RandomWalk):
            return simulator.kernel.with_system(simulator.system_at(values)), values, ({}, {})

        def own(point: jax.Array) -> tuple[dict[str, Any], dict[str, Any]]:
            mine, before = values.values(point, self.of_place), simulator.kernel.system.values
            held = simulator.system_at(mine).values.items()
            return mine, {name: value for name, value in held if value is not before.get(name)}

        system = simulator.system_at(values.values(points[..., 0], self.of_place))
        return simulator.kernel.with_system(system), {}, jax.vmap(own, -1, -1)(points)

    def _seen(self, kernel: Kernel, record: Days, values: Mapping[str, Any], day: jax.Array) -> Any:
        """One particle's day: its variables, and what each observation makes of them."""
        variables, scope = kernel.read(record), self.simulator.scope(values, day[None])
        seen = [reports.today(m, variables, scope, day) for m in self.simulator.observation_models]
        return {name: each[0] for name, each in variables.items()}, seen

    def _one_day(
        self, settled: Any, keys: jax.Array, stop: Any, day: Any, now: Particles, trace: Any
    ) -> tuple[Particles, Trace | None]:
        kernel, shared, own = settled

        def step(state: State, given: Any) -> tuple[State, Any]:
            key, (values, held) = given
            mine = kernel.with_system(kernel.system.holding(held))
            state, record = mine.advance(_with_totals(mine, state), day, 1, key)
            seen = self._seen(mine, record, {**shared, **values}, day + 1)
            return _without_totals(mine, state), seen

        state, (variables, seen) = over_particles(kernel, step, now.state, (keys, own))
        each = zip(now.recent, seen, strict=True)
        recent = tuple(reports.noted(before, day + 1, *today) for before, today in each)
        trace = trace and self._recorded(trace, stop, day + 1, variables)
        return Particles(state, recent, now.points), trace

    def _recorded(self, trace: Trace, stop: Any, day: Any, variables: Mapping[str, Any]) -> Trace:
        states = {
            name: table.at[day].set(picked(variables[name], trace.wanted[stop], self.of_place, 0))
            for name, table in trace.states.items()
        }
        return trace._replace(states=states)

    def _by_column(self, particles: Particles, stop: Any, day: Any) -> reports.Weighed:
        simulator = self.simulator
        each = zip(simulator.observation_models, particles.recent, self.schedule.rows, strict=True)
        parts = [
            reports.weighed(model, recent, rows[stop], day, simulator.kernel.whole_numbers)
            for model, recent, rows in each
        ]
        return reports.Weighed(*map(jnp.concatenate, zip(*parts, strict=True)))

    def _weighed(self, particles: Particles, stop: Any, day: Any) -> tuple[jax.Array, Account]:
        """The logarithms of the `[block, particle]` weights, and the account of this stop."""
        simulator, schedule = self.simulator, self.schedule
        # XLA's gathers are not vectorised, so no arithmetic may be fused with them.
        apart, columns = self._once, schedule.columns[stop]
        by_column = self._by_column(particles, stop, day)
        is_one_row = len(by_column[0]) == 1 == len(columns)
        means, spreads, densities, is_possible = (
            array[None] if is_one_row else apart(apart(array)[columns]) for array in by_column
        )
        failed = (particles.state.status != Status.OK) | ~jnp.isfinite(densities)
        is_bad = failed | (~is_possible & simulator.is_random)
        terms = jnp.where(failed, -2 * IMPOSSIBLE, densities) - IMPOSSIBLE * is_bad
        weighs = schedule.weighs[stop][..., None]
        so_far = apart(jnp.cumsum(jnp.where(weighs, terms, 0), 1))
        top = so_far.max(-1)
        weights = apart(jnp.exp(so_far - top[..., None]))
        total, some = weights.sum(-1), self._predicting(particles.points)
        return so_far[:, -1], Account(
            top + jnp.log(total / self.particles),
            total**2 / (weights**2).sum(-1),
            (jnp.cumsum(weighs & is_bad, 1) == 0).sum(-1, dtype=float),
            failed.sum(-1, dtype=float),
            jnp.where(failed, jnp.nan, means)[..., some],
            spreads[..., some],
        )


def _without_totals(kernel: Kernel, state: State) -> State:
    """Only a vaccine's stock reads the flows since day 0, and they are dear to carry."""
    has_stock = any(campaign.stock for campaign in kernel.system.plan.campaigns)
    return state if has_stock else state._replace(totals=None)  # type: ignore[arg-type]


def _with_totals(kernel: Kernel, state: State) -> State:
    none = np.zeros((len(kernel.system.model.flows), *kernel.system.shape))
    return state._replace(totals=jnp.asarray(none)) if state.totals is None else state


def _stream(seed: jax.Array, purpose: int, number: Any) -> jax.Array:
    return jax.random.fold_in(jax.random.fold_in(root_key(seed), purpose), number)
