"""Measurement files to rates. pandas and pvlib are loaded only when a file is read."""

# Files (`files`) become text (`source`), a table (`formats`, `delimited`, `records`, `lorawan`),
# and numbers and times (`values`, `times`, `dates`, `timeline`). One series or link is chosen
# (`series`, `nodes`, `links`, `counters`, `losses`), and gives a rate for each slot (`sunlight`,
# `bins`, `gaps`, `slots`).

from aoitorch.traces.profiles import read_channel, read_delivery, read_harvest

__all__ = ["read_channel", "read_delivery", "read_harvest"]
