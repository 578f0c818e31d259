"""Matches a table's ages and age groups to a run's strata."""

import itertools

from epimodels import InputError, Strata
from epimodels.support.errors import listed, unknown, warn
from epimodels.tables.parsing.ages import Ages, age_groups
from epimodels.tables.parsing.words import fold, without_point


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
        warn(f"The data for the stratum '{name}' are of the ages {listed(parts)} alone.")
