"""The step that agents take when the user gives none."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable

import jax.numpy as jnp
import numpy as np

from agents.kernel import dwell_timers
from agents.kernel.contacts import contact_flows
from agents.kernel.crowding import crowding
from agents.kernel.step import AgentKernel
from agents.spaces import walking
from agents.spaces.base import Space
from agents.spaces.mixed import Mixed
from epimodels import Setup
from epimodels.engines.stochastic.time_step import dividing_illness, paces, steps_per_day
from epimodels.language.expressions import parse
from epimodels.language.flows import Due, Flow
from epimodels.system.system import System

# The mean field cannot see a case run out of contacts, least of all in a small group. These are
# the fewest steps in an infectious stay.
_IN_A_SPACE, _IN_GROUPS, _IN_GROUPS_AT_FIRST_ORDER = 4, 8, 32
# The eigenvalue counts a case's own infector among its contacts, and so is a little high.
_USUAL_CROWDING, _MOST_FOR_CROWDING = 1.2, 64


def default_steps(
    setup: Setup,
    system: System,
    space: Space,
    single_jump: bool,
    kernel_at: Callable[[int], AgentKernel],
) -> int:
    """The steps in a day. `kernel_at` lays the agents out in their space, for so many."""
    fewest = max(space.fewest_steps_per_day(), dwell_timers.fewest_steps_per_day(system))
    # What differs by agent is taken at the step's start.
    are_alike = isinstance(space, Mixed) and not (system.traits or system.plan.detections)
    local = () if are_alike else contact_flows(system.model)
    # A case is found at the end of a step, so isolation is first order wherever it meets.
    at_midstep = bool(local) and not (
        isinstance(space, Mixed) or single_jump or system.plan.detections
    )
    laid_out = functools.cache(functools.partial(kernel_at, fewest))
    if space.per_contact and not space.has_layers:
        system = _with_contacts(system, local, _mean_contacts(laid_out()))
    # The search takes dwell times as exponential and people as alike, and such an epidemic may
    # grow more slowly.
    margin, system = 2 if system.model.durations or system.traits else 1, _untimed(system)
    steps = margin * steps_per_day(setup, None, local, system, at_midstep)
    if at_midstep:
        infecting, leaving = paces(system, setup.days, steps, local)
        pieces = _IN_GROUPS if space.has_layers else _IN_A_SPACE
        fewest = max(fewest, math.ceil(pieces * leaving - 1e-6))
        if space.moves:
            each = infecting / _mean_contacts(laid_out())
            fewest = max(fewest, walking.steps_for_meetings(space.moves, each))
        if (arena := laid_out().arena) and arena.lasting_layers:
            # Crowding speeds an outbreak up as higher rates would.
            wanted = steps * np.nan_to_num(float(crowding(laid_out(), system))) / _USUAL_CROWDING
            fewest = max(fewest, round(min(wanted, _MOST_FOR_CROWDING)))
        return max(fewest, steps)
    steps = max(fewest, steps)
    if space.has_layers and local:
        return max(steps, dividing_illness(setup, steps, _IN_GROUPS_AT_FIRST_ORDER))
    return steps


def _mean_contacts(kernel: AgentKernel) -> float:
    return float(kernel.arena.mean_contacts()) if kernel.arena else 1


def _with_flows(system: System, flows: Iterable[Flow]) -> System:
    return dataclasses.replace(system, model=system.model.changed(flows=tuple(flows)))


def _untimed(system: System) -> System:
    flows = system.model.flows
    if not any(isinstance(flow, Due) for flow in flows):
        return system
    return _with_flows(system, (f.plain() if isinstance(f, Due) else f for f in flows))


def _with_contacts(system: System, local: tuple[int, ...], contacts: float) -> System:
    """The mean field of infections whose rates are per contact."""
    system = system.holding({"_met": jnp.asarray(contacts, float)})
    flows = enumerate(system.model.flows)
    return _with_flows(
        system, (f.changed(over=parse("N / _met")) if i in local else f for i, f in flows)
    )
