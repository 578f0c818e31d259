"""Matching what people type: names, headers and IBGE's codes."""

import functools
import re
import unicodedata

_LOOKALIKES = str.maketrans("’‘`´ʼ–—‐", "'''''---", "\u200b\ufeff\xad")
_MISSING = frozenset(("", "na", "nan", "n/a", "#n/a", "#n/d", "n/d", "null", "none", "..."))
_POINTED = re.compile(r"^(\d+)[.,]00?$")
_UNPLACED = re.compile(r"\bignorad[oa]s?\b|^ign\b|^em branco$|^exterior$")


def uniform(text: str) -> str:
    """With one form for each accent and space, so that names which look the same are the same."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")


def fold(text: object) -> str:
    """A name without its case, accents and stray spaces, for matching."""
    return _fold(str(text))


@functools.lru_cache(maxsize=2**16)
def _fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_LOOKALIKES))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).casefold().split())


def fold_header(text: object) -> str:
    """As `fold`, and with `Week start` the same as `week_start`."""
    return " ".join(fold(text).replace("_", " ").split())


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_unplaced(name: str) -> bool:
    """Whether this is a row, such as `Município ignorado - BA`, for cases of no known place."""
    return bool(_UNPLACED.search(fold(name)))


def without_point(label: str) -> str:
    """A code that has passed through a column of floats, such as `2900108.0`, as it first was."""
    return _POINTED.sub(r"\1", label) if label.endswith("0") else label


def spellings(label: object) -> list[str]:
    """A label as folded, then any shorter form: DATASUS drops the seventh digit of IBGE's codes."""
    text = without_point(fold(label))
    return [text, text[:6]] if len(text) == 7 and text.isdecimal() else [text]
