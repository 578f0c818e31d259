"""What all tables of a scenario file share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from epimodels.support.errors import InputError, listed, unknown


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path


# Relative to the scenario file.
FilePath = Annotated[Path, Field(strict=False), AfterValidator(_beside_scenario)]
# `Setup` checks these, with better messages than a union's.
Values = dict[str, Any]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in keys:
                raise unknown("key", key, keys)
        return table


def by_kind(kinds: Mapping[str, type[Section]], default: str | None = None) -> BeforeValidator:
    """Checks a table with the class that its `kind` names."""

    def check(table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        if (kind := table.get("kind", default)) is None:
            raise InputError(f"the key `kind` is missing. Choose from: {listed(kinds)}.")
        if str(kind) not in kinds:
            raise unknown("kind", kind, kinds)
        return kinds[kind].model_validate(table, context=info.context)

    return BeforeValidator(check)
