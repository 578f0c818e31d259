"""Warnings for binomial reports whose likelihood is a stand-in, and not the real one."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from calibration.problem.simulator import Prediction, Simulator
from epimodels.support.errors import so_many, warn
from epimodels.translation import tr


def check_chances(simulator: Simulator, draws: Iterable[Mapping[str, Any]]) -> None:
    """An estimated chance may pass 1, where the likelihood goes flat."""
    for values, model in itertools.product(draws, simulator.observation_models):
        if excess := simulator.excess_chance(model, values):
            warn(
                tr(
                    "At some of the fitted values, {excess} It counts as 1 there: narrow the "
                    "bounds.",
                    excess=excess,
                )
            )
            return


def check_trials(simulator: Simulator, prediction: Prediction) -> None:
    """An engine that is not random may have fewer cases than were reported."""
    for model, cases in () if simulator.is_random else simulator.split(prediction.spreads):
        if short := model.is_thinned and int((model.data > cases + 1e-6).sum()):
            warn(
                tr(
                    "In {rows} of '{label}', more were reported than the model has. Binomial "
                    "reports cannot give that, so the likelihood and any intervals mislead. Use "
                    'noise = "poisson", or a random engine.',
                    rows=so_many(short, "row"),
                    label=model.label,
                )
            )
