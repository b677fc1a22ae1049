"""JSON lines, or a JSON list of records, as a table."""

import json
import re
from collections import Counter
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from aoitorch.traces.dates import is_stamp
from aoitorch.traces.request import Request
from aoitorch.traces.source import Source
from aoitorch.traces.table import Schema, Table

Record: TypeAlias = dict[str, Any]
Rows: TypeAlias = list[tuple[int, dict[str, str]]]  # each row's line, and its cells by their paths

START = re.compile(r'(?:(?:```|//).*\n)?\s*(\{\s*".*(\n\s*\{|$)|\[\s*\{\s*")')
MAX_DEPTH = 50
VAGUE = ("source", "eui", "id", "name", "type")  # which say nothing without their path


def read(source: Source, request: Request) -> Table:
    """A column for each field."""
    return table(source, request, rows(parse(source, request)))


def parse(source: Source, request: Request) -> list[tuple[int, Any]]:
    """Each record, with its line."""
    found, listed = [], source.text.lstrip().startswith("[")
    for number, line in enumerate([source.text] if listed else source.text.split("\n"), 1):
        try:
            value = json.loads(line) if line.strip() else []
        except (ValueError, RecursionError):
            advice = f"if the file is not JSON lines, set {request.prefix}format=table"
            raise ValueError(f"{source.name}, line {number}: not valid JSON; {advice}") from None
        found += [(number, each) for each in (value if isinstance(value, list) else [value])]
    return found


def rows(parsed: list[tuple[int, Any]]) -> Rows:
    """The rows of these records."""
    return [(line, row) for line, record in parsed for row in flatten(record, "")]


def names(found: Rows) -> dict[str, str]:
    """For each path, the field's own name or, if that is taken, the whole path."""
    paths = dict.fromkeys(path for _, row in found for path in row)
    ends = {path: path.rpartition(".")[2] for path in paths}
    counts = Counter([*ends.values(), *VAGUE])
    return {path: end if counts[end] == 1 else path for path, end in ends.items()}


def table(source: Source, request: Request, found: Rows, schema: Schema | None = None) -> Table:
    """The table of these rows."""
    named, lines = names(found), np.array([line for line, _ in found])
    frame = pd.DataFrame([row for _, row in found], columns=list(named), dtype=object).fillna("")
    read = Table(source.name, request, [*named.values()], [*frame.to_numpy().T], lines)
    if frame.empty:
        raise read.error("has no records")
    # The outermost time is the logger's. Those within come from other clocks, which may be wrong.
    paths, read = list(named), replace(read, schema=schema)
    stamps = [n for n in read.searched if read.mostly(n, is_stamp)]
    stamps.sort(key=lambda n: (paths[n].count("."), paths[n] == "gateway_time"))
    stamp = tuple(read.names[n] for n in stamps[:1])
    return replace(read, request=replace(request, time_column=request.time_column or stamp))


def flatten(value: Any, path: str, along: str | None = None) -> list[dict[str, str]]:
    """A record's fields by their paths, once for each entry of the list `along`, or its first."""
    if path.count(".") > MAX_DEPTH:
        return [{}]
    if isinstance(value, list) and value and isinstance(value[0], dict):
        entries = value if along in (None, path) else value[:1]
        return [row for entry in entries for row in flatten(entry, path, along)]
    if not isinstance(value, dict):
        return [{path: "" if value is None else str(value)}]
    found: list[dict[str, str]] = [{}]
    for key, field in value.items():
        inner = flatten(field, f"{path}.{key}" if path else key, along)
        found = [row | each for row in found for each in (inner if len(found) == 1 else inner[:1])]
    return found
