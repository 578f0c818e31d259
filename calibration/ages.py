"""Matches a table's ages and age groups to a run's strata."""

import itertools
import math
import re
from collections.abc import Iterable

from epimodels import InputError, Strata
from epimodels.errors import listed, unknown, warn
from epimodels.tables.words import fold, fold_header, without_point

_OLDEST = 130
_UNITS = re.compile(r"\b(aged?|years?|yrs?|old|anos?|de)\b|(?<=\d)y\b|\ba(?=\d)")
_FORMS = {
    "between": r"(\d+) ?(?:-|_|to|a|ate) ?(\d+)",
    "below": r"(?:<|under|menor(?:es)?|menos) ?(\d+)",
    "from": r"(?:>=|≥) ?(\d+)|(\d+) ?(?:\+|plus|(?:and|or) (?:over|older)"
    r"|(?:e|ou|y) (?:mais|mas|\+))",
    "single": r"(\d+)(?:[.,]\d+)?",
}

Ages = tuple[float, float]  # from the first, up to but not including the second


def in_years(labels: list[str], header: str) -> list[str]:
    """SINAN writes an age after a digit for its unit: hours, days, months or, as 4, years."""
    if fold_header(header) != "nu idade n":
        return labels
    coded = (re.fullmatch(r"([1-4])(\d{3})", without_point(label)) for label in labels)
    return [
        str(int(found[2]) * (found[1] == "4")) if found else label
        for found, label in zip(coded, labels, strict=True)
    ]


def _ages(label: str) -> Ages | None:
    text = _UNITS.sub("", fold(label)).strip()
    for form, pattern in _FORMS.items():
        if found := re.fullmatch(pattern, text):
            low, high = ((*map(int, filter(None, found.groups())),) * 2)[:2]
            spans = {"below": (0, low), "from": (low, math.inf)}
            return spans.get(form, (low, high + 1)) if low <= _OLDEST else None
    return None


def _age_groups(labels: Iterable[str]) -> dict[str, Ages]:
    """In order. Of `0-5` and `5-10`, the second has the five-year-olds."""
    found = {label: ages for label in labels if (ages := _ages(label))}
    starts = {low for low, high in found.values() if high > low + 1}
    cut = {
        k: (low, high - (high - 1 in starts and high - 1 > low)) for k, (low, high) in found.items()
    }
    return dict(sorted(cut.items(), key=lambda pair: pair[1]))


def strata_of(labels: list[str], strata: Strata) -> dict[str, int | InputError]:
    """For each label, the stratum that has its name or holds its ages; or why there is none."""
    named = {without_point(fold(name)): n for n, name in enumerate(strata.names)}
    groups, own = _age_groups(strata.names), _age_groups(labels)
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
    for name, ages in groups.items():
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
