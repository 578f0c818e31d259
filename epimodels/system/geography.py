"""Places, as the layers below `metapop` see them."""

from collections.abc import Mapping
from typing import Protocol, Self

import numpy as np

from epimodels.language.strata import Groups
from epimodels.system.coupling import Coupling
from epimodels.system.system import System


class Geography(Groups, Protocol):
    """What a setup needs to know about places. `metapop.Region` supplies it."""

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        """Numbers by place, which expressions may name."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """Values that the coupling reads, such as `passengers`; set and fitted like any other."""

    @property
    def coupling(self) -> Coupling | None: ...

    def visited(self) -> Self:
        """With any migration as visits, for people who keep their homes."""

    def check(self, system: System) -> None:
        """Refuse, or warn of, travel that the initial populations cannot bear."""
