"""From cells to numbers: decimal commas, digit groups and the many ways to say `missing`."""

import re
import unicodedata
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd

from aoitorch.traces.request import Floats
from aoitorch.traces.table import Table, shown

MISSING = re.compile(
    r"[-\u2013\u2014?.*/]*|[-+]?nan|n[./]?[ad]\.?|#n/?[av]|<na>|\\n|null|none|nil|missing|no data"
    r"|unavailable|unknown",
    re.IGNORECASE,
)
MARKS, OTHER = {"point": ".", "comma": ",", None: ""}, {".": ",", ",": "."}
SPELLING = r"(?a)[-+]?((\d+|[1-9]\d?\d?([{1}]\d\d\d)+)([{0}]\d*)?|[{0}]\d+)([eE][-+]?\d+)?"
NUMBER = {mark: re.compile(SPELLING.format(mark, group)) for mark, group in OTHER.items()}
TYPESET = str.maketrans("\u2212\u2013", "--", "\u200b")
UNIT = re.compile(r"(?<=\d) ?(%|w/m\^?2|dbm?|lx|lux)$", re.IGNORECASE)
DECIMAL_POINT = re.compile(r"\.(\d{1,2}|\d{4,})\b")  # and so no thousands mark
SPACED = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
# What loggers write for a failed reading. High codes could be real, so they must also stand apart.
NINES = [-(10**digits - last) for digits in range(3, 7) for last in (1, 0.1, 0.01)]
LOW_CODES = (*np.round(NINES, 2), -6999, -7999, -8888, -9900, -32767, -32768)
HIGH_CODES = (6999, 7999, 9999, 9999.9, 9999.99, 32767, 65535, 99999, 99999.9, 999999)


def measurements(table: Table, column: int) -> Floats:
    """A column's numbers, with NaN also in place of codes such as -9999."""
    values = numbers(table, column)
    low, high = np.isin(values, LOW_CODES), np.isin(values, HIGH_CODES)
    highest = np.fmax.reduce(values[~high], initial=0)
    return np.where(low | (high & (values / 2 > highest)), np.nan, values)


def numbers(table: Table, column: int) -> Floats:
    """A column's numbers, with NaN for an empty cell and its like. Other text is an error."""
    cells = table.columns[column]
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    with suppress(ValueError, OverflowError):  # the usual file needs no more than this
        values: Floats = distinct.astype(np.float64)
        joined = " ".join(map(str, distinct)) if cells.dtype == object else ""
        point = table.request.decimal != "comma" and DECIMAL_POINT.search(joined)
        if (point or "." not in joined) and "_" not in joined and not np.isinf(values).any():
            return values[codes]
    texts = [_tidy(cell) for cell in distinct]
    mark = MARKS[table.request.decimal] or _decimal_mark(table, column, texts)
    values = np.array([_number(text, mark) for text in texts])[codes]
    for row in np.flatnonzero(np.isinf(values))[:1]:
        cause = f"{shown(cells[row])} in the column {shown(table.names[column])} is not a number"
        raise table.error(f"{cause}; correct it, or leave the cell empty", row)
    values[np.array(["%" in str(cell) for cell in distinct])[codes]] /= 100
    return values


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return any(np.isfinite(_number(_tidy(cell), mark)) for mark in ".,")


def numeric_columns(table: Table) -> list[int]:
    """The columns that hold mostly numbers, apart from those that only count the rows."""
    counters = table.matching(r"(slot|index|row|no|nr|n|id|record|step|sample|seq)?$")
    if table.names[0] == "column 1" and table.sample(0)[:3] in (list("012"), list("123")):
        counters.append(0)  # the unnamed index that pandas and R write
    others = [n for n in range(len(table.names)) if n not in counters or len(table.names) == 1]
    cells = {n: [cell for cell in table.sample(n) if not MISSING.fullmatch(cell)] for n in others}
    return [n for n in others if 2 * sum(map(is_number, cells[n])) >= max(len(cells[n]), 1)]


def _tidy(cell: object) -> str:
    """A cell without its unit, spaces between thousands, and what marks it as text in a sheet."""
    text = unicodedata.normalize("NFKC", str(cell)).translate(TYPESET)
    return UNIT.sub("", SPACED.sub("", text.strip().lstrip("'=").strip('"')))


def _number(text: str, mark: str) -> float:
    """The value, NaN if it is missing, or infinity if it is no number."""
    if len(text) <= 100 and NUMBER[mark].fullmatch(text):
        return float(text.replace(OTHER[mark], "").replace(mark, "."))
    return np.nan if MISSING.fullmatch(text) else np.inf


def _decimal_mark(table: Table, column: int, texts: list[str]) -> str:
    """Decided by the column's own cells, else by the other columns: 1,234 alone could be either."""
    marked = [text for text in texts if ("." in text or "," in text) and is_number(text)]
    others = (_tidy(cell) for n in range(len(table.names)) for cell in table.sample(n))
    for cells in (marked[:5000], others) if marked else ():
        votes = Counter(mark for cell in cells for mark in ".," if NUMBER[mark].fullmatch(cell))
        if votes["."] != votes[","]:
            return votes.most_common()[0][0]
    # Beside 950, a 1.050 is in doubt. Where every value but 0 has a point, it marks decimals.
    if not marked or not any(re.fullmatch(r"-?[1-9]\d+|.*\d,\d+", text) for text in texts):
        return "."
    row = next(n for n, cell in enumerate(table.columns[column]) if marked[0] in _tidy(cell))
    cause = f"{shown(marked[0])} could have a decimal mark or a thousands mark"
    raise table.error(f"{cause}; set {table.key('decimal')} to point or comma", row)
