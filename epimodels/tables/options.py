"""What a user can say about a table, where the file itself leaves a doubt."""

import dataclasses
import json
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epimodels.support.arguments import each_of, keep_iterators, whole_number
from epimodels.support.errors import InputError, listed

ACROSS = {"places": "place", "strata": "stratum"}
_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("day-first", "month-first", "year-first"),
    "weeks": ("sunday", "iso"),
    "across": tuple(ACROSS),
    "dated": ("end", "start"),
    "negative": ("earlier", "zero", "missing", "keep"),
    "daily": ("mean", "sum", "min", "max"),
    "omitted": ("missing", "zero"),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table`, which are also keys beside a `file` in a scenario.

    Attributes:
        encoding: Needed for code pages other than Windows-1252 and Latin-1.
        sheet: The name of a workbook's sheet.
        header_row: The row that holds the headers, counted from 1; or 0 for none.
        decimal: `"."` or `","`; the other one then marks thousands.
        date_order: `"day-first"`, `"month-first"` or `"year-first"`.
        weeks: `"sunday"` (epidemiological weeks) or `"iso"`.
        year: The year of week numbers that have none.
        where: Keep the rows that have these values, as `{"state": ["BA", "SE"]}`.
        skip: Leave out the rows that have all of these values; a list does so for each.
        member: The file to read, in a zip of several.
        missing: Cells that stand for no value, as `["X", -9999]`.
        replace: Cells that stand for a number, as `{"<5": 2, "-": 0}`.

    The rest say what a table over time means. They shape observations, series and `to_pandas`.

    Attributes:
        time, column, by_place, by_stratum: The headers of these.
        across: The columns are `"places"` or `"strata"`.
        summed: Add up the rows that share a time, and any `by_place` and `by_stratum`.
        dated: Whether a date is the `"start"` or the `"end"` of its period.
        period: Its days. A line list may also be counted by `"week"` or `"month"`.
        omitted: Whether a period with no row is `"missing"` or `"zero"`.
        cumulative: Whether the values are running totals.
        line_list: Each row is a case.
        negative: A negative count is taken from `"earlier"` periods, is `"zero"` or
            `"missing"`, or is one to `"keep"`.
        daily: A day's several readings give their `"mean"`, `"sum"`, `"min"` or `"max"`.
    """

    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    weeks: str | None = None
    year: int | None = None
    where: Mapping[str, Any] | None = None
    skip: Mapping[str, Any] | list[Mapping[str, Any]] | None = None
    member: str | None = None
    missing: list[str | float] | str | float | None = None
    replace: Mapping[str, float] | None = None
    time: str | None = None
    column: str | None = None
    by_place: str | None = None
    by_stratum: str | None = None
    across: str | None = None
    summed: bool | None = None
    dated: str | None = None
    period: int | str | None = None
    omitted: str | None = None
    cumulative: bool | None = None
    line_list: bool | None = None
    negative: str | None = None
    daily: str | None = None

    def __post_init__(self) -> None:
        keep_iterators(vars(self))
        for key, choices in _CHOICES.items():
            if (given := getattr(self, key)) not in (None, *choices):
                raise InputError(f"{key} is one of {listed(map(as_toml, choices))}, not {given!r}.")
        for key, least, most in ("header_row", 0, 10**6), ("year", 1000, 2999):
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, whole_number(key, given, least, most))
        for key, pairings in ("where", [self.where]), ("skip", self.skips):
            if not all(isinstance(each, Mapping | None) for each in pairings):
                raise InputError(f'{key} pairs columns with values, as in {{ state = "BA" }}.')
        for key in "summed", "cumulative", "line_list":
            if getattr(self, key) not in (None, True, False):
                raise InputError(f"{key} is true or false, not {getattr(self, key)!r}.")
        if self.cumulative and self.line_list:
            raise InputError("rows are cases or running totals. Keep `line_list` or `cumulative`.")
        if self.cumulative and self.omitted == "zero":
            raise InputError("a running total that is omitted is not zero. Remove `omitted`.")
        if not isinstance(pairs := self.replace or {}, Mapping) or not all(
            isinstance(number, numbers.Real) and math.isfinite(number) for number in pairs.values()
        ):
            raise InputError('replace pairs cells with numbers, as in { "<5" = 2 }.')
        self._check_period()

    @property
    def skips(self) -> list[Any]:
        is_one = isinstance(self.skip, Mapping | str | None)
        return [self.skip] * bool(self.skip) if is_one else each_of(self.skip)

    def _check_period(self) -> None:
        if self.period in ("week", "month"):
            if not self.line_list:
                raise InputError(
                    f'period = "{self.period}" counts a line list. For other tables give the '
                    "days that a row covers, or remove `period`."
                )
        elif self.period not in (None, "uneven"):
            object.__setattr__(
                self, "period", whole_number('period, if not "uneven",', self.period)
            )


KEYS = tuple(field.name for field in dataclasses.fields(Options))
# Those that any table takes. The rest are for tables over time.
FILE_KEYS = KEYS[: KEYS.index("time")]


def omits_zeros(options: Options) -> bool:
    """Whether a period with no row is zero, as it is by default in a line list."""
    return options.omitted == "zero" or bool(options.line_list and not options.omitted)


def of_columns(options: Options, wanted: bool = True) -> Options:
    """The part of `where` and `skip` that chooses among places or strata across the columns; or,
    unless `wanted`, the rest."""
    role = ACROSS.get(options.across or "")
    where = {key: v for key, v in (options.where or {}).items() if (key == role) == wanted}
    return Options(
        where=where, skip=[pairs for pairs in options.skips if (role in pairs) == wanted]
    )


def skipping(options: Options, cells: Mapping[str, object]) -> str:
    """The key that leaves out these rows too."""
    return f"skip = {as_toml([*options.skips, cells] if options.skips else cells)}"


def keeping(options: Options, cells: Mapping[str, object]) -> str:
    """The key that keeps only these of the rows that are kept now."""
    return f"where = {as_toml({**(options.where or {}), **cells})}"


def as_toml(value: object) -> str:
    """A value as a scenario would have it, for advice that can be pasted."""
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"\w+", key, re.ASCII) else as_toml(key) for key in value)
        pairs = (f"{key} = {as_toml(v)}" for key, v in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)
