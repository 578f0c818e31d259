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

    A key that is left out, or None, is settled by the file where it can be. Those up to `replace`
    say how any table is written. Those from `time` on say what a table over time means, and shape
    observations, series and `Table.to_pandas`.

    Attributes:
        encoding: The text's code page, such as `"cp850"`. UTF-8, UTF-16, Latin-1 and Windows-1252
            need none.
        sheet: The name of the sheet to read, in a workbook with more than one table.
        header_row: The row that holds the headers, counted from 1, where they are not found. With 0
            there are none, and the columns are `column 1`, `column 2` and so on.
        decimal: The decimal mark, `"."` or `","`; the other one then marks thousands. It is needed
            where nothing in the file shows whether `1.234` is a fraction.
        date_order: `"day-first"`, `"month-first"` or `"year-first"`. It is needed where every date
            could be read in more than one way.
        weeks: Whether week numbers are `"sunday"` (epidemiological, or MMWR, weeks) or `"iso"`
            (from Monday). Where neither this nor the file says, weeks start on Sunday, with a
            warning.
        year: The year of week or month numbers that have none. If they run on past its end, the
            rest are of the next year.
        where: Keep only the rows that have, in each of these columns, the value or one of the
            values given, as in `{"state": ["BA", "SE"], "sex": "F"}`.
        skip: Leave out the rows that have all of these values, as in `{"year": 2021, "week": 53}`.
            A list of such mappings leaves out the rows of each.
        member: The name of the file to read, in a zip with more than one table.
        missing: The cells that stand for no value, as in `["X", "<5", -9999]`. An empty cell or
            `NA` is always missing.
        replace: The cells that stand for a number, as in `{"<5": 2, "-": 0, "": 0}`.
        time: The header of the column of times, where it is not evident.
        column: The header of the column of values, where it is not evident. In a line list, name
            one only if a row stands for several cases.
        by_place: The header of the column of places. In a series, `place` means the same.
        by_stratum: The header of the column of strata.
        across: Says that the columns are `"places"` or `"strata"`. `where` and `skip` then choose
            among them, as `place` or `stratum`.
        summed: Whether to add up the rows that share a time, and any `by_place` and `by_stratum`. A
            sum with an empty part is missing. A part with no row is zero, with a warning unless
            `omitted` is set.
        dated: Whether a date is the `"start"` or the `"end"` of its period. Where nothing shows it,
            a fit takes dates as ends, and a series as starts.
        period: The number of days that a dated row covers, or `"uneven"` where rows differ in that.
            A line list may also be counted by `"week"` or `"month"`.
        omitted: Whether periods with no row are `"missing"` or `"zero"`, over the whole file's
            span, less any times that were chosen away. Zero is the default for a line list alone.
        cumulative: Whether the values are running totals, which then become what each period added.
            False says that they are not.
        line_list: Whether each row is a case. Cases are then counted by day, by `period`, or by the
            weeks or months of the `time` column.
        negative: What to do with a negative count, which is otherwise refused. It is taken from
            `"earlier"` periods, or is `"zero"` or `"missing"`. `"keep"` suits a series, or a fit
            with normal noise.
        daily: Whether several readings in a day give their `"mean"`, `"sum"`, `"min"` or `"max"`.
            They give their mean unless this is set.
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
