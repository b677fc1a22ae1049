"""The senders and receivers of a link log, and the rows that belong to one link."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from aoitorch.traces import series
from aoitorch.traces.request import Choice, Flags
from aoitorch.traces.table import Table

SUFFIX = r"( ?(id|eui|node|addr\w*|mac|name))?$"
GATEWAY = rf"(gateway|gw|receiver|rx(?= )){SUFFIX}"
SENDER = rf"(src|source|sender|from|tx(?= )|transmitter|link|node){SUFFIX}"
ENDS = {
    "src": (SENDER, series.DEVICE, r"dev ?addr$"),
    "dst": (rf"(dst|dest|destination|to){SUFFIX}|{GATEWAY}",),
}
LISTED = 10  # links in a message


class Nodes:
    """The name at each end of each row's link. A wide table has no ends."""

    def __init__(self, table: Table, measured: Collection[int] = ()) -> None:
        def has_labels(column: int) -> bool:
            numbers = column in measured or table.mostly(column, series.FRACTION.match)
            return bool(table.sample(column)) and not numbers

        self.table = table
        self.aliases = {  # a device may have both a name and an EUI
            end: [table.names.index(n) for n in getattr(table.schema, end) if n in table.names]
            if table.schema
            else [n for name in names for n in table.matching(name) if has_labels(n)]
            for end, names in ENDS.items()
        }
        self.columns = {end: each[0] for end, each in self.aliases.items() if each}
        self.names = {end: series.labels(table, n) for end, n in self.columns.items()}

    def select(self, choice: Choice) -> dict[int, Flags]:
        """For each column that `where`, `src` or `dst` is about, the rows that have its value."""
        table, tests = self.table, series.select(self.table, choice.where)
        for end, node in (("src", choice.src), ("dst", choice.dst)):
            if node is None:
                continue
            if end not in self.columns:
                raise table.error(
                    f"{table.key(end)} is set, but no column is {end}; use {table.key('where')} "
                    f"with one of {table.listed(range(len(table.names)))}"
                )
            rows = series.having(self.names[end], node)
            for alias in self.aliases[end]:
                rows = rows if rows.any() else series.having(series.labels(table, alias), node)
            tests[self.columns[end]] = rows
        for end, column in self.columns.items() if table.schema else ():  # a name means its EUI
            if given := [tests.pop(n) for n in {*self.aliases[end]} & {*tests}]:
                codes = self.names[end].codes
                tests[column] = np.isin(codes, codes[np.all(given, axis=0)])
        return tests

    def complete(self, rows: Flags, ends: list[str]) -> Flags:
        """Which rows name all their `ends`. In K7 the others are means over many links."""
        named: Flags = np.all([rows | True, *(self.names[end] != "" for end in ends)], axis=0)
        if rows.any() and not (rows & named).any():
            return ~named
        if (unnamed := rows & ~named).any():
            text = f"left out {unnamed.sum():,} row(s) with no {' or '.join(ends)}, the first here"
            self.table.warn(text, unnamed.argmax())
        return named

    def only_link(self, rows: Flags, ends: list[str], choice: Choice) -> list[str]:
        """The names at the `ends` of the link that these rows must all belong to."""
        if not ends and rows.any():
            return []
        table, ends = self.table, ends or list(self.columns)
        frame = pd.DataFrame({end: self.names[end][rows if rows.any() else ~rows] for end in ends})
        links = (
            frame.groupby(ends, observed=True).size().sort_values(ascending=False, kind="stable")
        )
        best = links.index.to_frame().head(LISTED).to_numpy().tolist()
        if rows.any() and len(links) == 1:
            return [name for name in best[0] if name]
        given = [f"{end} {node}" for end in ENDS if (node := getattr(choice, end)) is not None]
        count = f"{len(links):,} links" if rows.any() else "no link"
        raise table.error(
            f"has {count}{' with ' * bool(given)}{' and '.join(given)}; choose with "
            f"{' and '.join(map(table.key, ends))}, each one value or one for each source. "
            f"By {' to '.join(table.listed([self.columns[end]]) for end in ends)}, the links with "
            f"the most rows are {', '.join(' to '.join(link) for link in best)}"
        )
