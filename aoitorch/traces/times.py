"""Finding the columns that hold a table's times, and reading them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aoitorch.traces import dates
from aoitorch.traces.request import DAY, HOUR, MINUTE, Floats
from aoitorch.traces.table import Table, shown
from aoitorch.traces.values import is_number, numbers, numeric_columns

TIME_NAME = (
    r"((local|utc|unix|elapsed) ?)?(date ?time|time ?stamp|time|date|epoch|datum|zeit\w*|fecha)\b"
    r"|(t|slot|ts|utc|[ecmph]st|unix|elapsed|seconds?|minutes?|hours?|days?)$|t (ms|s|min|h)$"
)
PARTS = {
    "year": r"(year|yr|yyyy|jahr)$",
    "month": r"(month|mo|mon|monat)$",
    "day": r"(day|dy|dd|tag)$",
    "day of year": r"(doy|jday|day of year|julian day)$",
    "hour": r"(hour|hr|hh|stunde)s?$",
    "minute": r"(minute|min|mn)s?$",
    "second": r"(second|sec)s?$",
}
UNITS = {"ms|milliseconds?": 1e-3, "s|secs?|seconds?": 1, "mins?|minutes?": MINUTE}
UNITS |= {"h|hrs?|hours?": HOUR, "d|days?": DAY}
EPOCHS = (3e8, 4e9)  # Unix times from 1979 to 2096
SERIALS = (29000, 73000)  # the same years as a spreadsheet counts them, in days from 1899-12-30
MAX_FOOTER = 30


@dataclass(frozen=True, eq=False)
class Times:
    seconds: Floats  # [rows]
    columns: tuple[int, ...] = ()  # where they came from
    local: bool = False  # dates on a wall clock, which daylight saving may move
    counted: bool = False  # the file has no times, so each row is a slot


def read(table: Table) -> tuple[Table, Times]:
    """The table without any footer, and its times. Without a time column, a row is a slot."""
    if table.times is not None:
        return table, Times(table.times)
    named = table.matching(TIME_NAME)
    stamped = [n for n in range(len(table.names)) if _mostly(table, n, dates.is_stamp)]
    stamped += [n for n in {0, *named} if _mostly(table, n, _is_compact)]
    stamped.sort(key=lambda column: column not in named)
    parts = {part: found[0] for part, name in PARTS.items() if (found := table.matching(name))}
    if "hour" not in parts:  # `min` is then a minimum, and `minutes` a count from the start
        parts = {part: n for part, n in parts.items() if part not in ("minute", "second")}
    # Unix time is sought under a name for a time, and in the first column.
    likely = table.matching(rf"{TIME_NAME}|.*\b(at|time|timestamp)$") + [0][: len(table.names) - 1]
    counted = [n for n in likely if n not in stamped and _mostly(table, n, _has_many_digits)]
    if first := (stamped or list(parts.values()) or named or counted):
        table = _without_footer(table, first[0])
    samples = {n: [dates.split(cell) for cell in table.sample(n)] for n in stamped}
    days = [n for n in stamped if any(date for date, _ in samples[n])]
    timed = [n for n in days if len({clock for _, clock in samples[n]} - {""}) > 1]
    clocks = [n for n in stamped if n not in days]
    if timed:
        times = _stamped(table, timed[0])
    elif counted and not (days and clocks):
        times = _counted(table, counted[0])
    elif days or {"month", "day"} <= parts.keys() or "day of year" in parts:
        times = _assembled(table, days[:1], clocks[:1], parts, named)
    elif clocks:
        times = _time_of_day(table, clocks[0], parts)
    elif named:
        times = _counted(table, named[0], parts)
    else:
        times = _one_row_a_slot(table)
    return table, replace(times, columns=(*times.columns, *parts.values(), *counted))


def _mostly(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    cells = table.sample(column)
    return 2 * sum(map(test, cells)) > len(cells)


def _has_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, which a network address such as 00:12:4b does not."""
    return bool(re.search(r"(^|[ T])\d\d?:\d\d(:\d\d)?(?![:\w])", cell))


def _has_many_digits(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{9,19}([.,]\d+)?|\d[.,]\d+[eE]\+?(0?9|1\d)", cell))


def _without_footer(table: Table, column: int) -> Table:
    """Drop totals and notes below the data: last rows with a word where the time goes."""
    cells, end = table.columns[column], len(table.lines)
    while end > max(1, len(cells) - MAX_FOOTER) and _is_note(table, column, end - 1):
        end -= 1
    if end == len(cells):
        return table
    table.warn(f"left out the last {len(cells) - end} row(s), which have no time", end)
    return replace(table, columns=[each[:end] for each in table.columns], lines=table.lines[:end])


def _is_note(table: Table, column: int, row: int) -> bool:
    cell = table.columns[column][row].strip()
    return not cell[:1].isdigit() and not dates.is_stamp(cell) and not is_number(cell)


def _stamped(table: Table, column: int) -> Times:
    cells = table.columns[column]
    seconds = dates.parse(table, cells, table.names[column])
    return Times(seconds, (column,), local=not dates.is_zoned(cells[0]))


def _assembled(
    table: Table, days: list[int], clocks: list[int], parts: dict[str, int], named: list[int]
) -> Times:
    """A date from one column or several, with the time of day from others."""
    start = _stamped(table, days[0]).seconds if days else _calendar(table, parts)
    local = True
    military = [n for n in named if n not in (*days, *parts.values())][:1]
    if clocks:
        clock = _stamped(table, clocks[0])
        within, local = clock.seconds, clock.local
    elif "hour" in parts or not military:
        within = _from_parts(table, parts)
    else:
        within, clocks = _hhmm(table, military[0]), military
    return Times(start + within, (*days, *clocks), local)


def _calendar(table: Table, parts: dict[str, int]) -> Floats:
    def part(name: str, absent: float) -> Floats:
        rows = len(table.lines)
        return _complete(table, parts[name]) if name in parts else np.full(rows, absent)

    by_month = "month" in parts and "day" in parts
    month, day = (part("month", 1), part("day", 1)) if by_month else (part("", 1),) * 2
    year = part("year", 2024)  # a leap year, so that any day exists
    year = np.where(year < 100, year + 2000, year)
    codes, distinct = pd.factorize(year * 10**4 + month.clip(0, 99) * 100 + day.clip(0, 99))
    texts = np.array([f"{date:.10g}" for date in distinct], dtype=object)
    start = dates.parse(table, texts[codes])
    return start if by_month else start + (part("day of year", 1) - 1) * DAY


def _from_parts(table: Table, parts: dict[str, int]) -> Floats:
    seconds = np.zeros(len(table.lines))
    for part, size in (("hour", HOUR), ("minute", MINUTE), ("second", 1)):
        if part in parts:
            values = _complete(table, parts[part])
            hhmm = part == "hour" and "minute" not in parts and values.max() >= 100
            seconds += _hhmm(table, parts[part]) if hhmm else values * size
    return seconds


def _hhmm(table: Table, column: int) -> Floats:
    """A time of day written as a number: 1330, or a spreadsheet's fraction of a day."""
    values = _complete(table, column)
    if values.max() <= 1 and (values % 1).any():
        return (values * DAY).round()
    wrong = (values % 1 != 0) | (values % 100 > 59) | (values < 0) | (values > 2400)
    if wrong.any() or values.max() < 100:
        cell = shown(table.columns[column][wrong.argmax()])
        raise table.error(f"{cell} is not a time of day such as 13:30", wrong.argmax())
    return values // 100 * HOUR + values % 100 * MINUTE


def _time_of_day(table: Table, column: int, parts: dict[str, int]) -> Times:
    """Clock times without dates: a step of more than half a day back has passed midnight."""
    seconds = dates.parse(table, table.columns[column])
    if "day" in parts:
        return Times(seconds + _complete(table, parts["day"]) * DAY, (column,))
    return Times(np.unwrap(seconds, period=DAY), (column,))


def _counted(table: Table, column: int, parts: dict[str, int] | None = None) -> Times:
    """Times that are plain numbers, whose unit follows from their size or the column's name."""
    cells, name = table.columns[column], table.names[column]
    if not _mostly(table, column, is_number):
        return _stamped(table, column)  # which names the first time that it cannot read
    values = _complete(table, column)
    middle = np.median(values)
    for scale in (1, 1e3, 1e6, 1e9):
        if EPOCHS[0] < middle / scale < EPOCHS[1] and values.min() > middle / 10:
            return Times(values / scale, (column,))
    if parts and len(parts.keys() - {"year", "month"}) > 1:
        days = _complete(table, parts["day"]) if "day" in parts else 0
        return Times(days * DAY + _from_parts(table, parts))
    for unit, size in UNITS.items():
        if re.search(rf"(?<![a-z])({unit})(?![a-z])", name.lower()):
            return Times(values * size, (column,))
    if SERIALS[0] < middle < SERIALS[1] and re.search("dat|stamp|zeit|time", name.lower()):
        return Times(((values - 25569) * DAY).round(), (column,), local=True)
    if name.lower() == "slot" or (name.lower() == "t" and (np.diff(values) == 1).all()):
        return Times(values * table.request.slot, (column,), counted=True)
    raise table.error(
        f"the time {shown(cells[0])} has no unit; add one to the name {shown(name)}, as in "
        "'time (s)' or 'time (min)', or rename the column to 'slot' if each row is a slot",
        0,
    )


def _one_row_a_slot(table: Table) -> Times:
    """The times of a table without any, unless a column seems to be one that was not understood."""
    for column in range(len(table.names)):
        if _mostly(table, column, _has_clock):
            return _stamped(table, column)
    for column in numeric_columns(table) if len(table.names) > 1 else ():
        cells = pd.Series(table.columns[column][:50]).str.replace(",", ".")
        steps = np.diff(
            pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float).clip(-1e19, 1e19)
        )
        if len(steps) > 3 and steps.min() > 0 and steps.max() < 1.5 * steps.min():
            table.warn(
                f"each row was read as one slot; if {shown(table.names[column])} is the time, "
                "rename it to 'time', with its unit as in 'time (s)'"
            )
    return Times(np.arange(len(table.lines), dtype=float) * table.request.slot, counted=True)


def _is_compact(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell))


def _complete(table: Table, column: int) -> Floats:
    values = numbers(table, column)
    wrong = ~(np.abs(values) < 1e19)
    if wrong.any():
        raise table.error(f"no valid time in {shown(table.names[column])}", wrong.argmax())
    return values
