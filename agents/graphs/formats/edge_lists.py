"""Lines of text as a table of edges, as NetworkX, SNAP and SocioPatterns write them."""

import ast
import csv
import functools
import re
from pathlib import Path
from typing import Any

import pandas as pd

from agents.graphs.formats.bare_lists import is_number_or_time, roles_by_content
from agents.graphs.formats.edge_tables import COUNT, ENDS, Columns, from_table, usual_roles
from agents.graphs.formats.labels import WHOLE_NUMBER
from agents.graphs.graph import Graph
from epimodels.support.errors import InputError, suggestion, warn
from epimodels.tables import Table, read_table
from epimodels.tables.formats.encodings import decode
from epimodels.translation import tr

_SAMPLE = 1000  # lines
_ATTRIBUTES = re.compile(r"[\s,;](\{\s*(?:['\"\d].*)?\})\s*$")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_DATE_THEN_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")
_NUMBERS_APART = re.compile(r"[-+.\d]+( +[-+.\d]+)+")

Lines = dict[int, str]  # by their number in the file


def read_edge_list(
    path: Path,
    content: bytes,
    suffix: str,
    weight: str | int | None,
    columns: Columns,
    options: dict[str, Any],
) -> Graph:
    """Read a list with or without headers, parted by spaces, tabs, commas or semicolons."""
    lines, comment, attributes = _lines(decode(content, str(path), options.get("encoding"))[0])
    if not lines:
        raise InputError(f"{path} has no edges. Write a source and a target on each line.")
    delimiter = _delimiter(list(lines.values()), suffix)
    sample = [_split(line, delimiter) for line in list(lines.values())[:100]]
    headed = min(lines) not in attributes and _has_header(sample, suffix, columns)
    if headed and delimiter:
        return from_table(read_table(path, **options), weight, columns)
    rows = {number: _split(line, delimiter) for number, line in lines.items()}
    _check_splits(path, rows, {} if headed else attributes)
    headers = rows.pop(min(rows)) if headed else []
    width = len(headers) or max(2, *map(len, rows.values()))
    padded = [row if len(row) == width else (row + [""] * width)[:width] for row in rows.values()]
    cells = pd.DataFrame(padded, list(rows), headers or None, dtype=object)
    if not headed:
        cells.columns = _bare_headers(path, cells, comment, weight, columns)
    if attributes and isinstance(weight, str):
        values = _attribute(path, attributes, weight)
        if values or weight != COUNT:
            cells[weight] = [values.get(number, "") for number in rows]
    kept = {key: value for key, value in options.items() if key not in ("encoding", "member")}
    table = Table(str(path), cells, delimiter=";" if delimiter == ";" else ",")
    return from_table(read_table(table, **kept), weight, columns)


def _lines(text: str) -> tuple[Lines, str, Lines]:
    """The lines of data, the comment just above them, and any dict that ends a line."""
    lines: Lines = {}
    comment, attributes = "", {}
    for number, line in enumerate(text.splitlines(), 1):
        if (start := line.lstrip()[:1]) in ("#", "%"):
            comment = comment if lines else line.strip(" \t#%")
        elif start:
            if "{" in line and (found := _ATTRIBUTES.search(line)):
                line, attributes[number] = line[: found.start()], found[1]
            lines[number] = line.partition(" # ")[0]
    return lines, comment, attributes


def _delimiter(lines: list[str], suffix: str) -> str | None:
    """The mark between cells, or None for any run of spaces and tabs."""
    sample = lines[:: 1 + len(lines) // _SAMPLE]
    marks = [mark for mark in "\t;," if 2 * sum(mark in line for line in sample) >= len(sample)]
    mark = next(iter(marks or [mark for mark in "\t;," if mark in lines[0]]), None)
    if mark is None:
        return None
    if mark != "\t" and suffix == ".edgelist" and any(len(line.split()) > 1 for line in sample):
        return None  # as `save` writes it, where a label may hold a comma
    cells = [cell for line in sample if mark in line for cell in _split(line, mark)[:3]]
    if any(map(_NUMBERS_APART.fullmatch, cells)):
        return None
    if mark != "\t" or len({line.count(mark) for line in lines}) == 1:
        return mark
    # Tabs in some lines only: spaces part cells too, unless they stand within labels.
    alike = len({len(_split(line, None)) for line in sample}) == 1
    return None if alike or not any(" " in cell for cell in cells) else mark


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return (_DATE_THEN_CLOCK.sub("T", line) if ":" in line else line).split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _has_header(rows: list[list[str]], suffix: str, columns: Columns) -> bool:
    """A first line of words is an edge, unless the format or the lines below say otherwise."""
    first, *rest = rows
    if any(isinstance(column, str) for column in columns.values()):
        return True
    if ENDS[0] in usual_roles(first):
        return True
    if is_number_or_time(first[0]):
        return False
    numbered = len(rest) > 1 and all(WHOLE_NUMBER.fullmatch(c) for row in rest for c in row[:2])
    if columns:
        below = zip(first, *rest, strict=False)
        return len(rest) > 0 and any(
            not is_number_or_time(top) and all(map(is_number_or_time, cells))
            for top, *cells in below
        )
    return numbered or suffix in (".csv", ".tsv")


def _check_splits(path: Path, rows: dict[int, list[str]], attributes: Lines) -> None:
    for number in attributes:
        if len(rows[number]) != 2:
            raise InputError(
                f"{path}, row {number}: cannot tell two labels apart in "
                f"'{' '.join(rows[number])}'. If labels hold spaces, put a tab between them."
            )
    lone = [n for n, row in rows.items() if len(row) == 1 and re.search(r"[\s,;]", row[0])]
    if lone:
        warn(
            tr(
                "{path}, row {lone}: '{rows}' was read as one node with no edges ({count:,} such "
                "rows). If it is an edge, part its ends as the other rows do.",
                path=path,
                lone=lone[0],
                rows=rows[lone[0]][0],
                count=len(lone),
            )
        )


def _bare_headers(
    path: Path, cells: pd.DataFrame, comment: str, weight: str | int | None, columns: Columns
) -> list[str]:
    """Headers from `columns`, from a comment such as `# t i j`, or from the cells themselves."""
    words = re.split(r"[\s,;]+", comment)
    named = len(set(words)) == len(words) == cells.shape[1] and ENDS[0] in usual_roles(words)
    if columns:
        if missing := [role for role in ENDS if role not in columns]:
            raise InputError(f"{path} has no header, so `columns` must give {missing[0]} too.")
        by_position = {position: role for role, position in columns.items()}
        words = [by_position.get(number, "") for number in range(1, cells.shape[1] + 1)]
    elif not named:
        words = roles_by_content(str(path), cells, weight)
    taken = usual_roles(words).values()
    spare = [n for n, word in enumerate(words) if word not in taken]
    if spare and "weight" not in words and (weight == "weight" or not words[spare[0]]):
        words[spare[0]] = "weight"
    return [word or f"column {number}" for number, word in enumerate(words, 1)]


def _attribute(path: Path, attributes: Lines, name: str) -> Lines:
    """One value from each of NetworkX's dicts, as text. They are parsed, and never run."""
    parse, values = functools.cache(_parse_dict), {}
    for number, text in attributes.items():
        if (found := parse(text)) is None:
            raise InputError(f"{path}, row {number}: {text} is not a dict. Write the file again.")
        if name in found:
            values[number] = found[name]
        elif name != COUNT:
            hint = suggestion(name, map(str, found))
            raise InputError(f"{path}, row {number}: the edge has no attribute '{name}'. {hint}")
    return values


def _parse_dict(text: str) -> dict[object, str] | None:
    try:
        tree = ast.parse(_NUMPY_SCALAR.sub(r"\1", text), mode="eval").body
        if not isinstance(tree, ast.Dict):
            return None
        return {
            key.value: _as_cell(value)
            for key, value in zip(tree.keys, tree.values, strict=True)
            if isinstance(key, ast.Constant)
        }
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _as_cell(value: ast.expr) -> str:
    return str(value.value) if isinstance(value, ast.Constant) else ast.unparse(value)
