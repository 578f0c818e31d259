"""The observation model as a filter meets it: a row at a time, from each particle's last days."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibration.filtering.schedule import NONE
from calibration.observations.noise_models import FLOOR, NOISES
from calibration.observations.observation_model import UNDELAYED, ObservationModel
from epimodels.support.fusion import computed_once
from epimodels.translation import tr

Series = dict[str, jax.Array]


class Recent(NamedTuple):
    """What `ObservationModel.daily` gives, for each particle."""

    summed: Series  # `[slot, group, particle]`; a day's slot is its remainder
    latest: Series  # `[group, particle]`


class Weighed(NamedTuple):
    """Each is `[row, particle]`."""

    means: jax.Array
    spreads: jax.Array
    log_densities: jax.Array
    is_possible: jax.Array


def refusal(model: ObservationModel, scope: Mapping[str, Any]) -> str | None:
    """Why a random run cannot be weighed by these rows, at some values in `scope`; or None."""
    if not NOISES[model.noise].log_density:
        return tr("noise '{noise}' gives the data no chance to weigh a run by", noise=model.noise)
    if not model.is_thinned:
        return None
    if model.delays is None:
        is_spread = np.any(np.asarray(dict(model.terms)["delay"].evaluate(scope)) % 1)
    else:
        is_spread = np.count_nonzero(model.delays) > 1
    # A case that is reported on one day cannot be on the next, so such rows are not independent.
    return tr("binomial reports take only a fixed delay of whole days") if is_spread else None


def slots(model: ObservationModel, scope: Mapping[str, Any], days: int) -> int:
    """How many days a row can reach back, for all the values in `scope`."""
    if model.delays is not None:
        delay = len(model.delays) - 1
    else:
        delay = np.ceil(np.nan_to_num(dict(model.terms)["delay"].evaluate(scope)).max())
    return max(model.longest, 1) + int(np.clip(delay, 0, days))


def today(
    model: ObservationModel, variables: Series, scope: Mapping[str, Any], day: jax.Array
) -> tuple[Series, Series]:
    """Of one particle, as `[group]`."""
    summed, latest = model.daily(variables, scope, day[None])
    if (delay := dict(model.terms)["delay"]).names:
        by_stratum = 1, len(model.counted), len(model.labels) or 1
        latest["delay"] = model.of_groups(
            jnp.broadcast_to(delay.evaluate(scope)[..., None], by_stratum)
        )
    return jax.tree.map(lambda series: series[0], (summed, latest))


def begun(model: ObservationModel, size: int, summed: Series, latest: Series) -> Recent:
    """Before day 1 there were no flows, and compartments were as on day 0."""
    kept = model.begins is None
    return Recent({n: jnp.repeat(kept * x[None], size, 0) for n, x in summed.items()}, latest)


def noted(recent: Recent, day: jax.Array, summed: Series, latest: Series) -> Recent:
    rings = {
        name: ring.at[day % len(ring)].set(summed[name]) for name, ring in recent.summed.items()
    }
    return Recent(rings, latest)


def weighed(
    model: ObservationModel, recent: Recent, rows: jax.Array, day: jax.Array, is_whole: bool
) -> Weighed:
    """These rows, which end on `day`, against each particle."""
    rows = jnp.where(rows == NONE, 0, rows)
    groups, data = model.groups[rows], model.data[rows, None]
    parts = {name: series[groups] for name, series in recent.latest.items()}
    term, size = dict(model.terms)["delay"], len(recent.summed["reported"])
    delay = parts["delay"] if term.names else term.evaluate({})

    def arrived(within: jax.Array) -> jax.Array:
        """The share of reports that take so many days at most."""
        if model.delays is None:
            return jnp.clip(within - delay + 1, 0, 1)
        return jnp.r_[0, model.delays.cumsum()][jnp.clip(within + 1, 0, len(model.delays))]

    def by_slot(arrived: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """The share of each day that falls in each row."""
        ago = ((day - np.arange(size)) % size)[:, None, None]
        if model.begins is None:
            before_the_run = (ago == size - 1) * (1 - arrived(ago))
            return arrived(ago) - arrived(ago - 1) + before_the_run
        begins = model.begins[rows, None]
        # The run has no flows for day 0, so day 1's stand in for them.
        stand_in = (begins < 0) * (ago == day - 1) * arrived(jnp.zeros((), int))
        return arrived(ago) - arrived(ago - (day - begins)) + stand_in

    for name, ring in recent.summed.items():
        shares = by_slot((lambda within: 1.0 * (within >= 0)) if name == UNDELAYED else arrived)
        # XLA is slow to reduce a first axis, and to compute on what it gathers.
        own = ring if ring.shape[1] == 1 else computed_once(ring[:, groups], 256 * ring[0].size)
        parts[name] = functools.reduce(jnp.add, (shares[n] * own[n] for n in range(size)))
    # Or XLA would sum the days again wherever they are used.
    parts = computed_once(parts, 256 * parts["reported"].size)
    trials = None if model.trials is None else model.trials[rows, None]
    means, spreads = model.mean_and_spread(parts, trials)
    noise = NOISES[model.noise]
    assert noise.log_density is not None
    is_possible = (data == 0) | (means > 2 * FLOOR) | (not noise.counts)
    if model.is_thinned and is_whole:
        is_possible &= data < spreads + 1 - 1e-6
    return Weighed(means, spreads, noise.log_density(data, means, spreads), is_possible)
