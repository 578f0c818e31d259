"""The `[forecast]` table."""

import datetime

from pydantic import Field

from surto.scenario.section import FilePath, Section

Time = datetime.date | int | str


class BacktestSection(Section):
    """Forecasts from past origins.

    Attributes:
        from: A date, or a day, within the last period that the first origin sees.
        to: The same for the last origin. By default it is the end of the data.
        every: The periods between origins.
    """

    first: Time = Field(alias="from")
    last: Time | None = Field(None, alias="to")
    every: int = 1


class ForecastSection(Section):
    """Settings of `surto forecast`.

    Attributes:
        backtest: Forecast from many past origins, and score the forecasts.
        score: A file of forecasts in the hubs' format, to score in place of making any.
        target: Which of that file's targets to score, if it has several.
    """

    horizon: int = 4
    backtest: BacktestSection | None = None
    incomplete: int = 0
    reporting_delay: float | list[float] | None = None
    threshold: float | dict[str, float] | None = None
    particles: int = 2000
    score: FilePath | None = None  # forecasts in the hubs' format, to score in place of ours
    target: str | None = None
