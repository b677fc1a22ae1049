"""Any table as people save it: find the separator and the header, and let pandas read the rest."""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aoitorch.support import memory
from aoitorch.traces.dates import is_stamp
from aoitorch.traces.request import Flags, Request
from aoitorch.traces.source import Source
from aoitorch.traces.table import Table, plain, shown
from aoitorch.traces.values import MISSING, is_number

HEAD_LINES, HEAD_BYTES = 400, 2**20  # where the layout is worked out
MAX_COLUMNS = 5000
BYTES_PER_CELL = 80
ALONE = "\x1f"  # the separator of a table with one column
COMMENT = re.compile(r"^#(?![A-Z/0]+[!?]|N/?[AV]\b|#+$).*", re.MULTILINE)  # but not #DIV/0!
LIKE_A_VALUE = re.compile(r"#[A-Z#]|-?inf(inity)?$|.*\d[.,]\d|[^\w(\[]*\d", re.IGNORECASE)
KNOWN_NAME = re.compile(r"(date|time|datetime|timestamp|year|ghi|irradiance|src|pdr|rssi)$")
UNIT = re.compile(
    r"[(\[].*[)\]]|[km]?[wj]h? ?/? ?m.{0,3}|[km]?w|lx|lux|dbm?|%|\W?c|deg.*|s|min|utc|units?"
    r"|[dmyhs]{2,4}[-/.:].*|ts|rn|avg|smp|ratio|[-_=: ]{3,}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]  # empty without a header
    header: list[str]  # its cells as written, to know it where it comes again
    start: int  # lines above the data
    width: int  # of the widest line seen


class _Body(io.TextIOBase):
    """A text without its first lines, as a file. Unlike `StringIO`, it makes no copy."""

    def __init__(self, text: str, skipped: int) -> None:
        self._text, self._at = text, 0
        for _ in range(skipped):
            self._at = text.find("\n", self._at) + 1

    def read(self, size: int | None = -1) -> str:
        part = self._text[self._at : None if size is None or size < 0 else self._at + size]
        self._at += len(part)
        return part


def read(source: Source, request: Request) -> Table:
    """Every cell as text, without title, unit, comment and blank rows."""
    head = source.text[:HEAD_BYTES].split("\n")[:HEAD_LINES]
    try:
        layout = _layout(source.name, head)
    except csv.Error as error:
        raise ValueError(f"{source.name}: cannot be read as a table: {error}") from None
    columns = _columns(source, layout)
    lines = np.arange(layout.start + 1, layout.start + 1 + len(columns[0]))
    if '"' in source.text and lines[-1] < source.text.rstrip("\n").count("\n") + 1:
        breaks = np.sum([[cell.count("\n") for cell in cells] for cells in columns], axis=0)
        lines += breaks.cumsum() - breaks
    width = len(layout.names) or layout.width
    names = [name or f"column {n + 1}" for n, name in enumerate(layout.names or [""] * width)]
    table = Table(source.name, request, names, columns[:width], lines, layout.separator)
    keep = _data_rows(table, layout)
    _check_widths(table, source, layout, keep, columns[width:])
    if not keep.any():
        raise table.error("has no rows of numbers")
    used = [n for n in range(width) if names[n] in layout.names or any(columns[n][keep])]
    rows = slice(None) if keep.all() else keep  # a copy of millions of cells takes a while
    names, columns = [names[n] for n in used], [columns[n][rows] for n in used]
    return replace(table, names=names, columns=columns, lines=lines[rows])


def _columns(source: Source, layout: Layout) -> list[NDArray[Any]]:
    text, width = source.text, layout.width + 1  # the spare column catches stray cells
    size = (text.count("\n") + 1) * width * BYTES_PER_CELL
    memory.require(size, source.name, "keep only the columns and days that you need")
    if layout.separator == ALONE:  # here a quoted empty cell is all that tells it from a blank row
        text = re.sub(r'(?m)^""$', "NaN", text)
    if "#" in text:  # a comment may hold any number of separators and quotes
        text = COMMENT.sub("#", text)
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                _Body(text, layout.start),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                names=list(range(width)),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        line = layout.start + (int(place[2]) + (place[1] == "row") if place else 1)
        cause = "a quote is never closed" if "EOF" in str(error) else "more cells than columns"
        raise ValueError(f"{source.name}, line {line}: {cause}") from None
    return [frame[column].to_numpy() for column in frame]


def _check_widths(
    table: Table, source: Source, layout: Layout, keep: Flags, spare: list[NDArray[Any]]
) -> None:
    """A cell too many or too few moves the others into the wrong columns."""
    for cells in spare:
        for row in np.flatnonzero(keep & (cells != "")):
            if cells[row].strip():
                cause = f"{shown(cells[row])} lies beyond the table's {len(table.names)} columns"
                raise table.error(f"{cause}; quote a cell that holds the separator", row)
    width = max((n + 1 for n, name in enumerate(layout.names) if name), default=len(table.names))
    open_ended = np.flatnonzero(keep & (table.columns[width - 1] == ""))
    if width > 2 and 0 < len(open_ended) < keep.sum() / 2:
        lines = source.text.split("\n")
        for row in open_ended:
            if (
                layout.separator == " "
                or lines[table.lines[row] - 1].count(layout.separator) < width - 1
            ):
                table.warn("fewer cells than columns; they were taken to be the first ones", row)
                return


def _data_rows(table: Table, layout: Layout) -> Flags:
    """Which rows are neither blank, a comment, nor the header once more."""
    first = table.columns[0]
    blank = np.flatnonzero(first == "")
    for cells in table.columns[1:]:
        blank = blank[[not cell.strip() for cell in cells[blank]]] if len(blank) else blank
    again = np.flatnonzero(first == layout.header[0] if layout.header else [])
    for cells, name in zip(table.columns, layout.header, strict=False):
        again = again[cells[again] == name]
    keep: Flags = first != "#"
    keep[blank] = keep[again] = False
    inside = blank[blank < len(keep) - keep[::-1].argmax()]
    if layout.separator == ALONE and len(inside):
        advice = "write NaN where a value is missing"
        table.warn(f"skipped {len(inside):,} blank line(s), the first here; {advice}", inside[0])
    return keep


def _layout(file: str, head: list[str]) -> Layout:
    separator = _separator(head)
    rows = [_split(line, separator) for line in head]
    width = max(map(len, rows))
    if width > MAX_COLUMNS:
        raise ValueError(f"{file}: has more than {MAX_COLUMNS:,} columns")
    filled = [n for n, row in enumerate(rows) if any(row) and not COMMENT.match(head[n])]
    kinds = [[_kind(cell) for cell in row] for row in rows]
    numeric = _numeric([kinds[n] for n in filled if "datum" in kinds[n]])
    if not numeric:
        raise ValueError(f"{file}: has no rows of numbers in its first {HEAD_LINES} lines")
    seen = [[row[n] if n < len(row) else "" for n in numeric] for row in kinds]
    # The data have begun by the first row that has something, but no text, wherever numbers go.
    whole = [n for n in filled if "text" not in seen[n] and any(seen[n])]
    start = next((n for n in whole if "datum" in seen[n]), filled[-1])
    above = [n for n in range(start) if "text" in kinds[n] and _may_name(rows[n], seen[n])]
    if not above:
        start = next(n for n in filled if n >= start or seen[n][0] in ("datum", "missing"))
        return Layout(separator, [], [], start, max(map(len, rows[start:])))
    fitness = {n: _fitness(rows[n], seen[n]) for n in above}
    top = max(above, key=lambda n: (fitness[n], n))
    if top - 1 in filled and fitness.get(top - 1) == fitness[top] and not fitness[top][0]:
        doubt = f"took {shown(head[top])} as the header, and the line above it as a title"
        warnings.warn(f"{file}, line {top + 1}: {doubt}", stacklevel=2)
    dated = any(map(is_stamp, rows[start]))  # then a row of dashes is no measurement, but units
    below = [
        n for n in filled if top < n < start and not (dated and set(kinds[n]) <= {"", "missing"})
    ]
    start = next((n for n in below if not _is_units(rows[n], seen[n])), start)
    units = next((rows[n] for n in below if n < start and any(map(UNIT.fullmatch, rows[n]))), [])
    names = [_name(*pair) for pair in zip_longest(rows[top], units, fillvalue="")]
    if separator == " " and rows[top][0] == "#":
        names = names[1:]
    width = max(len(names), *map(len, rows[start:]))
    return Layout(separator, names, rows[top], start, width)


def _separator(head: list[str]) -> str:
    if stated := re.match(r'"?sep=([^\w"])', head[0]):
        return stated[1]
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in head if not line.startswith("#")]
    data = [line for line in lines if re.search(r"\d", line)]
    data = data[len(data) // 2 :]
    titles = [line for line in lines if re.search(r"[^\W\d_]", line) and _kind(line) == "text"]
    if titles and "," not in titles[-1] and all(map(is_number, data)):
        spaced = len(titles[-1].split()) > 1 and all(" " in line for line in data)
        return " " if spaced else ALONE
    for separator in "\t;|, ":
        if 2 * sum(separator in line for line in data) > len(data):
            return separator
    return ALONE


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if not cell:
        return ""
    if MISSING.fullmatch(cell):
        return "missing"
    return "datum" if is_number(cell) or is_stamp(cell) else "text"


def _numeric(kinds: list[list[str]]) -> list[int]:
    """The columns that hold numbers or times, judged well below any title."""
    votes: Counter[int] = Counter()
    for row in kinds[len(kinds) // 2 :]:
        for column, kind in enumerate(row):
            votes[column] += (kind == "datum") - (kind == "text")
    return [column for column, count in votes.items() if count > 0]


def _may_name(row: list[str], seen: list[str]) -> bool:
    """A header reaches most columns of numbers, and does not start with a time."""
    wide = 2 * sum(map(bool, seen)) >= len(seen) and len(row) >= min(len(seen), 2)
    return wide and "text" in seen and not is_stamp(row[0])


def _fitness(row: list[str], seen: list[str]) -> tuple[bool, bool, int, bool]:
    """How much a row looks like the header, against title and unit rows."""
    known = "datum" not in seen and any(KNOWN_NAME.match(plain(cell)) for cell in row)
    units = any(UNIT.fullmatch(cell) for cell in row if len(cell) > 1)
    return known, not units, sum(map(bool, seen)), not LIKE_A_VALUE.match(row[0])


def _is_units(row: list[str], seen: list[str]) -> bool:
    if "datum" in seen or "text" not in seen:
        return False
    return len(seen) > 1 or any(map(UNIT.fullmatch, row))


def _name(name: str, unit: str) -> str:
    name, unit = " ".join(name.lstrip("#").split()), unit.strip("()[]-_=: ")
    return f"{name} ({unit})" if name and unit else name
