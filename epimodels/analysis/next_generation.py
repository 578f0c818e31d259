"""The next-generation matrices F and V, and the Jacobian. Only these small programs are compiled;
the iterations around them run in NumPy, which keeps the first answer quick.

A *block* is one place's share of a state or a Jacobian, over chosen compartments and all strata.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.analysis.roles import naive_first, roles_of
from epimodels.engines.base import check_run
from epimodels.expansion.discontinuities import NEVER, RAMP
from epimodels.language.expressions import Expression, Scope
from epimodels.language.flows import Dose
from epimodels.support.compiling import quick_jit
from epimodels.support.rows import marks
from epimodels.system.noise import Drifts, with_drift
from epimodels.system.setup import Setup
from epimodels.system.system import System
from epimodels.system.triggers import Since, checked

Rows = tuple[int, ...]

# From this many places and strata, optimising the network's program pays for itself.
_LARGE = 2000


def baseline(setup: Setup) -> System:
    """The system to analyse, with any yearly cohorts and timetable of travel spread evenly.

    It is read at `t = 0`, the moment before day 0's interventions begin.
    """
    check_run(setup)
    flows = [
        flow.plain().changed(rate=flow.steady) if isinstance(flow, Dose) and flow.steady else flow
        for flow in setup.system.model.flows
    ]
    system = dataclasses.replace(setup.system, model=setup.system.model.changed(flows=tuple(flows)))
    if len(system.model.disease.susceptible) > 1:
        order = naive_first(system.model, *jax.device_get(_susceptibility(isolated(system))))
        system = dataclasses.replace(system, model=system.model.changed(naive=order))
    if system.coupling is not None:
        return dataclasses.replace(system, coupling=system.coupling.averaged())
    return system


@quick_jit
def _susceptibility(system: System) -> tuple[dict[str, Any], dict[str, Any]]:
    """For those open to infection: their hazard beside one of each kind of case, and their size."""
    model, counts = system.model, system.initial()
    scope = system.scope(
        0.0, counts + marks([name in model.infected for name in model.compartments])
    )
    flows, names = model.disease.infections, model.disease.susceptible
    return (
        {n: sum(system.rate(f, scope).mean() for f in flows if f.source == n) for n in names},
        {name: scope[name].sum() for name in names},
    )


def isolated(system: System) -> System:
    return dataclasses.replace(system, coupling=None)


@quick_jit
def initial_counts(system: System) -> jax.Array:
    return system.initial()


def to_blocks(counts: Any, rows: Rows) -> Any:
    """From `[compartment, place, stratum]` to `[place, row * stratum]`."""
    return counts[np.array(rows)].swapaxes(0, 1).reshape(counts.shape[1], -1)


def with_blocks(counts: Any, rows: Rows, blocks: Any) -> Any:
    """`counts`, with these rows taken from `blocks`."""
    parts = blocks.reshape(counts.shape[1], len(rows), -1)
    stack = np.stack if isinstance(blocks, np.ndarray) else jnp.stack
    return stack([parts[:, rows.index(i)] if i in rows else row for i, row in enumerate(counts)])


class _Held(System):
    """Rates, weights and denominators keep their values, whatever is differentiated."""

    def evaluate(self, expression: Expression, scope: Scope) -> jax.Array:
        return jax.lax.stop_gradient(super().evaluate(expression, scope))


def _only(flows: jax.Array, chosen: Rows) -> jax.Array:
    return flows * np.isin(np.arange(len(flows)), chosen)[:, None, None]


def _gains_and_losses(
    system: System, t: Any, counts: jax.Array, hold: bool, shed: bool = False
) -> tuple[jax.Array, jax.Array]:
    """New cases a day among the infected, and their net loss by every other way.

    Amid an epidemic, `hold` keeps one more case from also changing the rates that it meets.
    With `shed`, what enters a reservoir is new too.
    """
    roles = roles_of(system.model)
    change, flows = system.derivative(t, counts)
    if hold:
        inflows = _only(flows, roles.inflows)
        held = _Held(**{f.name: getattr(system, f.name) for f in dataclasses.fields(system)})
        change, flows = held.derivative(t, counts)
        change, flows = change + system.change(inflows), flows + inflows
    new = system.change(_only(flows, roles.new_cases + roles.inflows * shed))
    return to_blocks(new, roles.infected), to_blocks(new - change, roles.infected)


def _shifted(counts: jax.Array, rows: Rows, step: jax.Array) -> jax.Array:
    return with_blocks(counts, rows, to_blocks(counts, rows) + step)


def _next_generation(
    system: System, t: Any, counts: jax.Array, hold: bool, shed: bool = False
) -> Any:
    rows = roles_of(system.model).infected
    return jax.jacfwd(
        lambda step: _gains_and_losses(system, t, _shifted(counts, rows, step), hold, shed)
    )(jnp.zeros(len(rows) * system.shape[1]))


@quick_jit
def local_matrices(system: System, free: Any, shed: bool = False) -> tuple[jax.Array, jax.Array]:
    """F and V of the next-generation method, as a block for each isolated place."""
    return _next_generation(system, 0.0, free, hold=False, shed=shed)


@quick_jit
def matrices_along(system: System, days: Any, counts: Any, since: Since, drifts: Drifts) -> Any:
    """The same on each of these mornings, once its interventions have begun."""

    def at(day: jax.Array, now: jax.Array, began: Since, own: Drifts) -> Any:
        today = with_drift(system, own).remembering(began)
        return _next_generation(today, day + 2 * RAMP, now, hold=True)

    return jax.vmap(at)(days, counts, since, drifts)


@quick_jit
def triggers_along(system: System, days: Any, counts: Any, flows: Any, drifts: Drifts) -> Since:
    """The state of the triggers on each morning of each run: `[replicate, day, place, 1]`."""

    def morning(since: Since, today: tuple[Any, ...]) -> tuple[Since, Since]:
        since = checked(with_drift(system, today[-1]), since, *today[:-1])
        return since, since

    off = (jnp.full((system.shape[0], 1), NEVER),) * len(system.plan.triggers)
    return jax.vmap(lambda *run: jax.lax.scan(morning, off, (days, *run))[1])(counts, flows, drifts)


def products(system: System, free: Any, cases: Any, transposed: bool = False) -> Any:
    """F and V of the whole network times `cases`. The matrices are never formed."""
    rows = roles_of(system.model).infected

    def respond(step: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _gains_and_losses(system, 0.0, _shifted(free, rows, step), hold=False)

    nothing = jnp.zeros_like(cases)
    if not transposed:
        return jax.jvp(respond, (nothing,), (cases,))[1]
    pull: Callable[..., Any] = jax.vjp(respond, nothing)[1]
    return pull((cases, nothing))[0], pull((nothing, cases))[0]


_small_products, _large_products = quick_jit(products), quick_jit(products, effort=1)


def compiled_products(system: System) -> Callable[..., Any]:
    return _small_products if np.prod(system.shape) < _LARGE else _large_products


@quick_jit
def drift_and_slopes(system: System, counts: Any, rows: Rows, spark: Any) -> tuple[Any, ...]:
    """The change in every compartment, and the Jacobian of `rows`: a block for each place, or
    one for all if they are coupled. `spark` is a hazard of infection with no contact."""
    infections = tuple(map(system.model.flows.index, system.model.disease.infections))

    def drift(step: jax.Array) -> tuple[jax.Array, jax.Array]:
        now = _shifted(counts, rows, step)
        change = system.derivative(0.0, now)[0]
        change += system.change(spark * _only(system.at_risk(now), infections))
        return to_blocks(change, rows), change

    places, width = system.shape[0], len(rows) * system.shape[1]
    if system.coupling is None:
        slopes, change = jax.jacfwd(drift, has_aux=True)(jnp.zeros(width))
        return change, slopes
    slopes, change = jax.jacfwd(drift, has_aux=True)(jnp.zeros((places, width)))
    return change, slopes.reshape(1, places * width, -1)
