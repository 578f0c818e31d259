"""Blocks of places, which a filter weighs and resamples apart (Rebeschini and van Handel, 2015)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.observations.observation_model import ObservationModel
from calibration.problem.simulator import Simulator
from epimodels import InputError, Setup
from epimodels.support.errors import listed, warn, within
from epimodels.translation import tr

Blocks = bool | list[list[str | int]] | None

# Weighed together, more places than this leave few particles that fit them all.
_MOST_TOGETHER = 5


class Partition(NamedTuple):
    of_place: np.ndarray  # each place's block
    is_exact: bool

    @property
    def size(self) -> int:
        return int(self.of_place.max()) + 1


def partition(setup: Setup, simulator: Simulator, blocks: Blocks) -> Partition:
    """By default each place is a block if that is exact, or if there are many."""
    kernel, models = simulator.kernel, simulator.observation_models
    system = kernel.system
    each, together = np.arange(system.shape[0]), np.zeros(system.shape[0], int)
    shares_doses = any(campaign.doses or campaign.stock for campaign in system.plan.campaigns)
    are_linked = shares_doses or getattr(setup.region, "coupling", None) is not None
    if blocks is None:
        watched = {place for model in models if model.by_place for place in model.places}
        can_be_cut = kernel.individuals is None and not any(_spans(m, each) for m in models)
        blocks = can_be_cut and (len(watched) > _MOST_TOGETHER or not are_linked)
        if blocks and are_linked and simulator.is_random:
            warn(
                tr(
                    "The {count:,} linked places are filtered each as a block of its own. That is "
                    "an approximation, which forgets how their states depend on one another. Set "
                    "`blocks` to true to accept it, to lists of places, or to false for none.",
                    count=len(each),
                )
            )
    with within("blocks"):
        found = (
            (each if blocks else together) if isinstance(blocks, bool) else _named(setup, blocks)
        )
        if not (found.any() and simulator.is_random):
            return Partition(together, True)
        if kernel.individuals is not None:
            raise InputError("agents cannot be resampled place by place. Use counts, or no blocks.")
        for model in (model for model in models if _spans(model, found)):
            raise InputError(
                f"the data on '{model.label}' are a sum over several blocks. Put its "
                "places in one, or give the data by place."
            )
    return Partition(found, not are_linked)


def _spans(model: ObservationModel, of_place: np.ndarray) -> bool:
    return not model.by_place and len({*of_place[model.counted.any(1)]}) > 1


def _named(setup: Setup, blocks: object) -> np.ndarray:
    """A place that no list names is a block of its own."""
    if not _is_list(blocks) or not all(map(_is_list, blocks)):  # type: ignore[call-overload]
        raise InputError(f'give true, false, or lists of places: [["A", "B"]]; not {blocks!r}.')
    if setup.region is None:
        raise InputError("it names places, but the run has none. Remove it.")
    lists = [[*map(setup.region.index, block)] for block in blocks]  # type: ignore[attr-defined]
    named = [place for block in lists for place in block]
    if twice := {setup.places[place] for place in named if named.count(place) > 1}:
        raise InputError(f"it names {listed(sorted(twice))} twice. Give each place one block.")
    labels = np.arange(len(setup.places))
    for block in lists:
        labels[block] = min(block, default=0)
    return np.unique(labels, return_inverse=True)[1]


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
