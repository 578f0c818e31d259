"""The `[space]` table: one class for each `kind`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from agents import Lots, Mixed
from agents.space import Space
from epimodels.errors import unknown
from surto.scenario.section import Section


class SpaceSection(Section):
    kind: str = "mixed"

    def build(self) -> Space:
        return Mixed()


class LotsSection(SpaceSection):
    lots: int = 1
    rows: int
    columns: int
    moves: float = 1
    per_contact: bool = False

    def build(self) -> Space:
        return Lots(**self.model_dump(exclude={"kind"}))


_KINDS: dict[str, type[SpaceSection]] = {"mixed": SpaceSection, "lots": LotsSection}


def _by_kind(table: Any, info: ValidationInfo) -> Any:
    if not isinstance(table, dict):
        return table
    kind = str(table.get("kind", "mixed"))
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    return _KINDS[kind].model_validate(table, context=info.context)


AnySpace = Annotated[SerializeAsAny[SpaceSection], BeforeValidator(_by_kind)]
