"""What all tables of a scenario file share."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from epimodels.errors import unknown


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
