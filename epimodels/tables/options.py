"""What a user can say about a table, where the file itself leaves a doubt."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epimodels.errors import InputError, unknown, whole_number

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("day-first", "month-first", "year-first"),
    "weeks": ("sunday", "iso"),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table`, which are also keys beside any `file` in a scenario.

    Attributes:
        encoding: Needed for code pages other than Windows-1252 and Latin-1.
        sheet: The name of a workbook's sheet.
        header_row: The row that holds the headers, counted from 1.
        decimal: `"."` or `","`; the other one then marks thousands.
        date_order: `"day-first"`, `"month-first"` or `"year-first"`.
        weeks: `"sunday"` (epidemiological weeks; the default) or `"iso"`.
        year: The year of week numbers that have none.
        where: Keep the rows that have these values, as `{"state": ["BA", "SE"]}`.
        skip: Leave out the rows that have these values.
    """

    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    weeks: str | None = None
    year: int | None = None
    where: Mapping[str, Any] | None = None
    skip: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (given := getattr(self, key)) not in (None, *choices):
                raise unknown(f"{key}:", given, choices)
        for key, least, most in ("header_row", 1, 10**6), ("year", 1000, 2999):
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, whole_number(key, given, least, most))
        for key in "where", "skip":
            if not isinstance(getattr(self, key), Mapping | None):
                raise InputError(f'{key} pairs columns with values, as in {{ state = "BA" }}.')
