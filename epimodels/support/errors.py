"""The two errors and one warning that surto raises, and helpers for their messages."""

import difflib
import re
import string
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from epimodels.translation import formatted, plural, tr


class InputError(ValueError):
    """Raised when something that you gave is wrong. The message names the cause and the mend."""


class ComputeError(RuntimeError):
    """Raised when the input made sense but the work failed, as when an ODE cannot be solved."""


class ModelWarning(UserWarning):
    """Warns that a run went ahead despite something that you should know, or a likely mistake."""


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=3)


def ignore_warnings_with(message: str, **values: str) -> None:
    """Filter out those that hold this message, in the reader's language. Any of its fields that
    is not among `values` may hold anything."""
    pattern = ".*"
    for text, field, *_ in string.Formatter().parse(tr(message)):
        pattern += re.escape(text)
        if field:
            pattern += re.escape(values[field]) if field in values else ".*"
    warnings.filterwarnings("ignore", pattern, ModelWarning)


def listed(names: Iterable[object], limit: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    # Commas would not part numbers that have a decimal comma.
    has_commas = formatted(0.5) == "0,5" and any(re.search(r"\d,\d", word) for word in words)
    shown = ("; " if has_commas else ", ").join(words[:limit])
    if len(words) > limit:
        return tr("{names} and {count} more", names=shown, count=len(words) - limit)
    return shown


def sentences(messages: Iterable[str]) -> str:
    """Join messages that were each written to follow a colon."""
    return " ".join(text[0].upper() + text[1:] if n else text for n, text in enumerate(messages))


def so_many(count: float, noun: str, several: str | None = None) -> str:
    """`1 row`, or `1,200 rows`."""
    return f"{formatted(count, ',.0f')} {plural(count, noun, several)}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence offering the known name nearest to `name`, or all of them if none is near."""
    options = {option.casefold(): option for option in known}
    if nearest := difflib.get_close_matches(str(name).casefold(), options, n=1):
        return f"Did you mean '{options[nearest[0]]}'?"
    return f"Choose from: {listed(options.values())}." if options else "There are none."


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    return InputError(f"unknown {what} '{name}'. {suggestion(name, known)}")


def check_known(what: str, name: object, known: Collection[str]) -> None:
    """Refuse a name that is not among the known ones, and suggest the nearest."""
    with suppress(TypeError, ValueError):  # a list or an array cannot even be looked up
        if name in known:
            return
    raise unknown(what, name, known)


@contextmanager
def within(where: object) -> Iterator[None]:
    """Prefix any `InputError` raised inside with where it happened."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
