"""Measurement files to rates. pandas and pvlib are loaded only when a file is read.

A file becomes text (`source`), a table (`formats`, `delimited`), numbers and times (`values`,
`times`, `dates`, `timeline`), and then a rate for each slot (`sunlight`, `links`, `slots`).
"""

from aoitorch.traces.profiles import read_channel, read_harvest

__all__ = ["read_channel", "read_harvest"]
