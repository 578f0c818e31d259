"""The limits of a campaign: its doses a day, and its stock."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.plan import Campaign, Plan
from epimodels.language.expressions import Scope, divide
from epimodels.language.flows import Dose
from epimodels.language.model import Model
from epimodels.support.rows import marks, take

# The ODE's doses fade out over about this many days as people or stock run out.
_FADE = 0.05


def campaigns_of(model: Model, plan: Plan) -> Iterator[tuple[Campaign, np.ndarray]]:
    """Each campaign, and the positions of its flows. Cohorts, then pulses, take no time."""
    numbers = [flow.campaign if isinstance(flow, Dose) else -1 for flow in model.flows]
    in_turn = sorted(enumerate(plan.campaigns), key=lambda c: (not c[1].ages, not c[1].at_once))
    for number, campaign in in_turn:
        yield campaign, np.flatnonzero(np.equal(numbers, number))


def daily_doses(campaign: Campaign, scope: Scope) -> jax.Array:
    assert campaign.doses is not None
    return jnp.max(scope[campaign.doses] * scope[campaign.gate])


def limited(
    model: Model, plan: Plan, scope: Scope, flows: jax.Array, totals: jax.Array | None
) -> jax.Array:
    """The ODE's flows per day, held to their campaigns' limits."""
    for campaign, rows in campaigns_of(model, plan):
        wanted, scale = take(flows, rows).sum(), jnp.ones(())
        if campaign.doses:
            pace = daily_doses(campaign, scope)
            scale = divide(pace, jnp.maximum(wanted, _FADE * pace))
        if campaign.stock:
            used = 0 if totals is None else take(totals, rows).sum()
            affordable = jnp.maximum(jnp.max(scope[campaign.stock]) - used, 0) / _FADE
            short = affordable < scale * wanted
            scale = jnp.where(short, affordable / jnp.where(short, wanted, 1), scale)
        if campaign.doses or campaign.stock:
            flows = jnp.where(marks(np.isin(range(len(flows)), rows)), scale * flows, flows)
    return flows
