"""Two results, reduced to the curves that they have in common."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from epimodels import InputError
from epimodels.execution import results
from epimodels.support.arguments import each_of
from epimodels.support.errors import listed, unknown

Variables = str | Iterable[str] | Mapping[str, str | Iterable[str]] | None
Groups = dict[str, list[str]]

# A smaller peak counts as this many, or a tenth of a person would be a gap.
_SMALLEST_PEAK = 10
_MANY_VALUES = 2**23


@dataclass(frozen=True)
class Curves:
    """Arrays are `[run, day, group]`. Group 0 is everyone; any places and strata follow."""

    days: np.ndarray
    curves: dict[str, np.ndarray]
    ill: np.ndarray | None  # whose peak is compared
    infected: np.ndarray | None  # so far, with day 0's cases

    def __len__(self) -> int:
        return len(next(iter(self.curves.values())))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        return dataclasses.replace(
            self,
            curves={name: change(curve) for name, curve in self.curves.items()},
            ill=None if self.ill is None else change(self.ill),
            infected=None if self.infected is None else change(self.infected),
        )

    def first_days(self, count: int) -> Self:
        return dataclasses.replace(self.mapped(lambda x: x[:, :count]), days=self.days[:count])


@dataclass(frozen=True)
class Pairing:
    """What is compared with what.

    Attributes:
        sums: For each curve of the reference, the variables of the runs that add up to it.
        ill: The curves that add up to the one whose peak is compared.
        drained: If a result has no infection flows, the compartments whose fall stands for them.
        people: The hosts on day 0, where nobody is infected twice; otherwise None.
        smallest: The least that a peak counts for.
    """

    sums: dict[str, list[str]]
    days: np.ndarray
    groups: Groups
    ill: list[str]
    drained: list[str]
    people: float | None
    smallest: float

    @classmethod
    def of(cls, runs: xr.Dataset, reference: xr.Dataset, variables: Variables) -> Self:
        for result in runs, reference:
            _check_shape(result)
        sums = _sums(runs, reference, variables)
        marked = reference if results.select(reference, kind="compartment") else runs
        infectious = results.select(marked, host=True, infectious=True)
        flows = results.select(marked, host=True, infection=True)
        sources = list(dict.fromkeys(marked[flow].attrs["source"] for flow in flows))
        refilled = any(results.select(marked, target=name) for name in sources)
        exits = [flow for name in sources for flow in results.select(marked, source=name)]
        has_flows = all(results.select(r, host=True, infection=True) for r in (runs, reference))
        only_infection = not refilled and {*exits} <= {*flows} and {*sources} <= sums.keys()
        hosts = results.select(marked, kind="compartment", host=True)
        people = sum(float(marked[name].isel(day=0).mean("replicate").sum()) for name in hosts)
        in_people = max(float(reference[name].max()) for name in sums) > _SMALLEST_PEAK
        return cls(
            sums=sums,
            days=_shared_days(runs, reference),
            groups=_groups(runs, reference),
            ill=[name for name in infectious if name in sums],
            drained=sources if only_infection and not has_flows else [],
            people=people if sources and not refilled and {*sources} <= {*hosts} else None,
            smallest=_SMALLEST_PEAK if in_people or people > _SMALLEST_PEAK else 1e-12,
        )

    @property
    def labels(self) -> list[tuple[str, str]]:
        """Each group after the first: `"place"` or `"stratum"`, and its name."""
        return [(dim, name) for dim, names in self.groups.items() for name in names]

    def scale(self, curve: np.ndarray) -> np.ndarray:
        """By group, the peak of which gaps are shares."""
        return np.maximum(curve.mean(0).max(0), self.smallest)

    def course(self, result: xr.Dataset, *, like_reference: bool = False) -> Curves:
        """The curves of a result that has the variables of the runs, or those of the reference."""
        at = np.searchsorted(result["day"].values, self.days)

        def added(names: Iterable[str]) -> np.ndarray:
            return _total(self._by_group(result[name]) for name in names)

        def kept(values: np.ndarray) -> np.ndarray:
            # Seven digits are far more than many runs in many places can tell.
            return values[:, at].astype(np.float32 if values.size > _MANY_VALUES else float)

        curves = {n: kept(added([n] if like_reference else own)) for n, own in self.sums.items()}
        ill = _total(curves[name] for name in self.ill) if self.ill else None
        infected = None
        if self.drained:
            left = _total(curves[name] for name in self.drained)
            infected = left[:, :1] - left + (0 if ill is None else ill[:, :1])
        elif flows := results.select(result, host=True, infection=True):
            infected = kept(added(flows).cumsum(1))
            if cases := carrying(result, host=True):
                first = result.isel(day=[0])
                infected += _total(self._by_group(first[name]) for name in cases)
        return Curves(self.days, curves, ill, infected)

    def _by_group(self, variable: xr.DataArray) -> np.ndarray:
        variable = variable.transpose("replicate", "day", ...)
        values, dims = variable.values, variable.dims
        parts = [values.reshape(*values.shape[:2], -1).sum(-1, keepdims=True, dtype=float)]
        for dim, names in self.groups.items():
            if dim not in dims:  # vectors lack the hosts' strata, and hosts theirs
                parts.append(np.zeros((*values.shape[:2], len(names))))
                continue
            others = tuple(axis for axis in range(2, len(dims)) if dims[axis] != dim)
            parts.append(values.sum(others)[..., variable.indexes[dim].get_indexer(names)])
        return np.concatenate(parts, axis=-1)


def _total(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.add, arrays)


def carrying(result: xr.Dataset, **marks: object) -> list[str]:
    """The compartments that are infectious, or that flows lead through from infection to those."""
    if marked := results.select(result, infected=True, **marks):
        return marked
    flows = [result[name].attrs for name in results.select(result, kind="flow", infection=False)]
    found = set(results.select(result, infectious=True))
    while more := {f["source"] for f in flows if f["source"] and f["target"] in found} - found:
        found |= more
    found -= {result[name].attrs["source"] for name in results.select(result, infection=True)}
    return [name for name in results.select(result, kind="compartment", **marks) if name in found]


def _check_shape(result: object) -> None:
    if not isinstance(result, xr.Dataset) or not {"replicate", "day"} <= set(result.dims):
        raise InputError(
            "expected a result over `replicate` and `day`, as run() and read_runs() give. "
            "To keep one replicate, use isel(replicate=[0])."
        )
    if extra := [dim for dim in result.dims if dim not in ("replicate", "day", *results.GROUPS)]:
        raise InputError(f"compare one {extra[0]} at a time, as in result.isel({extra[0]}=0).")


def _sums(runs: xr.Dataset, reference: xr.Dataset, variables: Variables) -> dict[str, list[str]]:
    if variables is not None and not isinstance(variables, Mapping):
        variables = {name: name for name in each_of(variables)}
    if not variables:
        marked = (results.select(r, kind="compartment", host=True) for r in (reference, runs))
        usual = next(filter(None, marked), list(map(str, reference)))
        variables = {name: name for name in usual if name in runs and name in reference}
        if not variables:
            raise InputError(
                f"the runs have {listed(runs)} and the reference has {listed(usual)}. "
                f'Pair them with `variables`, as in {{"{usual[0]}": "{next(iter(runs))}"}}.'
            )
    sums = {name: each_of(own) for name, own in variables.items()}
    for name, parts in sums.items():
        if not parts:
            raise InputError(f"variables: the list for {name} is empty. Name a variable.")
        for result, wanted in (reference, name), *((runs, part) for part in parts):
            if wanted not in result.data_vars:
                raise unknown("compartment or flow", wanted, map(str, result))
            if not np.isfinite(result[wanted].values).all():
                raise InputError(f"{wanted} has missing or infinite values. Leave those runs out.")
    return sums


def _shared_days(runs: xr.Dataset, reference: xr.Dataset) -> np.ndarray:
    """One result may be saved less often than the other, but not stop earlier."""
    ours, theirs = runs["day"].values, reference["day"].values
    days = np.intersect1d(ours, theirs)
    if len(days) < 2 or max(ours[-1], theirs[-1]) - days[-1] >= np.diff(days).max():
        raise InputError(
            f"the runs cover days {ours[0]} to {ours[-1]}, and the reference {theirs[0]} to "
            f"{theirs[-1]}. Run both for as long."
        )
    return days


def _groups(runs: xr.Dataset, reference: xr.Dataset) -> Groups:
    groups = {}
    for dim in results.GROUPS:
        if dim in runs.dims and dim in reference.dims:
            ours, theirs = (result[dim].values.tolist() for result in (runs, reference))
            if odd := sorted({*ours} ^ {*theirs}, key=str):
                raise InputError(
                    f"only one of the two results has the {dim} {listed(odd, 5)}. Name them "
                    f"alike, or select the same ones with .sel({dim}=...)."
                )
            if len(theirs) > 1:
                groups[dim] = theirs
    return groups
