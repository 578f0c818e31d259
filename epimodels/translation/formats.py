"""Numbers and dates, as the reader writes them. Babel loads only for another language."""

import datetime
import functools
import numbers
from typing import Any

import numpy as np

from epimodels.translation.languages import LOCALES, current_language, foreign_locale


def formatted(value: Any, spec: str = "") -> str:
    """Like `format`. Text is left as it is, since it may be a name or an expression."""
    if (locale := foreign_locale()) is None or isinstance(value, str):
        return format(value, spec)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    if isinstance(value, datetime.date):
        from babel.dates import format_date

        return format_date(value, "short", locale)
    is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    return with_local_marks(format(value, spec)) if is_number else format(value, spec)


def rounded(value: float) -> str:
    """Whole from 1,000 up, and four significant digits below."""
    return formatted(value, ",.0f" if abs(value) >= 1000 else ".4g")


def with_local_marks(number: str) -> str:
    """A number that was written in English, with the reader's decimal and thousands marks."""
    return number.translate(_marks(locale)) if (locale := foreign_locale()) else number


@functools.cache
def _marks(locale: str) -> dict[int, str]:
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return {ord("."): get_decimal_symbol(locale), ord(","): get_group_symbol(locale)}


def month_name(month: int) -> str:
    """Short, for an axis."""
    from babel.dates import get_month_names

    names = get_month_names("abbreviated", "stand-alone", LOCALES[current_language()])
    return names[month].rstrip(".")
