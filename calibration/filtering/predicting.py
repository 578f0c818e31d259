"""Later rows, as they are predicted from the states that the earlier ones point to."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from calibration.filtering import passes, reports
from calibration.filtering.blocks import Blocks, partition
from calibration.filtering.bootstrap import Filter
from calibration.filtering.estimate import Estimate
from calibration.problem.simulator import Prediction, Simulator
from epimodels import Setup
from epimodels.support.errors import warn
from epimodels.translation import tr


def filter_for(
    setup: Setup,
    simulator: Simulator,
    values: Mapping[str, np.ndarray],
    heeded: np.ndarray,
    blocks: Blocks,
    particles: int,
) -> Filter:
    """One that weighs the `heeded` rows, with as many of these particles as memory allows."""
    models, scope = [], {**simulator.constants, **values}
    for model in simulator.observation_models:
        if reason := reports.refusal(model, scope):
            warn(
                tr(
                    "In a particle filter, {reason}, so the early rows are weighed as 'poisson'.",
                    reason=reason,
                )
            )
        models.append(dataclasses.replace(model, noise="poisson") if reason else model)
    simulator = dataclasses.replace(simulator, observation_models=tuple(models))
    filter = passes.prepared(simulator, partition(setup, simulator, blocks), 2, 0, values, heeded)
    return passes.with_particles(filter, max(2, min(particles, passes.most_particles(filter))))


def filtered(filter: Filter, draws: Mapping[str, np.ndarray], count: int, seed: int) -> Estimate:
    """One filter at each of so many draws of the unknowns."""
    values = [{name: each[n] for name, each in draws.items()} for n in range(count)]
    with passes.reporting("Predicting", count):
        items = zip(values, passes.seeds(count, seed), strict=True)
        return Estimate.of(filter, [*passes.each(passes.account_of, filter, [*items])])


def predicted(found: Estimate) -> Prediction:
    """`[run, row]`."""
    means, spreads, _ = found.prediction
    # A filter that lost all its particles has not learnt from the rows.
    is_possible = np.repeat(found.are_possible, len(means) // len(found.are_possible))
    return Prediction(means, spreads, is_possible & np.isfinite(means).all(1))
