"""Reads a scenario file, applies changes to it, and words what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, check_known, within
from epimodels.support.limits import MAX_SCENARIO_BYTES
from epimodels.tables import read_text
from surto.scenario.calibrating.fitting import ObserveSection
from surto.scenario.calibrating.forecasting import ForecastSection
from surto.scenario.root import Scenario
from surto.scenario.section import Section

Changes = Mapping[str, Any] | Iterable[str]
Checked = TypeVar("Checked", bound=Section)

_TOML_MENDS = (
    ("[“”‘’]", 'Use straight quotation marks, like "this".'),
    (r"\\", "Write paths with /, not with a backslash."),
    (r"= *\d+/\d+/\d+", "Write dates like 2024-01-31."),
    (r"= *-?\d[\d.]*(,\d|\.\d+\.)", "Write numbers like 1234.5: a point, and no thousands marks."),
    (r"^[^=\[]*[^\w\s\"'=.-][^=]*=|^[^=\"']*[^\x00-\x7f]", "Put that name in quotation marks."),
    (r"^\[[^\"']*\w \w", "Put a name with spaces in quotation marks."),
    (r"= *(True|False|TRUE|FALSE)\b", "Write true or false, in lower case."),
    (r"= *[^\W\d]|= *[\d.]+ *[-+*/]", "Put words and expressions in quotation marks."),
)
_KEY = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.]*))\s*(?:\.|$)""")


def load(file: str | os.PathLike[str], changes: Changes = ()) -> Scenario:
    """Read and check a scenario file.

    Args:
        file: A TOML file.
        changes: Dotted keys to replace, as `{"parameters.beta": 0.4}` or, like `--set`, as
            `["parameters.beta=0.4"]`.
    """
    file = Path(file)
    text = read_text(file, MAX_SCENARIO_BYTES)
    with within(file):
        return checked(Scenario, _parse(text), changes, {"folder": file.parent, "file": file})


def load_cases(file: str | os.PathLike[str], changes: Changes = ()) -> Scenario:
    """Make the scenario that forecasts a bare table of cases.

    Args:
        file: A table of cases, such as a TabNet or InfoDengue export.
        changes: Settings, as `{"horizon": 6, "language": "pt"}`. A key of `[forecast]` or
            `[[observe]]` needs no table's name before it.
    """
    file, homes = Path(file), dict.fromkeys(Scenario.model_fields, "")
    homes |= dict.fromkeys(ObserveSection.model_fields.keys() - homes, "observe.0.")
    homes |= dict.fromkeys(ForecastSection.model_fields, "forecast.")
    homes["every"] = "forecast.backtest."
    placed = {}
    for key, value in parse_changes(changes).items():
        check_known("key", first := key.partition(".")[0], homes)
        # A scenario's `places` is a table, and an observation's is not.
        is_chosen = key in ("places", "strata") and not isinstance(value, dict)
        placed[("observe.0." if is_chosen else homes[first]) + key] = value
    table = {"observe": [{"file": file}], "forecast": {}}
    with within(file):
        return checked(Scenario, table, placed, {"folder": Path(), "file": file})


def _parse(text: str) -> dict[str, Any]:
    text = re.sub("\r\n?", "\n", text)  # TOML refuses the bare return of old Macs
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets nest too deep. Flatten them.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
        mend = next(
            (mend for sign, mend in _TOML_MENDS if re.search(sign, line)), "Mend that line."
        )
        where = f", in `{line}`" if line else ""
        raise InputError(f"this is not valid TOML: {error}{where}. {mend}") from None


def checked(
    kind: type[Checked], table: dict[str, Any], changes: Changes, context: Any = None
) -> Checked:
    """`table`, with the changes made, as a `kind`."""
    for key, value in parse_changes(changes).items():
        _put(table, key, value)
    _check_integers(table)
    try:
        return kind.model_validate(table, context=context)
    except ValidationError as error:
        raise InputError(_describe(error, table)) from None


def _check_integers(table: dict[str, Any]) -> None:
    """TOML's integers have 64 bits, but Python reads any length, and then overflows on them."""
    waiting = list(table.items())
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict | list):
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            waiting += [(f"{key}.{name}", part) for name, part in inner]
        elif isinstance(value, int) and not -(2**63) <= value < 2**63:
            raise InputError(f"{key}: the number is too large. Check its digits.")


def parse_changes(changes: Changes) -> dict[str, Any]:
    if isinstance(changes, Mapping):
        return dict(changes)
    return dict(map(_split, each_of(changes)))


def _split(change: str) -> tuple[str, Any]:
    key, equals, text = change.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes key=value, as in parameters.beta=0.4; not '{change}'.")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def _put(table: Any, dotted: str, value: Any) -> None:
    keys = ["".join(forms).strip() for forms in _KEY.findall(str(dotted))[:-1] or [""]]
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
    if isinstance(table, dict):
        return key in table
    return isinstance(table, list) and isinstance(key, int) and key < len(table)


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
