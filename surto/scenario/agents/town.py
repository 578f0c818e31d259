"""The keys of `[space]` for `kind = "town"`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo

from agents.spaces.base import Space
from agents.town import Clinics, Mosquitoes, People, Town
from epimodels.support.errors import within
from surto.scenario.section import FilePath, Section, Values, beside_scenario, called
from surto.scenario.series import SeriesSection

_HABITS = {"people": People, "clinics": Clinics, "mosquitoes": Mosquitoes}


def _file_if_text(value: Any, info: ValidationInfo) -> Any:
    return beside_scenario(value, info) if isinstance(value, str) else value


def _series_if_table(value: Any, info: ValidationInfo) -> Any:
    is_table = isinstance(value, dict)
    return SeriesSection.model_validate(value, context=info.context) if is_table else value


def _areas(value: Any, info: ValidationInfo) -> Any:
    is_table = isinstance(value, dict)
    return {key: _file_if_text(value[key], info) for key in value} if is_table else value


# `Town` checks these, with better messages than a union's.
FileOrNumber = Annotated[Any, BeforeValidator(_file_if_text)]
Weather = Annotated[Any, BeforeValidator(_series_if_table)]


class TownKeys(Section):
    """A town of people and mosquitoes.

    Attributes:
        temperature: In °C: a number, or a table with the keys of `[series.NAME]`. By default it is
            25.
        rain: In millimetres a day, likewise. By default breeding sites are always full.
        people: A table with the arguments of `agents.town.People`.
        clinics: A table with the arguments of `agents.town.Clinics`.
        mosquitoes: A table with the arguments of `agents.town.Mosquitoes`.
    """

    buildings: FileOrNumber = None
    streets: FilePath | None = None
    sites: FileOrNumber = None
    crs: str | None = None
    layers: dict[str, str] = Field(default_factory=dict)
    use: str | None = None
    areas: Annotated[Any, BeforeValidator(_areas)] = Field(default_factory=dict)
    temperature: Weather = None
    rain: Weather = None
    people: Values = Field(default_factory=dict)
    clinics: Values = Field(default_factory=dict)
    mosquitoes: Values = Field(default_factory=dict)
    seed: int = 0

    def build(self) -> Space:
        keys = {key: getattr(self, key) for key in TownKeys.model_fields}
        for key, value in keys.items():
            with within(key):
                if isinstance(value, SeriesSection):
                    keys[key] = value.build(key)
                elif key in _HABITS:
                    keys[key] = called(_HABITS[key], value)
        return Town(**keys)
