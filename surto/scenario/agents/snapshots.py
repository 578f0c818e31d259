"""The `[snapshots]` table: what a run shows of its agents."""

from pydantic import Field

from surto.scenario.section import Section


class SnapshotsSection(Section):
    """One replicate is run again to take them.

    Attributes:
        frames: How many evenly spaced days to draw; 0 for no pictures.
        days: Or the days themselves.
        sample: The most agents that are drawn.
        replicate: Which run, from 0.
        final_agents: Write everyone's last state to `agents.csv`.
    """

    frames: int = Field(default=21, ge=0)
    days: list[int] | None = None
    sample: int = Field(default=10_000, ge=1)
    replicate: int = Field(default=0, ge=0)
    final_agents: bool = False
