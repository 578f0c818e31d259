"""Checks of the numbers, lists and objects that users pass."""

import math
import numbers
from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from epimodels.support.errors import InputError


def is_number(value: object) -> TypeGuard[float]:
    """Python's and NumPy's numbers are; True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_finite(value: object) -> TypeGuard[float]:
    return is_number(value) and math.isfinite(value)


def as_float(value: Any) -> float:
    """One number, also in an array of no dimensions; or else NaN, which is within no range."""
    try:
        return math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError):
        return math.nan


def whole_number(name: str, value: object, minimum: int = 1, maximum: float = math.inf) -> int:
    """`value` as an int, or an error. Floats such as 1e6 pass."""
    if is_number(value) and (number := float(value)).is_integer() and minimum <= number <= maximum:
        return int(value) if isinstance(value, int) else int(number)
    span = f"from {minimum} to {maximum:,}" if maximum < math.inf else f"of at least {minimum}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def real_number(name: str, value: object, most: float = math.inf, positive: bool = False) -> float:
    """`value` as a finite float that is not negative, or an error."""
    if is_finite(value) and 0 <= value <= most and (value > 0 or not positive):
        return float(value)
    span = "above 0" if positive else "of 0 or more"
    if most < math.inf:
        span = f"{'above 0 and at most' if positive else 'from 0 to'} {most:,.12g}"
    raise InputError(f"{name} must be a number {span}, not {value!r}.")


def check_share(name: str, value: object, example: float) -> None:
    if not 0 < as_float(value) < 1:
        raise InputError(f"{name} is a share between 0 and 1, such as {example}; not {value!r}.")


def checked_seed(seed: object) -> int:
    return whole_number("seed", seed, minimum=0, maximum=2**63 - 1)


def check_type(name: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(
            f"{name} must be {wanted}, not {repr(value) if np.isscalar(value) else found}."
        )


def check_flags(**flags: object) -> None:
    """Python takes any text for true, so "false" would act as its opposite."""
    for name, value in flags.items():
        if isinstance(value, str) and value.casefold() not in ("true", "yes", "1", ""):
            raise InputError(f"{name} must be True or False, with no quotation marks: {value!r}.")


def each_of(given: Any) -> list[Any]:
    """One thing or several, as a list. A text is one thing."""
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)


def keep_iterators(fields: Any) -> None:
    """Replace each generator among a dict's values by a tuple, or its first use would spend it."""
    for key in [key for key, value in fields.items() if isinstance(value, Iterator)]:
        fields[key] = tuple(fields[key])
