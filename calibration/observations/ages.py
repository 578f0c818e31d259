"""Matches a table's strata, ages and age groups to a run's strata."""

import itertools

import numpy as np

from calibration.observations.observation import Observation
from epimodels import InputError, Setup, Strata
from epimodels.execution import results
from epimodels.expansion.stratification import Axis
from epimodels.support.arguments import each_of
from epimodels.support.errors import listed, unknown, warn
from epimodels.tables.parsing.ages import Ages, age_groups
from epimodels.tables.parsing.words import fold, without_point
from epimodels.translation import tr


def _axes(observation: Observation, setup: Setup, key: str, mend: str) -> list[Axis]:
    """The ways to name the strata of what is measured."""
    dims = {results.strata_dim(setup, name) for name in observation.measured}
    if len(dims) > 1 or None in dims:
        whose = "only hosts have strata, and not" if not setup.vector_strata else "no strata fit"
        fault = f"{whose} {observation.label}" if setup.stratification else "the run has no strata"
        raise InputError(f"it has `{key}`, but {fault}. Remove `{key}`{mend}.")
    return setup.stratification.side(of_hosts=results.STRATUM in dims)


def counted_strata(observation: Observation, setup: Setup) -> np.ndarray:
    """`[stratum]`: whether it counts."""
    if observation.strata is None:
        return np.ones(setup.stratification.size, bool)
    whole = _axes(observation, setup, "strata", "")[0]
    if not (names := each_of(observation.strata)):
        raise InputError("`strata` is empty. Name some, or remove it.")
    if setup.stratification.are_hosts(names) != whole.of_hosts:
        raise InputError(f"{observation.label} is not of {listed(names)}. Name strata of its own.")
    return setup.stratification.mask(names)


def axis_of(observation: Observation, setup: Setup) -> Axis | None:
    """That along which its rows lie: the one that knows the most of their labels."""
    if observation.by_stratum is None:
        return None
    labels = np.unique(observation.by_stratum).tolist()

    def known(axis: Axis) -> int:
        return sum(isinstance(n, int) for n in strata_of(labels, axis.strata, check=False).values())

    mend = ", and add the rows up with summed = true"
    return max(_axes(observation, setup, "by_stratum", mend), key=known)


def strata_of(labels: list[str], strata: Strata, check: bool = True) -> dict[str, int | InputError]:
    """For each label, the stratum that has its name or holds its ages; or why there is none."""
    named = {without_point(fold(name)): n for n, name in enumerate(strata.names)}
    groups, own = age_groups(strata.names), age_groups(labels)
    found: dict[str, int | InputError] = {}
    for label in labels:
        low, high = own.get(label, (-1, -1))
        holding = [name for name, ages in groups.items() if ages[0] <= low and high <= ages[1]]
        if label in strata.names:
            found[label] = strata.index(label)
        elif (position := named.get(without_point(fold(label)))) is not None:
            found[label] = position
        elif len(holding) == 1:
            found[label] = strata.index(holding[0])
        elif label in own and groups:
            found[label] = InputError(
                f"no one stratum of {listed(strata.names)} holds ages '{label}'."
            )
        else:
            found[label] = unknown("stratum", label, strata.names)
    for name, ages in groups.items() if check else ():
        _check_parts(name, ages, {k: v for k, v in own.items() if found[k] == strata.index(name)})
    return found


def _check_parts(name: str, whole: Ages, parts: dict[str, Ages]) -> None:
    """The age groups within a stratum should cover it once. Single ages may be sparse."""
    if all(high == low + 1 for low, high in parts.values()):
        return
    for (one, ages), (other, later) in itertools.pairwise(parts.items()):
        if later[0] < ages[1]:
            raise InputError(
                f"the ages '{one}' and '{other}' overlap, so their cases would count twice in "
                f"'{name}'. Leave one out with `skip`."
            )
    if (
        sum(min(high, 100) - min(low, 100) for low, high in parts.values())
        < min(whole[1], 100) - whole[0]
    ):
        warn(
            tr(
                "The data for the stratum '{name}' are of the ages {names} alone.",
                name=name,
                names=listed(parts),
            )
        )
