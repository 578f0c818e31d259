"""Gives the doses of campaigns and pulses in one step: as their mean, or in whole people."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.engines.base import State
from epimodels.expansion.discontinuities import RAMP
from epimodels.expansion.plan import Campaign
from epimodels.language.expressions import divide
from epimodels.support import sampling
from epimodels.support.rows import combine, marks, take
from epimodels.system.dose_limits import campaigns_of, daily_doses
from epimodels.system.system import System


class Round(NamedTuple):
    """One campaign's doses in one step of a random engine."""

    campaign: Campaign
    sources: list[int]  # compartments
    flows: np.ndarray
    origins: np.ndarray  # [flow]: its position among the sources
    chances: jax.Array  # [source, place, stratum]: that one person comes for a dose
    outcomes: jax.Array  # [flow, place, stratum]: its share of its source's doses
    most: jax.Array | None  # doses, in all


def chance_of_dose(campaign: Campaign, rate: jax.Array, dt: Any) -> jax.Array:
    """That one person comes for it within a step."""
    if campaign.doses:
        return (rate > 0).astype(rate.dtype)
    return jnp.where(rate > 1, 1, rate) if campaign.at_once else -jnp.expm1(-rate * dt)


def rounds(system: System, state: State, t: Any, dt: Any) -> Iterator[Round]:
    model = system.model
    scope = system.scope(t + dt / 2, state.counts) if system.plan.campaigns else {}
    for campaign, rows in campaigns_of(system.model, system.plan):
        flows = [model.flows[row] for row in rows]
        sources, origins = np.unique([model.index(f.ends[0]) for f in flows], return_inverse=True)
        rates = jnp.stack([jnp.broadcast_to(system.rate(f, scope), system.shape) for f in flows])
        hazards = jax.ops.segment_sum(rates, origins, len(sources))
        chances, most = chance_of_dose(campaign, hazards, dt), None
        if campaign.doses:
            pace = daily_doses(campaign, scope)
            most = jnp.floor(pace * (t + dt) + 1e-6) - jnp.floor(pace * t + 1e-6)
        if campaign.stock:
            left = jnp.floor(jnp.max(scope[campaign.stock]) - take(state.totals, rows).sum() + 1e-6)
            most = jnp.maximum(left if most is None else jnp.minimum(most, left), 0)
        outcomes = divide(rates, take(hazards, origins))
        yield Round(campaign, sources.tolist(), rows, origins, chances, outcomes, most)


def _as_flows(system: System, this: Round, doses: jax.Array) -> jax.Array:
    return jnp.zeros((len(system.model.flows), *system.shape)).at[this.flows].set(doses)


def mean_doses(system: System, this: Round, counts: jax.Array) -> jax.Array:
    """A round's flows in an infinite population, in which a ring is nobody."""
    wanted = take(counts, this.sources) * this.chances * (not this.campaign.ring)
    if this.most is not None:
        wanted *= jnp.minimum(divide(this.most, wanted.sum()), 1)
    return _as_flows(system, this, take(wanted, this.origins) * this.outcomes)


def pulsed(system: System, t0: Any, t1: Any, counts: jax.Array) -> jax.Array:
    """The flows of the pulses that an ODE's step begins with.

    It takes each an instant late; see `Impulse`.
    """
    scope = system.during(t0 - RAMP, t1 - t0).scope(t0, counts)
    model, rates = system.model, system.rates(scope)
    flows = jnp.zeros_like(rates)
    for campaign, rows in campaigns_of(model, system.plan):
        if campaign.at_once:
            shares = marks(np.isin(range(len(rates)), rows)) * rates
            asked = combine(model.departures.T @ model.departures, shares)
            moved = system.at_risk(counts) * shares / jnp.where(asked > 1, asked, 1)
            flows, counts = flows + moved, counts + system.change(moved)
    return flows


def draw_doses(system: System, this: Round, counts: jax.Array, key: jax.Array) -> jax.Array:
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
