"""Reads a scenario file, applies changes to it, and words what is wrong with it."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from epimodels.errors import InputError, within
from epimodels.tables import read_text
from surto.scenario.root import Scenario
from surto.scenario.section import Section

Changes = Mapping[str, Any] | Iterable[str]
Checked = TypeVar("Checked", bound=Section)


def load(file: str | os.PathLike[str], changes: Changes = ()) -> Scenario:
    """Read and check a scenario file.

    Args:
        changes: Dotted keys to replace, as `{"parameters.beta": 0.4}` or, like `--set`, as
            `["parameters.beta=0.4"]`.
    """
    file = Path(file)
    text = read_text(file)
    with within(file):
        try:
            table = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"this is not valid TOML: {error}. Mend that line.") from None
        return checked(Scenario, table, changes, {"folder": file.parent, "file": file})


def checked(
    kind: type[Checked], table: dict[str, Any], changes: Changes, context: Any = None
) -> Checked:
    """`table`, with the changes made, as a `kind`."""
    for key, value in parse_changes(changes).items():
        _put(table, key, value)
    try:
        return kind.model_validate(table, context=context)
    except ValidationError as error:
        raise InputError(_describe(error, table)) from None


def parse_changes(changes: Changes) -> dict[str, Any]:
    if isinstance(changes, Mapping):
        return dict(changes)
    return dict(map(_split, [changes] if isinstance(changes, str) else changes))


def _split(change: str) -> tuple[str, Any]:
    key, equals, text = change.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes key=value, as in parameters.beta=0.4; not '{change}'.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), text.strip()


def _put(table: Any, dotted: str, value: Any) -> None:
    keys = [key.strip("\"' ") for key in dotted.split(".")]
    for depth, key in enumerate(keys):
        slot: str | int = key
        if isinstance(table, list) and key.isdecimal() and int(key) < len(table):
            slot = int(key)
        elif isinstance(table, dict):
            table.setdefault(key, {})
        else:
            holds = f"entries 0 to {len(table) - 1}" if isinstance(table, list) else "one value"
            raise InputError(f"cannot set {dotted}: {'.'.join(keys[:depth])} holds {holds}.")
        if depth == len(keys) - 1:
            table[slot] = value
        table = table[slot]


def _holds(table: Any, key: str | int) -> bool:
    return key in table if isinstance(table, dict) else isinstance(table, list) and type(key) is int


def _describe(error: ValidationError, table: Any) -> str:
    """The first fault, under the key as the file spells it."""
    fault = error.errors()[0]
    keys = []
    for key in fault["loc"]:
        # The rest of a location can name the member of a union, which is not in the file.
        if _holds(table, key):
            keys.append(str(key))
            table = table[key]
    if fault["type"] == "missing":
        return f"the key {'.'.join([*keys, str(fault['loc'][-1])])} is missing. Add it."
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] in ("model_type", "dict_type"):
        message = f"it should be a table, not {fault['input']!r}."
    else:
        message = f"{fault['msg'].replace('Input', 'it', 1)}, not {fault['input']!r}."
    return f"{'.'.join(keys)}: {message}" if keys else message
