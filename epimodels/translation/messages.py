"""Looks messages up in gettext catalogues. `tools/update_translations.py` collects them."""

import functools
import string
from importlib import resources
from typing import Any, NamedTuple

from epimodels.translation.formats import formatted
from epimodels.translation.languages import foreign_locale


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        return formatted(value, format_spec)


def tr(message: str, /, **values: Any) -> str:
    """`message.format(**values)`, in the reader's language. One that is unknown stays as it is.

    Write `{name!s}` for a number or a date that the reader must type into a scenario.
    """
    text = tr_as(None, message)
    return _Formatter().format(text, **values) if values else text


def tr_as(context: str | None, message: str) -> str:
    """For a word whose translation depends on what it stands for."""
    locale = foreign_locale()
    return _catalogue(locale).get((context, message), message) if locale else message


def marked(message: str) -> str:
    """Puts a constant in the catalogues. Give it to `tr` where it is used."""
    return message


def plural(count: float, noun: str, several: str | None = None) -> str:
    """`row`, or `rows`."""
    return tr(noun if count == 1 else several or noun + "s")


def spanned(low: Any, high: Any, spec: str = "") -> str:
    """`1.5 to 2`."""
    return tr("{low} to {high}", low=formatted(low, spec), high=formatted(high, spec))


class Phrase(NamedTuple):
    """A message with its values, for an object that may outlive the present language."""

    message: str
    values: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, message: str, /, **values: Any) -> "Phrase":
        return cls(message, tuple(values.items()))

    def __str__(self) -> str:
        return tr(self.message, **dict(self.values))


@functools.cache
def _catalogue(locale: str) -> dict[tuple[str | None, Any], Any]:
    from babel.messages.pofile import read_po

    with (resources.files("epimodels.translation") / f"{locale}.po").open("rb") as file:
        return {(m.context, m.id): m.string for m in read_po(file) if m.id and m.string}
