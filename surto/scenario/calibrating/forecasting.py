"""The `[forecast]` table."""

import datetime

from pydantic import Field

from surto.scenario.section import FilePath, Section

Time = datetime.date | int | str


class BacktestSection(Section):
    first: Time = Field(alias="from")
    last: Time | None = Field(None, alias="to")
    every: int = 1


class ForecastSection(Section):
    horizon: int = 4
    backtest: BacktestSection | None = None
    incomplete: int = 0
    reporting_delay: float | list[float] | None = None
    threshold: float | dict[str, float] | None = None
    particles: int = 2000
    score: FilePath | None = None  # forecasts in the hubs' format, to score in place of ours
    target: str | None = None
