"""Any table as people save it: find the separator and the header, and let pandas read the rest."""

import csv
import io
import re
import warnings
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
from aoitorch.traces.source import SHORTEN, Source, is_rival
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
    top: int = 0  # lines above the header


def read(source: Source, request: Request) -> Table:
    """Every cell as text, without title, unit, comment and blank rows."""
    if (stray := source.text.find("\0")) >= 0:
        line = source.text.count("\n", 0, stray) + 1
        raise ValueError(f"{source.name}, line {line}: this is not text; save it as CSV or xlsx")
    try:
        layout = _layout(source, request)
    except csv.Error as error:
        advice = f"{request.prefix}header_line says which line names the columns"
        raise ValueError(f"{source.name}: {error}; {advice}") from None
    body = _first_table(source, layout, request)
    columns = _columns(source.name, body, layout)
    lines = np.arange(len(columns[0])) + layout.start + 1
    if '"' in body and len(lines) <= body.rstrip("\n").count("\n"):
        breaks = np.sum([[cell.count("\n") for cell in cells] for cells in columns], axis=0)
        lines += breaks.cumsum() - breaks
    width = len(layout.names) or layout.width
    names = [name or f"column {n + 1}" for n, name in enumerate(layout.names or [""] * width)]
    table = Table(source.name, request, names, columns, lines)
    table = table.take(_data_rows(table, layout))
    if not len(table.lines):
        raise table.error("has no rows of numbers")
    table = _whole_rows(table, source, layout)
    used = [n for n in range(width) if names[n] in layout.names or any(table.columns[n])]
    table = replace(table, positions=tuple(n + 1 for n in used))
    return replace(table, names=[names[n] for n in used], columns=[table.columns[n] for n in used])


def _first_table(source: Source, layout: Layout, request: Request) -> str:
    """The lines of data, up to any header of other columns, such as Open-Meteo's daily ones."""
    *head, body = source.text.split("\n", layout.start)
    if layout.header and len(head) > 1 and f"\n{head[layout.top]}\n" in body:
        body = _without_heads(body, head, layout)
    first, *others = map(re.escape, [*layout.header, ""])
    if first and (found := re.search(rf"\n\n{first}\W(?!\W*{others[0]})", body)):
        line = layout.start + body.count("\n", 0, found.end()) + 1
        text = f"{source.name}, line {line}: another table; {request.prefix}header_line chooses one"
        above, below = (
            body[: found.start()].count("\n") + 1,
            body[found.end() :].strip().count("\n"),
        )
        if request.header_line is None and (below >= above or is_rival(below, above)):
            raise ValueError(text)
        warnings.warn(f"{text}. The first was read", stacklevel=2)
        return body[: found.start()]
    return body


def _without_heads(body: str, head: list[str], layout: Layout) -> str:
    """Comment out the lines of `head` where they come again. A title may have changed."""
    lines, top = body.split("\n"), layout.top

    def is_worded(line: str) -> bool:
        return _kind(line.split(layout.separator)[0].strip(' "')) == "text"

    titles = not is_worded(lines[0])  # can be told from rows of data
    for again in [n for n, line in enumerate(lines) if line == head[top]]:
        for n, line in zip(range(again - top, len(lines)), head, strict=False):
            if n >= 0 and (lines[n] == line or (titles and n < again and is_worded(lines[n]))):
                lines[n] = "#"
    return "\n".join(lines)


def _columns(file: str, body: str, layout: Layout) -> list[NDArray[Any]]:
    width = layout.width + 1  # the spare column catches stray cells
    memory.require((body.count("\n") + 1) * width * BYTES_PER_CELL, file, SHORTEN)
    if layout.separator == ALONE:  # here a quoted empty cell is all that tells it from a blank row
        body = re.sub(r'(?m)^""$', "NaN", body)
    if "#" in body:  # a comment may hold any number of separators and quotes
        body = COMMENT.sub("#", body)
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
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
        raise ValueError(f"{file}, line {line}: {cause}") from None
    return [frame[column].to_numpy() for column in frame]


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
    rows = np.flatnonzero(keep)
    if layout.separator == ALONE and len({*np.diff(rows)}) > 1:  # else it is just double-spaced
        for row in blank[keep[blank - 1] & (blank > rows[0]) & (blank < rows[-1])][:1]:
            cause = "a blank line in a single column could be a missing value or none"
            raise table.error(f"{cause}; write NaN there, or delete the line", row)
    return keep


def _whole_rows(table: Table, source: Source, layout: Layout) -> Table:
    """A cell too many or too few moves the others into the wrong columns."""
    for cells in table.columns[len(table.names) :]:
        for row in (row for row in np.flatnonzero(cells != "") if cells[row].strip()):
            cause = f"{shown(cells[row])} lies beyond the table's {len(table.names)} columns"
            advice = f"set {table.key('header_line')} (0 for no names)"
            raise table.error(f"{cause}; quote a cell that holds the separator, or {advice}", row)
    width = max((n + 1 for n, name in enumerate(layout.names) if name), default=len(table.names))
    open_ended = np.flatnonzero(table.columns[width - 1] == "")
    numeric = table.mostly(width - 1, is_number)  # a shifted note would be refused as no number
    if width > 2 and numeric and 0 < len(open_ended) < len(table.lines) / 2:
        lines, kind = source.text.split("\n"), _kind(table.columns[0][0].strip())
        for row in open_ended:
            found = _split(lines[table.lines[row] - 1], layout.separator)
            if not 1 < len(found) < width or _kind(found[0]) != kind:  # such as a total
                continue
            if row < len(table.lines) - 1:
                cause = f"{len(found)} cells for {width} columns, and any could be the absent one"
                raise table.error(f"{cause}; write NaN for each missing value", row)
            table.warn("left out the last row, which is cut short", row)
            return table.take(slice(row))
    return table


def _layout(source: Source, request: Request) -> Layout:
    skipped = max((request.header_line or 0) - 1, 0)
    *titles, rest = source.text.split("\n", skipped)
    head = rest[:HEAD_BYTES].split("\n")[:HEAD_LINES] if len(titles) == skipped else [""]
    separator = _separator(head)
    rows = [_split(line, separator) for line in head]
    if max(map(len, rows)) > MAX_COLUMNS:
        raise csv.Error(f"has more than {MAX_COLUMNS:,} columns")
    filled = [n for n, row in enumerate(rows) if any(row) and not COMMENT.match(head[n])]
    seen, start = _where_numbers_go(rows, filled)
    above = [n for n in range(start) if _may_name(rows[n], seen[n])]
    if request.header_line is not None:
        above = [0] if request.header_line else []
        if above and not any(rows[0]):
            raise csv.Error(f"line {request.header_line} is empty")
    if not above:
        start = next(n for n in filled if n >= start or seen[n][0] in ("datum", "missing"))
        return Layout(separator, [], [], start, max(map(len, rows[start:])))
    fitness = {n: _fitness(rows[n], seen[n]) for n in above}
    top = max(above, key=lambda n: (fitness[n], n))
    if top - 1 in filled and fitness.get(top - 1) == fitness[top] and not fitness[top][0]:
        doubt = f"took {shown(head[top])} as the header; if not, set {request.prefix}header_line"
        warnings.warn(f"{source.name}, line {top + 1}: {doubt}", stacklevel=2)
    below = [n for n in filled if top < n < start]
    dated, start = any(map(is_stamp, rows[start])), min(max(start, top + 1), len(rows) - 1)
    start = next((n for n in below if not _is_units(rows[n], seen[n], dated)), start)
    units = next((rows[n] for n in below if n < start and any(map(UNIT.fullmatch, rows[n]))), [])
    names = [_name(*pair) for pair in zip_longest(rows[top], units, fillvalue="")]
    names = names[1:] if separator == " " and rows[top][:1] == ["#"] else names
    names = ["row", *names] if _has_row_names(names, rows[start], head[start]) else names
    width = max(map(len, [names, *rows[start:]]))
    return Layout(separator, names, rows[top], skipped + start, width, skipped + top)


def _separator(head: list[str]) -> str:
    if stated := re.match(r'"?sep=([^\w"])', head[0]):
        return stated[1]
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in head if not line.startswith("#")]
    data = [line for line in lines if re.search(r"\d", line)]
    data = data[len(data) // 2 :]
    titles = [line for line in lines if re.search(r"[^\W\d_]", line) and _kind(line) == "text"]
    if titles and "," not in titles[-1] and all(map(is_number, data)):
        return " " if len(titles[-1].split()) > 1 and all(" " in line for line in data) else ALONE
    return next((mark for mark in "\t;|, " if 2 * sum(mark in x for x in data) > len(data)), ALONE)


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if MISSING.fullmatch(cell):
        return cell and "missing"
    return "datum" if is_number(cell) or is_stamp(cell) else "text"


def _where_numbers_go(rows: list[list[str]], filled: list[int]) -> tuple[list[list[str]], int]:
    """Each row's kinds of cell in the columns of numbers or times, and the first row that fits."""
    kinds = np.array(list(zip_longest(*(map(_kind, row) for row in rows), fillvalue=""))).T
    data = [n for n in filled if "datum" in kinds[n]]
    late = kinds[data[len(data) // 2 :]]  # well below any title
    numeric = (late == "datum").sum(0) > (late == "text").sum(0)
    if not numeric.any():
        raise csv.Error(f"has no rows of numbers in its first {HEAD_LINES} lines")
    beyond = np.flatnonzero((late != "").any(0))[-1] + 1
    dated = [n for n in data if any(map(is_stamp, rows[n]))]
    fits = dated if 2 * len(dated) > len(data) else data
    fits = [n for n in fits if "text" not in (*kinds[n, numeric], *kinds[n, beyond:])]
    fits = [n for n in fits if len(rows[n]) > 1 or numeric.sum() < 3]  # not a title with a date
    return kinds[:, numeric].tolist(), next((n for n in fits if any(kinds[n, numeric])), data[-1])


def _may_name(row: list[str], seen: list[str]) -> bool:
    """A header reaches most columns of numbers, and holds no time."""
    wide = 2 * sum(map(bool, seen)) >= len(seen) and len(row) >= min(len(seen), 2)
    return wide and "text" in seen and not any(map(is_stamp, row))


def _fitness(row: list[str], seen: list[str]) -> tuple[bool, bool, int, bool, bool]:
    """How much a row looks like the header, against title and unit rows."""
    known = "datum" not in seen and any(KNOWN_NAME.match(plain(cell)) for cell in row)
    units = any(UNIT.fullmatch(cell) for cell in row if len(cell) > 1)
    distinct, worded = len({*row} - {""}) == sum(map(bool, row)), not LIKE_A_VALUE.match(row[0])
    return known, not units, sum(map(bool, seen)), distinct, worded


def _is_units(row: list[str], seen: list[str], dated: bool) -> bool:
    if "datum" in seen or "text" not in seen:
        timeless = dated or (len(seen) > 2 and not row[0])  # so its dashes are no missing values
        return timeless and all(map(MISSING.fullmatch, row))
    return len(seen) > 1 or any(map(UNIT.fullmatch, row))


def _has_row_names(names: list[str], row: list[str], line: str) -> bool:
    """Whether a row starts with the number that R writes, for which its header has no cell."""
    if len(row) != len(names) + 1 or not names or not is_number(row[0]):
        return False
    quoted = line[0] == '"' and line.count('"') < 2 * len(row) and (row[-1] or not names[-1])
    return bool(quoted or (is_stamp(row[1]) and KNOWN_NAME.match(plain(names[0]))))


def _name(name: str, unit: str) -> str:
    name, unit = " ".join(name.lstrip("#").split()), unit.strip("()[]-_=: ")
    return f"{name} ({unit})" if name and unit else name or unit
