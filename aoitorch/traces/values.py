"""From cells to numbers: decimal commas, digit groups and the many ways to say `missing`."""

import re
import unicodedata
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
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
UNIT = re.compile(r"(?<=\d) ?(%|w/m\^?2|dbm?|lx|lux)$", re.IGNORECASE)
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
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
    if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
        return cells.astype(np.float64)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if table.request.decimal != "comma":
        with suppress(ValueError, OverflowError):  # the usual file needs no more than this
            values: Floats = distinct.astype(np.float64)
            joined = " ".join(map(str, distinct))
            decimal = "." not in joined or DECIMAL_POINT.search(joined)
            if decimal and "_" not in joined and not np.isinf(values).any():
                return values[codes]
    texts = [_tidy(cell) for cell in distinct]
    bare = [UNIT.sub("", text) for text in texts]
    mark = _decimal_mark(table, column, bare)
    values = np.array([_number(text, mark) for text in bare])
    if np.isinf(values).any():
        row = np.isinf(values)[codes].argmax()
        cause = f"{shown(cells[row])} in the column {shown(table.names[column])} is not a number"
        raise table.error(f"{cause}; correct it, or leave the cell empty", row)
    values[[text.endswith("%") for text in texts]] /= 100
    return values[codes]


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    text = UNIT.sub("", _tidy(cell))
    return any(np.isfinite(_number(text, mark)) for mark in ".,")


def numeric_columns(table: Table) -> list[int]:
    """The columns that hold mostly numbers, apart from those that only count the rows."""
    counters = table.matching(r"(slot|index|row|no|nr|n|id|record|step|sample|seq)?$")
    if table.names[0] == "column 1" and table.sample(0)[:3] in (list("012"), list("123")):
        counters.append(0)  # the unnamed index that pandas and R write
    found = []
    for column in range(len(table.names)):
        cells = [cell for cell in table.sample(column) if not MISSING.fullmatch(cell)]
        if 2 * sum(map(is_number, cells)) >= max(len(cells), 1):
            found.append(column)
    return [column for column in found if column not in counters or len(table.names) == 1]


def _tidy(cell: object) -> str:
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u200b", "")
        text = text.replace("\u2212", "-").replace("\u2013", "-")
    return SPACED.sub("", text.strip().lstrip("'=").strip('"'))


def _number(text: str, mark: str) -> float:
    """The value, NaN if it is missing, or infinity if it is no number."""
    if len(text) > 100:
        return np.inf
    group = "," if mark == "." else "."
    whole, _, fraction = text.partition(mark)
    if group in text and (group in fraction or not GROUPED[group].fullmatch(whole)):
        return np.nan if MISSING.fullmatch(text) else np.inf
    digits = text.replace(group, "").replace(mark, ".")
    if NUMBER.fullmatch(digits):
        return float(digits)
    return np.nan if MISSING.fullmatch(text) else np.inf


def _decimal_mark(table: Table, column: int, texts: list[str]) -> str:
    """Decided by the column's own cells, else by the other columns: 1,234 alone could be either."""
    if table.request.decimal:
        return "," if table.request.decimal == "comma" else "."
    marked = [text for text in texts if ("." in text or "," in text) and is_number(text)]
    if not marked:
        return "."
    mark = _evident_mark(marked) or _evident_mark(
        [cell for other in range(len(table.names)) for cell in table.sample(other)]
    )
    # Beside 950, a 1.050 is in doubt. Where every value but 0 has a point, it marks decimals.
    whole = any(re.fullmatch(r"-?[1-9]\d+", text) for text in texts)
    if mark or not (whole or any("," in text for text in marked)):
        return mark or "."
    row = next(n for n, cell in enumerate(table.columns[column]) if marked[0] in _tidy(cell))
    raise table.error(
        f"{shown(marked[0])} could have a decimal mark or a thousands mark; "
        f"set {table.key('decimal')} to point or comma, whichever marks decimals in this file",
        row,
    )


def _evident_mark(texts: list[str]) -> str | None:
    votes = 0
    for text in texts[:5000]:
        votes += int(np.isfinite(_number(text, "."))) - int(np.isfinite(_number(text, ",")))
    return None if votes == 0 else "." if votes > 0 else ","
