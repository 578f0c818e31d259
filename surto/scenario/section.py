"""What all tables of a scenario file share."""

import dataclasses
import inspect
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    model_validator,
)

from epimodels.support.errors import InputError, check_known, listed


def beside_scenario(path: Path | str, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path


# Relative to the scenario file.
FilePath = Annotated[Path, Field(strict=False), AfterValidator(beside_scenario)]
# `Setup` checks these, with better messages than a union's.
Values = dict[str, Any]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            check_known("key", key, keys)
        return table


def keys_of(base: type[Section], *kinds: type, only: Container[str] | None = None) -> Any:
    """`base`, with an optional key for each field of these dataclasses, or `only` for some."""
    types: dict[str, Any] = {}
    for field in (field for kind in kinds for field in dataclasses.fields(kind)):
        if only is None or field.name in only:
            types[field.name] = field.type | types.get(field.name)  # type: ignore[operator]
    keys: dict[str, Any] = {name: (kind, None) for name, kind in types.items()}
    return create_model("Keys", __base__=base, **keys)


def by_kind(kinds: Mapping[str, type[Section]], default: str | None = None) -> BeforeValidator:
    """Checks a table with the class that its `kind` names."""

    def check(table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        if (kind := table.get("kind", default)) is None:
            raise InputError(f"the key `kind` is missing. Choose from: {listed(kinds)}.")
        check_known("kind", kind, kinds)
        return kinds[kind].model_validate(table, context=info.context)

    return BeforeValidator(check)


def called(function: Callable[..., Any], table: Mapping[str, Any]) -> Any:
    """`function(**table)`, for a table whose keys are the function's own arguments."""
    known = inspect.signature(function).parameters
    for key in table:
        check_known("key", key, known)
    for key, parameter in known.items():
        if key not in table and parameter.default is parameter.empty:
            raise InputError(f"the key {key} is missing. Add it.")
    return function(**table)
