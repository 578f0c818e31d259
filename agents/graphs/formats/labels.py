"""Nodes' labels, as files hold them."""

import re

import pandas as pd

# A spreadsheet would run such a label, so it is saved behind an apostrophe.
FORMULA = "[-=+@]"
WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_GUARD = re.compile(f"^'(?={FORMULA})")


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)


def as_labels(texts: list[str]) -> pd.Index:
    """Labels as integers if that loses nothing, and otherwise as written."""
    whole = all(map(WHOLE_NUMBER.fullmatch, texts))
    return pd.Index([int(text) for text in texts] if whole else texts)
