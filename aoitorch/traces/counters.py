"""The frame counter of a link log: its column, and its values."""

import re

import numpy as np
import pandas as pd

from aoitorch.traces.request import Floats, Integers
from aoitorch.traces.table import Table, shown
from aoitorch.traces.values import is_number, numbers

SURE = (
    r"(.*uplink message )?f ?cnt( ?up)?$|frame ?(count|cnt)$"
    r"|(seq|sequence) ?(no|nr|num|number|id)?$"
    r"|(frame|packet|pkt|msg|message|uplink) ?(counter|no|nr|num|number)$"
)
VAGUE = r"counter$|(packet|pkt) ?id$"  # which could also count something else
IN_TEXT = re.compile(r"seq\W*\d+$", re.IGNORECASE)  # as Meshtastic's range test sends it


def find(table: Table, senders: Integers | None) -> int | None:
    """A column named like one, unless it runs on from device to device, and so counts rows."""
    if table.schema:
        return next((n for n in table.searched if table.names[n] == "f_cnt"), None)
    for column in table.first_matching((SURE, VAGUE)):
        if table.mostly(column, is_number):
            steps = abs(np.diff(numbers(table, column)))
            across = steps[:0] if senders is None else steps[np.diff(senders) != 0]
            if (steps > 0).any() and not (across == 1).sum() > max(1, 0.75 * len(across)):
                return column
    return next((n for n in table.searched if table.mostly(n, IN_TEXT.match)), None)


def read(table: Table, column: int, prefix: str | None) -> Floats:
    """The column's numbers or, in text, the number after `prefix` or the usual words."""
    if prefix is None and (table.mostly(column, is_number) or not table.sample(column)):
        return numbers(table, column)
    cells = pd.Series(table.columns[column]).astype(str).str.strip()
    if prefix is None:
        forms = cells.str.extract(r"^(\D*)\d+\D*$")[0]
        if 2 * forms.count() <= cells.str.contains(r"\d").sum():
            cause = f"{shown(table.sample(column)[0])} does not hold just one number"
            raise table.error(f"{cause}; set {table.key('counter_prefix')} to the text before it")
        prefix, cells = forms.mode()[0], cells.where(forms == forms.mode()[0], "")
    found = cells.str.extract(rf"(?a)(?<![A-Za-z]){re.escape(prefix)}\W*(\d+)")[0]
    return np.asarray(found, dtype=float)


def runs_on(counter: Floats, labels: Integers) -> bool:
    """Whether the counter carries on where a label changes, so that both have one sender."""
    steps = np.diff(counter)[np.diff(labels) != 0]
    steps = steps[np.isfinite(steps)]
    return bool(len(steps) and abs(np.sign(steps).mean()) > 0.9 and np.median(abs(steps)) <= 2)
