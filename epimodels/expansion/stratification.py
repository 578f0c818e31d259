"""The last axis of every array: the hosts' strata, then any of the vectors'."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.language.strata import Strata
from epimodels.support.errors import InputError, listed, unknown

# Whether an axis is the hosts', and its name.
AxisName = tuple[bool, str]


@dataclass(frozen=True, eq=False)
class Axis:
    """One way to name strata: in full, or by one of the axes that were crossed."""

    strata: Strata
    of_hosts: bool
    spans: frozenset[AxisName]  # the axes that it tells apart
    codes: np.ndarray  # [stratum]: the position of its name; -1 on the other side
    stride: int = 1  # between two strata that differ by one position on this axis alone

    @property
    def names(self) -> tuple[str, ...]:
        return self.strata.names

    def index(self, label: object, /) -> int:
        return self.strata.index(label)

    @property
    def members(self) -> np.ndarray:
        """`[name, stratum]`: whether the name stands for the stratum."""
        return self.codes == np.arange(len(self.names))[:, None]

    def spread(self, by_name: Any) -> np.ndarray:
        """From `[..., name]` to `[..., stratum]`.

        The other side repeats the first, so that rates stay finite there.
        """
        return np.asarray(by_name)[..., np.maximum(self.codes, 0)]

    def entered(self, position: Any) -> np.ndarray:
        """For each stratum, that which has this position here and is alike on the other axes."""
        steps = np.where(self.codes < 0, 0, position - self.codes)
        return np.arange(len(self.codes)) + self.stride * steps


class Stratification:
    """Hosts with no strata take one place on the axis. Vectors with none share the first."""

    def __init__(self, hosts: Strata | None, vectors: Strata | None) -> None:
        self.hosts, self.vectors = hosts, vectors
        self.first_vector = len(hosts or "1")
        self.size = self.first_vector + len(vectors or ())
        # Each side's full names come before those of its axes.
        self.axes = [*self._axes(hosts, True), *self._axes(vectors, False)]
        if shared := {*self._names(True)} & {*self._names(False)}:
            raise InputError(f"hosts and vectors both have a stratum '{min(shared)}'. Rename one.")
        if vectors and vectors.has_contacts:
            raise InputError("vectors bite all hosts alike. Remove their strata's contact matrix.")

    def _axes(self, strata: Strata | None, of_hosts: bool) -> list[Axis]:
        if strata is None:
            return []
        own = np.arange(self.size) - (0 if of_hosts else self.first_vector)
        own = np.where((own >= 0) & (own < len(strata)), own, -1)
        names = [(of_hosts, name) for name in strata.axes or [""]]
        found, stride = [Axis(strata, of_hosts, frozenset(names), own)], len(strata)
        for name, axis in strata.axes.items():
            stride //= len(axis)
            codes = np.where(own < 0, -1, own // stride % len(axis))
            found.append(Axis(axis, of_hosts, frozenset([(of_hosts, name)]), codes, stride))
        return found

    @property
    def sizes(self) -> tuple[float | str, ...]:
        """Relative to others of the same side."""
        hosts = self.hosts.sizes if self.hosts else (1,)
        return (*hosts, *(self.vectors.sizes if self.vectors else ()))

    def __bool__(self) -> bool:
        return bool(self.axes)

    def side(self, of_hosts: bool) -> list[Axis]:
        return [axis for axis in self.axes if axis.of_hosts == of_hosts]

    @property
    def wholes(self) -> list[Axis]:
        """The full names of each side that has strata."""
        return [axis for side in (True, False) for axis in self.side(side)[:1]]

    def _names(self, of_hosts: bool) -> list[str]:
        return [name for axis in self.side(of_hosts) for name in axis.names]

    def knows(self, labels: Iterable[object]) -> bool:
        return {*map(str, labels)} <= {*self._names(True), *self._names(False)}

    def axis_of(self, labels: Iterable[object]) -> Axis:
        """The one that has all these names."""
        names = [*map(str, labels)]
        for name in names:
            if not self.knows([name]):
                raise unknown("stratum", name, [*self._names(True), *self._names(False)])
        for axis in self.axes:
            if {*names} <= {*axis.names}:
                return axis
        self.are_hosts(names)
        raise InputError(
            f"{listed(names)} lie on different axes. Use the names of one, and nest tables to "
            'follow another, as in {"old": {"high": 2, "*": 1}, "*": 1}.'
        )

    def are_hosts(self, labels: Iterable[object]) -> bool:
        """Whether these are strata of hosts, and not of vectors."""
        names = list(labels)
        if len(sides := {self.axis_of([name]).of_hosts for name in names}) > 1:
            raise InputError(
                f"{listed(names)} are strata of both hosts and vectors. Give each kind its own."
            )
        return False not in sides

    def mask(self, labels: Iterable[object]) -> np.ndarray:
        """`[stratum]`: whether any of these names stands for it."""
        found = np.zeros(self.size, bool)
        for label in labels:
            axis = self.axis_of([label])
            found |= axis.members[axis.index(label)]
        return found

    def alike(self, spans: frozenset[AxisName]) -> np.ndarray:
        """`[stratum, stratum]`: 1 where two agree on these axes."""
        same = np.ones((self.size, self.size))
        for axis in self.axes:
            if axis.spans <= spans:
                same *= axis.codes[:, None] == axis.codes
        return same

    def check_labels(self, taken: Iterable[str]) -> None:
        """Results are labelled by the names of crossed axes."""
        names = [name for whole in self.wholes for name in whole.strata.axes]
        for name in names:
            if name in (*taken, "stratum", "vector_stratum") or names.count(name) > 1:
                raise InputError(f"results use '{name}' already; give that axis another name.")
