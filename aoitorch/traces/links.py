"""From a log of delivery ratios or signal strengths to q."""

import re
import unicodedata
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aoitorch.traces import delimited, slots, times
from aoitorch.traces.request import Flags, Floats, Integers, Request, Trace
from aoitorch.traces.source import Source
from aoitorch.traces.table import Table, shown
from aoitorch.traces.timeline import Timeline, arrange
from aoitorch.traces.values import measurements, numeric_columns

ENDS = {
    "src": r"(src|source|sender|from|tx(?= )|transmitter|link|node)( id| node| addr\w*| mac)?$",
    "dst": r"(dst|dest|destination|receiver|to|rx(?= )|gateway)( id| node| addr\w*| mac)?$",
}
RATIO = r".*\b(pdr|prr|psr|delivery|delivered|success)\b"
STRENGTH = r".*\b(rssi?|rsrp|snr|sinr|lqi|signal)\b"
LISTED = 5  # links in a message


class LinkLog:
    """A link log, read once for all the sources that use it."""

    def __init__(
        self, source: Source, request: Request, p: Floats, edges: Floats | None, bin: float
    ) -> None:
        self.table, self.times = times.read(delimited.read(source, request))
        self.p, self.edges, self.bin = p, edges, bin
        found = {end: self.table.matching(pattern) for end, pattern in ENDS.items()}
        self.ends = {end: columns[0] for end, columns in found.items() if columns}
        if not self.candidates:  # then a column called `link` holds the measurements
            self.ends = {}

    @property
    def candidates(self) -> list[int]:
        """The columns that could be meant when none is named."""
        table, taken = self.table, (*self.times.columns, *self.ends.values())
        named = table.matching(RATIO if self.edges is None else STRENGTH)
        return [n for n in named or numeric_columns(table) if n not in taken]

    def trace(self, wanted: str | None, src: str | None, dst: str | None) -> Trace:
        """q: the share of each state among the link's rows in each bin of time."""
        table, column = self.table, self._column(wanted)
        rows, link = self._link({"src": src, "dst": dst})
        name = table.names[column] + link
        if rows is None or self.times.columns:
            timeline = arrange(table, self.times, rows)
        else:  # without times, the link's own rows are its slots
            slot = table.request.slot
            timeline = Timeline(
                rows, np.arange(len(rows), dtype=float) * slot, slot, len(rows) * slot
            )
        states = self._states(column, timeline.rows)
        used = slots.window(table, timeline)
        slots.check_gaps(table, timeline, states >= 0, used, name)
        _report_missing(table, timeline, states >= 0, used, name, self.bin)
        bins = np.floor(timeline.seconds[states >= 0] / self.bin + 1e-9)
        filled, position = np.unique(bins, return_inverse=True)
        slots.reserve(table, len(filled) * len(self.p))
        counts = np.zeros((len(filled), len(self.p)))
        np.add.at(counts, (position, states[states >= 0]), 1)
        q = slots.average(table, filled * self.bin, counts / counts.sum(1, keepdims=True), used)
        q /= q.sum(1, keepdims=True)
        return Trace(q, name, timeline.step, timeline.span, self.times.counted)

    def _column(self, wanted: str | None) -> int:
        table = self.table
        if wanted is not None:
            return table.find(wanted)
        if len(self.candidates) == 1:
            return self.candidates[0]
        listed = table.listed(self.candidates or range(len(table.names)))
        advice = f"set {table.key('column')} to one of these, or to one for each source"
        raise table.error(f"{advice}: {listed}")

    @cached_property
    def _nodes(self) -> dict[str, NDArray[Any]]:
        """The name at each end of each row's link."""
        nodes = {}
        for end, column in self.ends.items():
            codes, distinct = pd.factorize(self.table.columns[column])
            nodes[end] = np.array([_node(cell) for cell in distinct], dtype=object)[codes]
            if (unnamed := nodes[end] == "").any():
                raise self.table.error(f"the row has no {end}", unnamed.argmax())
        return nodes

    def _link(self, wanted: dict[str, str | None]) -> tuple[Integers | None, str]:
        """The rows of one link in a long table, and its name."""
        table, chosen = self.table, np.ones(len(self.table.lines), dtype=bool)
        given = {end: node for end, node in wanted.items() if node is not None}
        for end, node in given.items():
            if end not in self.ends:
                listed = table.listed(range(len(table.names)))
                raise table.error(f"{table.key(end)} is set, but no column is {end}: {listed}")
            chosen &= self._nodes[end] == _node(node)
        if not self.ends:
            return None, ""
        rows = np.flatnonzero(chosen)
        links = pd.DataFrame(self._nodes)[chosen if len(rows) else ~chosen].value_counts()
        if len(rows) and len(links) == 1:
            return rows, f" ({' to '.join(nodes[rows[0]] for nodes in self._nodes.values())})"
        which = " and ".join(f"{end} {node}" for end, node in given.items())
        count = f"{len(links):,} links" if len(rows) else "no link"
        best = links.index.to_frame().head(LISTED).itertuples(index=False)
        raise table.error(
            f"has {count}{' with ' + which if which else ''}; choose with "
            f"{' and '.join(map(table.key, self.ends))}, each one value or one for each source. "
            f"The links with the most rows are {', '.join(' to '.join(link) for link in best)}"
        )

    def _states(self, column: int, rows: Integers) -> Integers:
        """The position in p of each row's state, or -1 where its value is missing."""
        table, name = self.table, self.table.names[column]
        values = measurements(table, column)[rows]
        ranking = self.p.argsort(kind="stable")
        if self.edges is not None:
            edges = np.sort(self.edges)
            signs = np.sign(values[~np.isnan(values)])
            if len(signs) and len(edges) and (np.outer(signs, np.sign(edges[[0, -1]])) < 0).all():
                table.warn(f"{shown(name)} and {table.key('edges')} differ in sign. Is that meant?")
        else:
            in_cells = any("%" in cell for cell in table.sample(column))
            if re.search(r"%|percent|pct", name.lower()) and not in_cells:
                values = values / 100
            if (wrong := (values < 0) | (values > 1)).any():
                raise table.error(
                    f"{values[wrong][0]:g} in {shown(name)} is not a delivery ratio from 0 to 1; "
                    f"for signal strengths set {table.key('edges')}, and for percentages put % in "
                    "the column's name",
                    rows[wrong.argmax()],
                )
            edges = (self.p[ranking][1:] + self.p[ranking][:-1]) / 2 - 1e-12
        states = ranking[edges.searchsorted(values, side="right")]
        return np.where(np.isnan(values), -1, states)


def _node(cell: str) -> str:
    """A node's name, the same for 7, 07 and 7.0."""
    name = unicodedata.normalize("NFKC", cell).strip().casefold()
    whole = re.fullmatch(r"0*(\d+)([.,]0+)?", name)
    return whole[1] if whole else name


def _report_missing(
    table: Table, timeline: Timeline, known: Flags, used: slots.Window, name: str, bin: float
) -> None:
    seconds, rows = timeline.seconds, timeline.rows
    missing = rows[~known & used.covers(seconds, seconds + timeline.step)]
    if len(missing):
        text = f"left out {len(missing):,} missing value(s) of {shown(name)}, the first here"
        table.warn(text, missing[0])
    before = np.append(-timeline.step, seconds[known])
    after = np.append(seconds[known], timeline.span)
    empty = np.floor(after / bin + 1e-9) - np.floor(before / bin + 1e-9) - 1
    gaps = (after - before > 1.5 * timeline.step) & (empty > 0) & used.covers(before, after)
    if gaps.any():
        count, row = int(empty[gaps].sum()), rows[known][min(gaps.argmax(), known.sum() - 1)]
        table.warn(f"filled {count:,} empty bin(s) of {shown(name)}, the first near here", row)
