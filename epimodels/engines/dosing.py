"""Campaigns: flows that a daily number of doses or a stock may limit, and pulses."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.discontinuities import RAMP
from epimodels.expansion.plan import Campaign
from epimodels.language.expressions import divide
from epimodels.language.flows import Dose
from epimodels.support import sampling
from epimodels.support.rows import combine, marks, take

if TYPE_CHECKING:
    from epimodels.engines.base import State
    from epimodels.system.system import Scope, System

# The ODE's doses fade out over about this many days as people or stock run out.
_FADE = 0.05


def _campaigns(system: "System") -> Iterator[tuple[Campaign, np.ndarray]]:
    """Each campaign, and the positions of its flows. Pulses come first, as they take no time."""
    numbers = [flow.campaign if isinstance(flow, Dose) else -1 for flow in system.model.flows]
    for number, campaign in sorted(
        enumerate(system.plan.campaigns), key=lambda c: not c[1].at_once
    ):
        yield campaign, np.flatnonzero(np.equal(numbers, number))


def _daily_doses(campaign: Campaign, scope: "Scope") -> jax.Array:
    assert campaign.doses is not None
    return jnp.max(scope[campaign.doses] * scope[campaign.gate])


def limited(
    system: "System", scope: "Scope", flows: jax.Array, totals: jax.Array | None
) -> jax.Array:
    """The ODE's flows per day, held to their campaigns' limits."""
    for campaign, rows in _campaigns(system):
        wanted, scale = take(flows, rows).sum(), jnp.ones(())
        if campaign.doses:
            pace = _daily_doses(campaign, scope)
            scale = divide(pace, jnp.maximum(wanted, _FADE * pace))
        if campaign.stock:
            used = 0 if totals is None else take(totals, rows).sum()
            affordable = jnp.maximum(jnp.max(scope[campaign.stock]) - used, 0) / _FADE
            short = affordable < scale * wanted
            scale = jnp.where(short, affordable / jnp.where(short, wanted, 1), scale)
        if campaign.doses or campaign.stock:
            flows = jnp.where(marks(np.isin(range(len(flows)), rows)), scale * flows, flows)
    return flows


class Round(NamedTuple):
    """One campaign's doses in one step of a random engine."""

    campaign: Campaign
    sources: list[int]  # compartments
    flows: np.ndarray
    origins: np.ndarray  # [flow]: its position among the sources
    chances: jax.Array  # [source, place, stratum]: that one person comes for a dose
    outcomes: jax.Array  # [flow, place, stratum]: its share of its source's doses
    most: jax.Array | None  # doses, in all


def rounds(system: "System", state: "State", t: Any, dt: Any) -> Iterator[Round]:
    model = system.model
    scope = system.scope(t + dt / 2, state.counts) if system.plan.campaigns else {}
    for campaign, rows in _campaigns(system):
        flows = [model.flows[row] for row in rows]
        sources, origins = np.unique([model.index(f.ends[0]) for f in flows], return_inverse=True)
        rates = jnp.stack([jnp.broadcast_to(system.rate(f, scope), system.shape) for f in flows])
        hazards = jax.ops.segment_sum(rates, origins, len(sources))
        chances, most = -jnp.expm1(-hazards * dt), None
        if campaign.at_once:
            chances = jnp.where(hazards > 1, 1, hazards)
        if campaign.doses:
            pace = _daily_doses(campaign, scope)
            chances = (hazards > 0).astype(float)
            most = jnp.floor(pace * (t + dt) + 1e-6) - jnp.floor(pace * t + 1e-6)
        if campaign.stock:
            left = jnp.floor(jnp.max(scope[campaign.stock]) - take(state.totals, rows).sum() + 1e-6)
            most = jnp.maximum(left if most is None else jnp.minimum(most, left), 0)
        outcomes = divide(rates, take(hazards, origins))
        yield Round(campaign, sources.tolist(), rows, origins, chances, outcomes, most)


def _as_flows(system: "System", this: Round, doses: jax.Array) -> jax.Array:
    return jnp.zeros((len(system.model.flows), *system.shape)).at[this.flows].set(doses)


def mean_doses(system: "System", this: Round, counts: jax.Array) -> jax.Array:
    """A round's flows in an infinite population."""
    wanted = take(counts, this.sources) * this.chances
    if this.most is not None:
        wanted *= jnp.minimum(divide(this.most, wanted.sum()), 1)
    return _as_flows(system, this, take(wanted, this.origins) * this.outcomes)


def pulsed(system: "System", t0: Any, t1: Any, counts: jax.Array) -> jax.Array:
    """The flows of the pulses that an ODE's step begins with.

    It takes each an instant late; see `Impulse`.
    """
    scope = system.during(t0 - RAMP, t1 - t0).scope(t0, counts)
    pulses = [row for each, rows in _campaigns(system) if each.at_once for row in rows]
    shares = marks(np.isin(range(len(system.model.flows)), pulses)) * system.rates(scope)
    leaving = np.maximum(-system.model.stoichiometry, 0)
    asked = combine(leaving.T @ leaving, shares)
    return system.at_risk(counts) * shares / jnp.where(asked > 1, asked, 1)


def draw_doses(system: "System", this: Round, counts: jax.Array, key: jax.Array) -> jax.Array:
    """A round's flows in whole people."""
    coming, choice, outcome = jax.random.split(key, 3)
    dosed = sampling.binomial(coming, take(counts, this.sources), this.chances)
    if this.most is not None:
        dosed = sampling.thin(choice, dosed, this.most)
    if len(this.flows) == len(this.sources):
        return _as_flows(system, this, take(dosed, this.origins))
    own = this.origins == np.arange(len(this.sources))[:, None]
    chances = this.outcomes[:, None] * own.T[:, :, None, None]
    return _as_flows(system, this, sampling.multinomial(outcome, dosed, chances).sum(1))
