"""Which language is spoken. It belongs to a block of work, and never to the process."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ENGLISH = "en"
# Each but English has a gettext catalogue in this folder, named for its locale.
LOCALES = {ENGLISH: "en", "pt": "pt_BR"}

_language = ContextVar("language", default=ENGLISH)


def current_language() -> str:
    return _language.get()


def language_tag() -> str:
    """As browsers name it."""
    return LOCALES[_language.get()].replace("_", "-")


def foreign_locale() -> str | None:
    """None in English, which needs no catalogue."""
    return None if (code := _language.get()) == ENGLISH else LOCALES[code]


@contextmanager
def in_language(code: str) -> Iterator[None]:
    token = _language.set(code)
    try:
        yield
    finally:
        _language.reset(token)
