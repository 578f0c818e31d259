"""The `[compare]` table."""

from surto.scenario.section import Section


class CompareSection(Section):
    tolerance: float = 0.05
    variables: list[str] | None = None
