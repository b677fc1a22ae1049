"""How many slots a harvest file holds, and which months they fall in."""

import calendar
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from aoitorch.traces.profiles import HarvestFile
from aoitorch.traces.request import DAY
from aoitorch.traces.source import load

EPOCH = datetime(1970, 1, 1)
DATED = 366 * DAY, 2**33  # in seconds; a clock that reads less counts from the logger's start
COMMON_YEAR = 2001  # a typical year has no 29 February, whichever year its January is from
SHORTEST_MONTH = 10  # days; a shorter piece at either end joins its neighbour


@dataclass(frozen=True)
class Extent:
    """The part of a harvest file from `start_day` on, or all of it if it repeats."""

    slots: int
    start: datetime | None  # of slot 1; None if the file has no dates

    @classmethod
    def of(cls, file: HarvestFile, slot_minutes: float) -> "Extent":
        from aoitorch.traces import formats, slots  # these load pandas
        from aoitorch.traces.sunlight import Sunlight

        request, (choice,) = file.request(None, slot_minutes, "env.harvest."), file.choices(1)
        whole = replace(request, start_day=0) if request.repeat else request
        reader = Sunlight(formats.read(load(choice.file), whole), choice.where, choice.column)
        count = slots.window(reader.table, reader.timeline).count
        first = float(reader.times.seconds[reader.timeline.rows[0]])
        if reader.times.numbered or not DATED[0] < abs(first) < DATED[1]:
            return cls(count, None)
        start = EPOCH + timedelta(seconds=first)
        if round(reader.timeline.span / DAY) == 365 and start.month == 1:
            start = start.replace(year=COMMON_YEAR)
        return cls(count, start + timedelta(days=request.start_day))


@dataclass(frozen=True)
class Month:
    name: str
    slots: range  # counted from 0


def months(start: datetime | None, T: int, slot_minutes: float) -> list[Month]:
    """Calendar months from `start` on, or stretches of 30 days if there is no date."""
    slot = timedelta(minutes=slot_minutes)
    margin, end = timedelta(days=SHORTEST_MONTH), T * slot
    inside = itertools.takewhile(lambda edge: edge < end - margin, _month_ends(start))
    edges = sorted({0, T, *(round(edge / slot) for edge in inside if edge > margin)})

    def name(first: int, stop: int) -> str:
        if start is None:
            return f"days {(first * slot).days + 1} to {-(-stop * slot).days}"
        middle = start + (first + stop) / 2 * slot
        return calendar.month_name[middle.month] + f" {middle.year}" * (end.days > 366)

    return [Month(name(*each), range(*each)) for each in itertools.pairwise(edges)]


def _month_ends(start: datetime | None) -> Iterator[timedelta]:
    for count in itertools.count(1):
        if start is None:
            yield timedelta(days=30 * count)
        else:
            years, month = divmod(start.month - 1 + count, 12)
            yield datetime(start.year + years, month + 1, 1) - start
