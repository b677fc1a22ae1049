"""From a column of irradiance, or of any measure of power, to lambda."""

import re
from dataclasses import replace

import numpy as np

from aoitorch.traces import formats, slots, times
from aoitorch.traces.request import DAY, Floats, Request, Trace
from aoitorch.traces.source import Source
from aoitorch.traces.table import Table, plain, shown
from aoitorch.traces.timeline import Timeline, arrange
from aoitorch.traces.values import measurements, numeric_columns

# Names of global horizontal irradiance, the surest first.
GHI = (
    r"ghi$",
    r"ghi\b|global horiz|g h$|allsky sfc sw dwn",
    r"global|poa global|(solar |shortwave )(ir)?radia|irradia|solar$",
)
NOT_GHI = re.compile(r"accum|clear|flag|source|uncert|illum|\buv|\bqc|\bstd|\bmax\b|\bmin\b")
NIGHT_CODES = (-99, -99.9, -99.99)  # missing; as a signal strength these would be real


class Sunlight:
    """A harvest file, read once for all the sources that use it."""

    def __init__(self, source: Source, request: Request) -> None:
        self.table, self.times = times.read(formats.read(source, request))
        self.timeline = arrange(self.table, self.times)

    def trace(self, wanted: str | None, full_scale: float) -> Trace:
        """lambda = clip(value / full_scale, 0, 1), averaged over each slot."""
        table, column = self.table, self._column(wanted)
        name = table.names[column]
        values = measurements(table, column)[self.timeline.rows]
        values[np.isin(values, NIGHT_CODES)] = np.nan
        timeline, values = _without_repeats(table, self.timeline, values)
        used = slots.window(table, timeline)
        slots.check_gaps(table, timeline, ~np.isnan(values), used, name)
        _check_units(table, values[~np.isnan(values)], full_scale, name)
        begins, values = _filled(table, timeline, values, used, name)
        rates = slots.average(table, begins, values.clip(0, full_scale)[:, None] / full_scale, used)
        _check_night(table, timeline)
        energy = values.clip(0, 1e150)
        clipped = float((energy - full_scale).clip(0).sum() / (energy.sum() or 1))
        return Trace(rates[:, 0], name, timeline.step, timeline.span, self.times.counted, clipped)

    def _column(self, wanted: str | None) -> int:
        table, found = self.table, self._irradiance()
        if wanted is not None:
            return found[0] if plain(wanted) == "ghi" and len(found) == 1 else table.find(wanted)
        found = found or [n for n in numeric_columns(table) if n not in self.times.columns]
        if len(found) == 1:
            return found[0]
        listed = table.listed(found or range(len(table.names)))
        raise table.error(f"set {table.key('column')} to the one to harvest from: {listed}")

    def _irradiance(self) -> list[int]:
        names = self.table.names
        for pattern in GHI:
            found = [
                n for n in self.table.matching(pattern) if not NOT_GHI.search(names[n].lower())
            ]
            if found:
                return found
        return []


def _without_repeats(table: Table, timeline: Timeline, values: Floats) -> tuple[Timeline, Floats]:
    again = np.flatnonzero(np.diff(timeline.seconds) == 0) + 1
    if not len(again):
        return timeline, values
    differs = again[~np.isclose(values[again], values[again - 1], 0, 0, equal_nan=True)]
    if len(differs):
        row, before = timeline.rows[differs[0]], table.lines[timeline.rows[differs[0] - 1]]
        cause = f"the same time as {table.place} {before}, with another value"
        raise table.error(f"{cause}; give each time one row, and each source a column", row)
    table.warn(f"left out {len(again):,} repeated row(s), the first here", timeline.rows[again[0]])
    rows, seconds = np.delete(timeline.rows, again), np.delete(timeline.seconds, again)
    return replace(timeline, rows=rows, seconds=seconds), np.delete(values, again)


def _filled(
    table: Table, timeline: Timeline, values: Floats, used: slots.Window, name: str
) -> tuple[Floats, Floats]:
    """Times and values in the window, with absent rows and values put on a straight line."""
    seconds, known = timeline.seconds, ~np.isnan(values)
    lengths = np.diff(seconds, append=timeline.span)
    begin = max(int(seconds.searchsorted(used.start, side="right")) - 1, 0)
    end = int(seconds.searchsorted(used.stop))
    inside = slice(begin, end)
    if known[inside].all() and lengths[inside].max() / timeline.step <= 1.5:
        return seconds[inside], values[inside]
    pieces = np.maximum(np.ceil(lengths[inside] / timeline.step - 0.5), 1)
    absent = pieces - known[inside]
    slots.reserve(table, pieces.sum())
    first = begin + (absent > 0).argmax()
    table.warn(
        f"filled {int(absent.sum()):,} missing value(s) of {shown(name)}, the first here",
        timeline.rows[min(first + known[first], len(known) - 1)],
    )
    counts = np.append(0, pieces.cumsum())
    knots = np.append(seconds[inside], seconds[end - 1] + lengths[end - 1])
    begins = np.interp(np.arange(counts[-1]), counts, knots)
    return begins, np.interp(begins, seconds[known], values[known].clip(-1e150, 1e150))


def _check_night(table: Table, timeline: Timeline) -> None:
    if table.request.slot < DAY / 2 <= timeline.step:
        table.warn(
            f"its rows are {slots.duration(timeline.step)} apart and each is held, so there is no "
            "night and the AoI will be too good. Use hourly rows if you have them"
        )


def _check_units(table: Table, values: Floats, full_scale: float, name: str) -> None:
    high = float(np.quantile(values, 0.99, method="higher"))
    daylight = values[values > high / 100]  # nights are dark in any unit
    if high < 0.02 * full_scale:
        problem = "is near 0"
    elif (daylight > full_scale).mean() > 0.9:
        problem = "above zero clips to 1"
    else:
        return
    table.warn(
        f"nearly every rate {problem}: {shown(name)} reaches about {high:.4g}, and "
        f"{table.key('full_scale')} is {full_scale:g}. Are they in the same unit?"
    )
