"""How many slots a harvest file holds, and which months and years they fall in."""

import calendar
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from aoitorch.traces.profiles import HarvestFile

SHORTEST_MONTH = 10  # days; a shorter piece at either end joins its neighbour


def slots_in(file: HarvestFile, slot_minutes: float) -> int:
    """The slots of a harvest file from `start_day` on, or of all of it if it repeats."""
    from aoitorch.traces import files, slots  # these load pandas
    from aoitorch.traces.sunlight import Sunlight

    request, (choice,) = file.request(None, slot_minutes, "env.harvest."), file.choices(1)
    whole = replace(request, start_day=0) if request.repeat else request
    reader = Sunlight(files.read(choice.file, whole)[1], choice.where, choice.column)
    return slots.window(reader.table, reader.timeline).count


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


def whole_years(months: list[Month]) -> dict[str, slice]:
    """The months of each whole year, if there are several: calendar years if they have dates."""
    names = [
        f"year {n // 12 + 1}" if month.name.startswith("days") else month.name.rpartition(" ")[2]
        for n, month in enumerate(months)
    ]
    whole = [name for name in dict.fromkeys(names) if names.count(name) == 12]
    return {name: slice(names.index(name), names.index(name) + 12) for name in whole if whole[1:]}
