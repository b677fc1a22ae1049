"""From a timeline to slots: which part of a trace is used, its gaps, and the averaging."""

import math
from dataclasses import dataclass

import numpy as np

from aoitorch.support import memory
from aoitorch.traces.request import DAY, HOUR, MINUTE, Flags, Floats
from aoitorch.traces.table import Table
from aoitorch.traces.timeline import Timeline

BYTES_PER_PIECE = 100
BLOCK = 2**13  # slots averaged at a time, so that years of rows need no large scratch arrays


@dataclass(frozen=True)
class Window:
    """The slots to work out, counted from the file's first row."""

    first: int
    count: int
    slot: float  # seconds
    shift: int = 0  # which of them is slot 1, in a trace that repeats

    @property
    def start(self) -> float:
        return self.first * self.slot

    @property
    def stop(self) -> float:
        return (self.first + self.count) * self.slot

    def covers(self, begins: Floats, ends: Floats) -> Flags:
        """Which of these stretches of time reach into the window."""
        return (ends > self.start) & (begins < self.stop)


def window(table: Table, timeline: Timeline, daily: bool = False) -> Window:
    """The slots that the request needs. Of a `daily` cycle, only whole days are repeated."""
    request, span = table.request, timeline.span
    # The allowance keeps a last slot that a logger's jitter has cut slightly short.
    held = math.floor(min((span + min(timeline.step, request.slot) / 10) / request.slot, 1e18))
    first = math.floor(min(request.start_day * DAY / request.slot + 1e-9, 1e18))
    covers = f"covers {duration(span)}"
    if held == 0:
        raise table.error(f"{covers}, which is less than one slot of {duration(request.slot)}")
    if first >= held:
        raise table.error(
            f"{covers}, so {table.key('start_day')} {request.start_day:g} is too late"
        )
    count = request.T or held - first
    if first + count <= held:
        return Window(first, count, request.slot)
    if request.repeat:
        if daily and (days := math.floor(held * request.slot / DAY)):
            held = round(days * DAY / request.slot)
        table.warn(f"{covers}, and is repeated to fill {duration(count * request.slot)}")
        return Window(0, held, request.slot, shift=first)
    since = f" from day {request.start_day:g} on" if first else ""
    raise table.error(
        f"the trace ends here: it {covers}, which is {held - first:,} slots{since}, but env.T is "
        f"{count:,}; set env.T={held - first}, or {table.key('repeat')}=true to repeat it",
        timeline.rows[-1],
    )


def reserve(table: Table, pieces: float) -> None:
    """Refuse a trace that would be cut into more pieces of time than memory holds."""
    advice = "use longer slots or bins, or fewer of them"
    memory.require(pieces * BYTES_PER_PIECE, table.file, advice)


def average(table: Table, begins: Floats, values: Floats, used: Window, top: float = 1) -> Floats:
    """The mean over each slot of `values` [n, k], each of which holds until the next begins."""
    reserve(table, used.count * values.shape[1])
    edges: Floats = (used.first + np.arange(used.count + 1, dtype=float)) * used.slot
    blocks = (edges[first : first + BLOCK + 1] for first in range(0, used.count, BLOCK))
    means = np.concatenate([_between(block, begins, values) for block in blocks])
    return np.roll(means, -used.shift, axis=0).clip(0, top)


def _between(edges: Floats, begins: Floats, values: Floats) -> Floats:
    cuts = np.concatenate((edges, begins[slice(*begins.searchsorted(edges[[0, -1]]))]))
    cuts.sort(kind="stable")  # which merges two sorted runs in linear time
    rows = begins[1:].searchsorted(cuts[:-1], side="right")
    slots = edges[1:-1].searchsorted(cuts[:-1], side="right")
    shares = np.diff(cuts) / np.diff(edges)[slots]
    means = [np.bincount(slots, shares * column[rows], len(edges) - 1) for column in values.T]
    return np.stack(means, axis=1)


def duration(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    units = (("days", DAY), ("hours", HOUR), ("minutes", MINUTE))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{seconds / size:.4g} {name}"
