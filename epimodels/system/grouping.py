"""People who live in groups, as the layers below `agents` see them."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from epimodels.expansion.plan import Layer
from epimodels.expansion.stratification import Stratification
from epimodels.system.geography import Geography


class Census(NamedTuple):
    """Who is to be put in groups."""

    hosts: np.ndarray  # [place, stratum]: whole people
    region: Geography | None
    strata: Stratification


class Averages(NamedTuple):
    """What an engine without individuals needs to know of them."""

    # By layer, `[place, stratum, stratum]`: the share of one person's contacts that is with each
    # stratum; or per contact, the chance that a given person there is one.
    contacts: Mapping[str, np.ndarray]
    columns: Mapping[str, np.ndarray]  # [row]: the values that people have
    chances: np.ndarray  # [row, place, stratum]


class Grouping(Protocol):
    """What a setup needs to know about groups. `agents.Groups` supplies it."""

    @property
    def layers(self) -> tuple[Layer, ...]: ...

    @property
    def columns(self) -> Collection[str]:
        """Those of the people, which expressions may name."""

    def averages(self, census: Census, columns: Sequence[str]) -> Averages: ...
