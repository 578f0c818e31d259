"""Ages and age groups as people write them."""

import math
import re
from collections.abc import Iterable

from epimodels.tables.parsing.words import fold, fold_header, without_point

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


def age_groups(labels: Iterable[str]) -> dict[str, Ages]:
    """In order. Of `0-5` and `5-10`, the second has the five-year-olds."""
    found = {label: ages for label in labels if (ages := _ages(label))}
    starts = {low for low, high in found.values() if high > low + 1}
    cut = {
        k: (low, high - (high - 1 in starts and high - 1 > low)) for k, (low, high) in found.items()
    }
    return dict(sorted(cut.items(), key=lambda pair: pair[1]))
