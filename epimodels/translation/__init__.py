"""The language of reports, warnings and notes, with its numbers and dates."""

from epimodels.translation.formats import formatted, rounded
from epimodels.translation.languages import LOCALES, current_language, in_language, language_tag
from epimodels.translation.messages import Phrase, marked, plural, spanned, tr, tr_as

__all__ = [
    "LOCALES",
    "Phrase",
    "current_language",
    "formatted",
    "in_language",
    "language_tag",
    "marked",
    "plural",
    "rounded",
    "spanned",
    "tr",
    "tr_as",
]
