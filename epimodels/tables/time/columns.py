"""Which of a table's columns holds the time."""

from epimodels.support.errors import InputError, listed
from epimodels.tables.cells import Cells
from epimodels.tables.options import as_toml
from epimodels.tables.parsing.dates import MONTHS, readings
from epimodels.tables.parsing.headers import says, side_of
from epimodels.tables.parsing.words import fold
from epimodels.tables.time import periods

_USUAL = ("date", "data", "week start", "week end", "epiweek", "epi week", "week", "semana")
_NUMBERED = ("day", "dia", "time", "t", "end day")
_SAMPLE_ROWS = 2000


class NoTimeError(InputError):
    """No column is evidently the time."""


def first_cell(table: Cells, column: str) -> str:
    cells = table.cells.iloc[:_SAMPLE_ROWS, table.headers.index(table.header(column))]
    return next((cell for cell in cells if not table.is_empty(cell)), "")


def holds_dates(table: Cells, column: str) -> bool:
    """Eight digits may be a code, unless the header says otherwise."""
    cell = first_cell(table, column)
    return bool(readings(cell)) and (not cell.isdecimal() or says(column, "date", "week"))


def date_columns(table: Cells) -> list[str]:
    return [header for header in _single(table) if holds_dates(table, header)]


def week_columns(table: Cells) -> list[str]:
    """Those that number the weeks."""
    return [
        header
        for header in _single(table)
        if (says(header, "week") and not holds_dates(table, header))
        or periods.ISO_WEEK.fullmatch(fold(first_cell(table, header)))
    ]


def _single(table: Cells) -> list[str]:
    return table.cells.columns.drop_duplicates(keep=False).tolist()


def is_month(cell: str) -> bool:
    """With its year, as `2024-01` or `jan/2024`."""
    for found in filter(None, (form.fullmatch(fold(cell)) for form in periods.YEAR_AND_MONTH[:2])):
        return found["year"][0] in "12" and (found["part"] in MONTHS or found["part"].isdecimal())
    return False


def is_week(cell: str) -> bool:
    """As `2024-W05` or `Semana 5`."""
    text = fold(cell)
    is_number = any(form.fullmatch(text) for form in periods.YEAR_AND_WEEK)
    return is_number and bool(periods.WEEK_LABEL.search(text))


def named_time(table: Cells) -> str | None:
    """The column that the user, the format or a usual header makes the time."""
    found = table.options.time or table.roles.get("time") or next(filter(table.has, _USUAL), None)
    # SE is Sergipe too, but a week has a year.
    if not found and table.has("se"):
        has_year = (
            len(first_cell(table, "se")) > 5 or periods.year_column(table) or table.options.year
        )
        found = "se" if has_year else None
    # Under `time` there may be only the hour.
    numbered = (h for h in _NUMBERED if table.has(h) and ":" not in first_cell(table, h)[:3])
    return table.header(found) if (found := found or next(numbered, None)) else None


def time_column(table: Cells) -> str:
    """The one that is named, or else the finest that the file has."""
    if named := named_time(table):
        return named
    whole, year = table.origin or table, periods.year_column(table)
    coarse = [h for kind in ("day", "day of year", "month") for h in table.headers if says(h, kind)]
    coarse += [h for h in _single(table) if says(h, "yearmonth") or is_month(first_cell(whole, h))]
    coarse += [year] if year else []
    dated, weeks = date_columns(whole), week_columns(whole)
    # A date that never changes is that of the download.
    changing = [h for h in dated if whole.cells[h][:: len(whole) // _SAMPLE_ROWS + 1].nunique() > 1]
    dated = changing if changing or coarse else dated
    if sorted(filter(None, map(side_of, dated))) == ["end", "start"]:
        dated = [header for header in dated if side_of(header) == "start"]
    # A line list is counted by the weeks that it gives.
    fine = weeks + dated if table.options.line_list and len(weeks) == 1 else dated + weeks
    if len(dated or weeks) > 1:
        raise NoTimeError(
            f"{table.name}: which of {listed(fine)} is the time? "
            f"Name it, as in time = {as_toml(fine[0])}."
        )
    if not (found := fine + coarse):
        raise NoTimeError(
            f"{table.name}: which of {listed(table.headers)} is the time? Name it with `time`."
        )
    return found[0]
