"""The `[snapshots]` table: what a run shows of its agents."""

from pydantic import Field

from surto.scenario.section import Section


class SnapshotsSection(Section):
    frames: int = Field(default=21, ge=0)
    days: list[int] | None = None
    sample: int = Field(default=10_000, ge=1)
    replicate: int = Field(default=0, ge=0)
    final_agents: bool = False
