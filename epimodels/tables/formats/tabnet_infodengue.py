"""Exports from DATASUS's TabNet and from InfoDengue."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, listed, so_many, warn, within
from epimodels.tables.formats.layout import Layout
from epimodels.tables.parsing.dates import MONTHS
from epimodels.tables.parsing.words import fold, is_unplaced
from epimodels.tables.table import Table
from epimodels.tables.time.periods import week_start, weeks_in
from epimodels.translation import tr

# IBGE's code for each state, which also begins the codes of its municipalities.
_STATES = dict(
    re.findall(
        r"(\d\d)(\w\w)",
        "11RO 12AC 13AM 14RR 15PA 16AP 17TO 21MA 22PI 23CE 24RN 25PB 26PE 27AL 28SE 29BA 31MG "
        "32ES 33RJ 35SP 41PR 42SC 43RS 50MS 51MT 52GO 53DF",
    )
)
_PLACE_HEADER = re.compile(
    r"(.*/ ?)?(munic|uf\b|unidade da fed|reg(iao|ional|\b)|capital|(micro|macro)r?reg)"
)
_TIME_HEADER = re.compile(r"(sem(ana|\.)|ano\b|mes\b)")
_UNDATED = re.compile(r"(em branco|ign|nao informado|<).*")
_COUNT = re.compile(r"\d{1,15}(?:[.,]0)?|[1-9]\d{0,2}(?:[., ]\d{3}){1,4}", re.ASCII)
_INDENT = re.compile(r"^\.{2,}\s*")
_CODED = re.compile(r"(\d{2,7})\s+(.+)", re.ASCII)

Time = dict[str, Any]


def as_infodengue(table: Table) -> Table | None:
    if not (table.has("data_iniSE") and table.has("casos")):
        return None
    note = tr("InfoDengue: each row is the week from data_iniSE; casos are notified cases.")
    roles = {"time": "data_iniSE", "value": "casos"}
    return dataclasses.replace(table, roles=roles, notes=(*table.notes, note))


def as_tabnet(table: Table, layout: Layout) -> Table | None:
    """A TabNet export with one row for each place and time; None for any other table."""
    corner, *columns = table.headers
    columns = [header for header in columns if fold(header) != "total"]
    has_total = len(columns) < len(table.headers) - 1
    titled = any(fold(title).startswith("periodo:") for title in layout.titles)
    by_week = any(re.fullmatch(r"semana \d+", fold(header)) for header in columns)
    spatial = bool(_PLACE_HEADER.match(fold(corner)))
    across = bool(columns) and all(_time(h) or _UNDATED.fullmatch(fold(h)) for h in columns)
    if not (across and (titled or by_week or (spatial and has_total))):
        if not (titled and columns and _TIME_HEADER.match(fold(corner))):
            return _with_zeros(table) if titled else None
        across, spatial = False, all(map(_CODED.fullmatch, columns))
    counts = np.stack([_counts(table, header) for header in columns], axis=1)
    notes: list[str] = []
    leaves, regions = _innermost(table, counts, notes)
    notes.insert(0, tr("TabNet: {count:,} cases in all; '-' is zero.", count=counts[leaves].sum()))
    notes += _check_totals(table, layout, columns, counts, counts[leaves].sum())
    table, counts = table.take(leaves), counts[leaves]
    sides = [_INDENT.sub("", cell) for cell in table.cells.iloc[:, 0]]
    table.refuse_repeats(
        (fold(f"{side} {region}") for side, region in zip(sides, regions, strict=True)),
        "the label",
    )
    labels, times, counts = (sides, columns, counts) if across else (columns, sides, counts.T)
    dated = _dated(table, layout, times, counts, notes)
    places = _places(labels, counts, notes, spatial)
    if across and any(regions):
        places["region"] = regions
    rows = np.repeat(
        table.cells.index if across else [table.cells.index[0]] * len(labels), len(dated)
    )
    cells = {key: np.repeat(np.array(column, object), len(dated)) for key, column in places.items()}
    for key in dated[0][0]:
        cells[key] = np.tile(np.array([str(time[key]) for time, _ in dated], object), len(labels))
    codes, distinct = pd.factorize(np.stack([column for _, column in dated], axis=1).ravel())
    cells["cases"] = distinct.astype(str).astype(object)[codes]
    time = next(key for key in ("week", "month", "year") if key in cells)
    roles = {"time": time, "value": "cases"} | {k: k for k in ("place", "code") if k in cells}
    frame = pd.DataFrame(cells, rows, dtype=object)
    return dataclasses.replace(
        table, cells=frame, roles=roles, notes=(*table.notes, *notes), origin=None
    )


def _innermost(table: Table, counts: np.ndarray, notes: list[str]) -> tuple[np.ndarray, list[str]]:
    """The rows that have none indented below them, and the label that each is indented under."""
    labels = table.cells.iloc[:, 0].tolist()
    depths = [len(found[0].strip()) if (found := _INDENT.match(label)) else 0 for label in labels]
    above: list[int] = []
    leaves, regions, parts = [], [], {}
    for row, depth in enumerate(depths):
        above = [outer for outer in above if depths[outer] < depth]
        if row + 1 < len(depths) and depths[row + 1] > depth:
            above.append(row)
            parts[row] = 0
            continue
        leaves.append(row)
        regions.append(_INDENT.sub("", labels[above[-1]]) if above else "")
        for outer in above:
            parts[outer] += counts[row].sum()
    for row in [row for row, part in parts.items() if part != counts[row].sum()][:1]:
        table.warn(row, tr("the rows under it do not add up to it. Were some removed?"))
    if parts:
        notes.append(
            tr(
                "Left out as the sums of the rows under them: {rows}.",
                rows=so_many(len(parts), "row"),
            )
        )
    return np.array(leaves), regions


def _with_zeros(table: Table) -> Table:
    """Any other TabNet table, such as populations, keeps its shape."""
    notes, cells = [tr("TabNet: '-' is zero.")], table.cells.astype(object)
    cells = cells.mask(cells == "-", "0")
    leaves, _ = _innermost(table, np.zeros(len(table)), notes)
    cells.iloc[:, 0] = [_INDENT.sub("", cell) for cell in cells.iloc[:, 0]]
    return dataclasses.replace(table, cells=cells.iloc[leaves], notes=(*table.notes, *notes))


def _time(label: str) -> Time | None:
    text = fold(label)
    if found := re.fullmatch(r"(?:semana|se|sem\.?) ?(\d\d?)", text):
        return {"week": int(found[1])}
    if re.fullmatch(r"(19|20)\d\d", text):
        return {"year": int(text)}
    year, month = re.findall(r"(?:19|20)\d\d", text), re.sub(r"(19|20)\d\d|[/. ]", "", text)
    if month in MONTHS:
        return ({"year": int(year[0])} if year else {}) | {"month": MONTHS[month]}
    return None


def _count(cell: str) -> int:
    """-1 unless it is a count."""
    if cell == "-":
        return 0
    return int(re.sub(r"[.,]0$|\D", "", cell)) if _COUNT.fullmatch(cell) else -1


def _counts(table: Table, header: str) -> np.ndarray:
    codes, cells = pd.factorize(np.array(table.text(header), object))
    counts = np.array([_count(cell) for cell in cells], np.int64)[codes]
    for row in np.flatnonzero(counts < 0):
        raise table.error(row, f"{header} is '{cells[codes[row]]}'. Write a count, or - for none.")
    return counts


def _check_totals(
    table: Table, layout: Layout, columns: list[str], counts: np.ndarray, cases: int
) -> list[str]:
    """The export's own totals show whether it was cut short or edited."""
    if table.has("total"):
        for row in np.flatnonzero(_counts(table, "total") != counts.sum(1))[:1]:
            table.warn(row, tr("the counts do not add up to its Total. Was it edited?"))
            return []
    if len(layout.totals) != 1:
        if layout.titles and table.has("total"):
            warn(tr("{file} lacks TabNet's closing Total row. Is the file whole?", file=table.name))
        return []
    ((number, row),) = layout.totals.items()
    stated = sum(_count(row[table.headers.index(header)]) for header in columns)
    if stated != cases:
        warn(
            tr(
                "{file}, row {number}: the Total is {stated:,}, but the rows add up to {cases:,}. "
                "Were some removed?",
                file=table.name,
                number=number,
                stated=stated,
                cases=cases,
            )
        )
        return []
    return [tr("They add up to the export's own Total.")]


def _year(table: Table, layout: Layout) -> int:
    if table.options.year:
        return table.options.year
    period = " ".join(t for t in map(fold, layout.titles) if t.startswith("periodo:"))
    years = sorted(set(re.findall(r"(?:19|20)\d\d", period)))
    if len(years) > 1:
        raise InputError(
            f"{table.name} covers {years[0]} to {years[-1]}, and TabNet adds the same week or "
            "month of every year together. Export one year at a time, or set `year` to date them."
        )
    if not years:
        raise InputError(f"{table.name} has lost its 'Período:' title. Set year = 2024, say.")
    return int(years[0])


def _dated(
    table: Table, layout: Layout, labels: list[str], counts: np.ndarray, notes: list[str]
) -> list[tuple[Time, np.ndarray]]:
    """Each time in order, with its counts for every place."""
    dated = []
    for label, column in zip(labels, counts.T, strict=True):
        if time := _time(label):
            dated.append(({"year": time.get("year") or _year(table, layout)} | time, column))
        elif not _UNDATED.fullmatch(fold(label)):
            raise InputError(f"{table.name}: '{label}' is no week, month or year. Remove it.")
        elif column.any():
            warn(
                tr(
                    "{file}: {count:,} cases under '{label}' have no date; left out.",
                    file=table.name,
                    count=column.sum(),
                    label=label,
                )
            )
    if len({tuple(time) for time, _ in dated}) != 1:
        raise InputError(f"{table.name} needs weeks, months or years, and one kind only. Mend it.")
    if len({tuple(time.values()) for time, _ in dated}) < len(dated):
        raise InputError(f"{table.name} has the same time twice. Keep one.")
    if "week" in dated[0][0]:
        dated = _weekly(table, dated, notes)
    return sorted(dated, key=lambda pair: tuple(pair[0].values()))


def _weekly(
    table: Table, dated: list[tuple[Time, np.ndarray]], notes: list[str]
) -> list[tuple[Time, np.ndarray]]:
    year, system = dated[0][0]["year"], table.options.weeks
    weeks = {(year, time["week"]): column for time, column in dated}
    if (year, 53) in weeks and weeks_in(year, system) < 53 == weeks_in(year - 1, system):
        weeks[year - 1, 53] = weeks.pop((year, 53))
        warn(
            tr(
                "{file}: {year} has no week 53, so its {count:,} cases are dated in week 53 of "
                "{year_2}: they began then, and were notified in {year}.",
                file=table.name,
                year=year,
                count=weeks[year - 1, 53].sum(),
                year_2=year - 1,
            )
        )
    elif (year, 53) in weeks and weeks_in(year, system) < 53:
        weeks[year + 1, 1] = weeks.pop((year, 53))
        warn(
            tr(
                "{file}: {year} has no week 53, so its {count:,} cases are dated in the week "
                "after its last, week 1 of {year_2}.",
                file=table.name,
                year=year,
                count=weeks[year + 1, 1].sum(),
                year_2=year + 1,
            )
        )
    own = [week for of, week in weeks if of == year] or [0]
    if absent := [week for week in range(min(own) + 1, max(own)) if (year, week) not in weeks]:
        notes.append(
            tr(
                "TabNet omits weeks with no cases, so these are zero: {names}.",
                names=listed(absent),
            )
        )
        weeks |= {(year, week): np.zeros_like(dated[0][1]) for week in absent}
    with within(table.name):
        return [
            ({"year": of, "week": week, "week_start": week_start(of, week, system)}, column)
            for (of, week), column in weeks.items()
        ]


def _places(
    labels: list[str], counts: np.ndarray, notes: list[str], spatial: bool
) -> dict[str, list[str]]:
    """The columns that say where each label is, or else which group it is."""
    if unplaced := [row for row, label in enumerate(labels) if is_unplaced(label)]:
        notes.append(
            tr(
                "{count:,} cases are of no known {spatial}, and keep their own rows: {names}.",
                count=counts[unplaced].sum(),
                spatial=tr("place") if spatial else tr("group"),
                names=listed(labels[row] for row in unplaced),
            )
        )
    if not spatial:
        return {"group": labels} if len(labels) > 1 else {}
    coded = [_CODED.fullmatch(label) for label in labels]
    if not any(coded):
        return {"place": labels}
    codes = [found[1] if found else "" for found in coded]
    names = [found[2] if found else label for found, label in zip(coded, labels, strict=True)]
    return {"code": codes, "place": names, "state": [_STATES.get(code[:2], "") for code in codes]}
