"""JSON lines, as a LoRaWAN server writes them: a row for each uplink and gateway."""

import json
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aoitorch.traces.dates import is_stamp
from aoitorch.traces.request import Request
from aoitorch.traces.source import Source
from aoitorch.traces.table import Table

START = re.compile(r'\s*(\{\s*".*(\n\s*\{|$)|\[\s*\{\s*")')
VAGUE = ("source", "eui", "id", "name", "type")  # which say nothing without their path


def read(source: Source, request: Request) -> Table:
    """A column for each field, under its own name or, if that is taken, its whole path."""
    rows, lines, listed = [], [], source.text.lstrip().startswith("[")
    for number, line in enumerate([source.text] if listed else source.text.split("\n"), 1):
        try:
            found = _rows(json.loads(line), "") if line.strip() else []
        except (ValueError, RecursionError):
            advice = f"if the file is not JSON lines, set {request.prefix}format=table"
            raise ValueError(f"{source.name}, line {number}: not valid JSON; {advice}") from None
        rows += found
        lines += [number] * len(found)
    frame = pd.DataFrame(rows, dtype=object).fillna("")
    ends = [str(path).rpartition(".")[2] for path in frame]
    counts = Counter([*ends, *VAGUE])
    names = [end if counts[end] == 1 else str(path) for path, end in zip(frame, ends, strict=True)]
    table = Table(source.name, request, names, list(frame.to_numpy().T), np.array(lines))
    if frame.empty:
        raise table.error("has no records")
    # The outermost time is the server's. Each gateway adds its own, from a clock that may be wrong.
    depth = {n: str(path).count(".") for n, path in enumerate(frame) if table.mostly(n, is_stamp)}
    stamp = tuple(names[n] for n in sorted(depth, key=depth.__getitem__)[:1])
    return replace(table, request=replace(request, time_column=request.time_column or stamp))


def _rows(value: Any, path: str) -> list[dict[str, str]]:
    """A record's fields by their paths, once for each entry of its first list of records."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [row for entry in value for row in _rows(entry, path)]
    if not isinstance(value, dict):
        return [{path: "" if value is None else str(value)}]
    if path.endswith("uplink_message"):  # The Things Stack leaves out a counter of 0
        value = {"f_cnt": 0} | value
    rows: list[dict[str, str]] = [{}]
    for key, field in value.items():
        inner = _rows(field, f"{path}.{key}" if path else key)
        rows = [row | each for row in rows for each in (inner if len(rows) == 1 else inner[:1])]
    return rows
