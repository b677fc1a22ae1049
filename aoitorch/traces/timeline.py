"""Putting rows in order of time: newest first, typical years and daylight saving."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aoitorch.traces.dates import unix_time
from aoitorch.traces.request import DAY, HOUR, Floats, Integers
from aoitorch.traces.table import Table
from aoitorch.traces.times import Times

# One zone for each widespread rule of when the clocks change.
ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
)
YEARS = (-(2**32), 2**33)  # Unix times for which the calendar is consulted


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Integers  # [n] of the table, oldest first
    seconds: Floats  # [n] from the file's first time
    step: float  # the usual time between two rows
    span: float  # from the file's first time to the end of its last row


def arrange(table: Table, times: Times, rows: Integers | None = None) -> Timeline:
    """The timeline of the whole table, or of `rows`, which are those of one link."""
    whole = rows is None
    rows = np.arange(len(times.seconds)) if rows is None else rows
    seconds = times.seconds if whole else times.seconds[rows]
    if (seconds[1:] < seconds[:-1]).sum() > (seconds[1:] > seconds[:-1]).sum():
        rows, seconds = rows[::-1], seconds[::-1]
    step = table.request.step or usual_step(seconds) or table.request.slot
    ends = np.array([times.seconds.min(), times.seconds.max()])
    if YEARS[0] < ends[0] and ends[1] < YEARS[1]:
        if whole:
            seconds = _join_months(seconds, step)
        if times.local and step <= HOUR and (zone := _zone(table, rows, seconds, step)):
            seconds, ends = _from_zone(seconds, zone), _from_zone(ends, zone)
    if (back := seconds[1:] < seconds[:-1]).any():
        table.warn("rows are out of order, first here, and were sorted", rows[back.argmax() + 1])
        order = seconds.argsort(kind="stable")
        rows, seconds = rows[order], seconds[order]
        step = table.request.step or usual_step(seconds)
    first, last = seconds[[0, -1]] if whole else ends
    return Timeline(rows, (seconds - first).round(6), step, last - first + step)


def usual_step(seconds: Floats) -> float:
    """The median time from one row to the next later one, or 0 if there is none."""
    steps = np.diff(seconds).round(6)
    steps = steps[steps > 0]
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0


def _jumps(seconds: Floats, step: float) -> tuple[Integers, Floats]:
    """The rows after which the next is not one step later, and by how much it is off."""
    steps = np.diff(seconds)
    at = np.flatnonzero(steps != step)
    return at, steps[at] - step


def _join_months(seconds: Floats, step: float) -> Floats:
    """Close the seams of a typical year, whose months come from different years.

    A 29 February that was left out, as solar databases do, is such a seam too.
    """
    at, jumps = _jumps(seconds, step)
    seams = at[(np.abs(jumps) >= DAY) & (jumps % DAY == 0)]
    if not len(seams):
        return seconds
    ahead = np.array([[0], [14 * HOUR]])  # east of Greenwich, a month starts on UTC's day before
    expected, found = _day(seconds[seams] + step + ahead), _day(seconds[seams + 1] + ahead)
    seams = seams[((expected == found) & (found % 100 == 1)).any(0)]
    shifts: Floats = np.zeros(len(seconds))
    shifts[seams + 1] = seconds[seams + 1] - seconds[seams] - step
    joined: Floats = seconds - shifts.cumsum()
    return joined


def _day(seconds: Floats) -> Integers:
    """Month * 100 + day, with 29 February as 1 March."""
    stamps = _stamps(seconds.ravel())
    days = (stamps.month * 100 + stamps.day).to_numpy().reshape(seconds.shape)
    return np.where(days == 229, 301, days)


def _zone(table: Table, rows: Integers, seconds: Floats, step: float) -> str | None:
    """The zone whose clock changes explain an hour that is missing or comes twice."""
    at, jumps = _jumps(seconds, step)
    suspects = at[(np.abs(np.abs(jumps) - HOUR) <= step / 2) | (jumps == -step)]
    if not (_stamps(seconds[suspects]).day_of_week >= 5).any():  # clocks change at weekends
        return None

    def unevenness(seconds: Floats) -> float:
        return float(np.abs(np.diff(np.sort(seconds)) - step).sum())

    scores = {zone: unevenness(_from_zone(seconds, zone)) for zone in ZONES}
    zone = min(scores, key=lambda zone: np.nan_to_num(scores[zone], nan=np.inf))
    if not scores[zone] < unevenness(seconds) - HOUR / 2:
        return None
    change = np.abs(np.diff(_from_zone(seconds, zone) - seconds)).argmax() + 1
    table.warn("the clock moves by an hour here, which was read as daylight saving", rows[change])
    return zone


def _from_zone(seconds: Floats, zone: str) -> Floats:
    """Unix time from a wall clock. Of an hour that comes twice, summer time comes first."""
    summer = np.diff(np.maximum.accumulate(seconds), prepend=-np.inf) > 0
    stamps = _stamps(seconds).tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    return unix_time(stamps) + seconds % 1


def _stamps(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype(np.int64).astype("datetime64[s]"))
