"""Draws of rows that a fit has not seen, with the doubt in values, states and reports."""

import numpy as np

from calibration.filtering import predicting
from calibration.filtering.blocks import Blocks
from calibration.filtering.collapse import collapses
from calibration.problem.simulator import Prediction, Simulator
from calibration.results.fit_result import Fit, some_draws
from epimodels import ComputeError, Setup
from epimodels.support import progress
from epimodels.support.errors import sentences, warn
from epimodels.translation import tr

_RUNS = 4000


def draws_of_rows(
    setup: Setup,
    simulator: Simulator,
    found: Fit | None,
    seen: np.ndarray,
    *,
    filters: int,
    particles: int,
    blocks: Blocks,
    seed: int,
    tells_of_collapse: bool = False,
) -> np.ndarray:
    """`[draw, row]`, given the rows that were `seen`. With no fit, the setup's values hold."""
    rng = np.random.default_rng([seed, 2])
    drawn = found.draws.sizes["chain"] * found.draws.sizes["draw"] if found else 2
    count = filters if simulator.is_random else min(drawn, _RUNS)
    values = some_draws(found.draws, count, rng) if found else {}
    if simulator.is_random:
        # A run's future depends on its past, so runs go on from the states that the data point to.
        particles = max(particles, found.diagnostics.get("particles", 0) if found else 0)
        filter = predicting.filter_for(setup, simulator, values, seen, blocks, particles)
        estimate = predicting.filtered(filter, values, count, seed)
        for fault in collapses(estimate, setup) if tells_of_collapse else ():
            warn(tr("The model may have lost track of the data: {fault}", fault=fault))
        runs = predicting.predicted(estimate)
        runs = Prediction(*(part[:: 1 + len(part) // _RUNS] for part in runs))
    else:
        seeds = rng.integers(2**53, size=count)
        with progress.bar("Predicting", count) as advance:
            runs = simulator.over_runs(Simulator.predict, simulator, values, seeds, advance)
        runs = Prediction(*(part.repeat(_RUNS // count, 0) for part in runs))
    if runs.solved.sum() < 2:
        why = sentences(found.faults if found else ()) or "check its values, or allow more noise."
        raise ComputeError(
            f"no run of the model could give the early rows and go on to the last: {why}"
        )
    return simulator.noisy(runs, rng)[runs.solved]
