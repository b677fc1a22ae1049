"""The formats of solar data, recognised by their content and read with pvlib."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aoitorch.traces import delimited
from aoitorch.traces.dates import unix_time
from aoitorch.traces.request import Request, require
from aoitorch.traces.source import Source
from aoitorch.traces.table import Table


@dataclass(frozen=True)
class Format:
    name: str
    start: str  # how a file begins
    read: Callable[[Any, str], Any]  # pvlib.iotools, text -> frame
    row: str | None  # how a line of data begins; None where rows are not lines
    named: bool = True  # whether the file names its columns, and so can be read as any table


def _surfrad(iotools: Any, text: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:  # this reader takes only a path
        path = Path(folder) / "surfrad.dat"
        path.write_text(text, encoding="ascii", errors="replace")
        return iotools.read_surfrad(path)[0]


def _pvgis(iotools: Any, text: str) -> Any:
    kind = "json" if text.lstrip().startswith("{") else "csv"
    if "time(UTC)" in text:
        return iotools.read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format=kind)[0]
    frame = iotools.read_pvgis_hourly(io.StringIO(text), pvgis_format=kind)[0]
    if "poa_global" not in frame:
        parts = frame[["poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"]]
        frame["poa_global"] = parts.sum(axis=1, skipna=False)
    return frame


FORMATS = (
    Format(
        "TMY3",
        r".*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),",
        lambda tools, text: tools.read_tmy3(io.StringIO(text), map_variables=False)[0],
        r"\d+/",
    ),
    Format(
        "EPW",
        r"LOCATION,.*\nDESIGN CONDITIONS",
        lambda tools, text: tools.read_epw(io.StringIO(text))[0],
        r"\d+,",
        named=False,
    ),
    Format(
        "NSRDB",
        r"Source,Location ID,",
        lambda tools, text: tools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)[0],
        r"\d+,",
    ),
    Format("PVGIS", r"Latitude \(decimal degrees\):", _pvgis, r"\d{8}:"),
    Format("PVGIS", r'\s*\{\s*"inputs":\s*\{\s*"location"', _pvgis, None, named=False),
    Format(
        "MIDC",
        r"DATE \(MM/DD/YYYY\),[A-Z]ST,",
        lambda tools, text: tools.read_midc(io.StringIO(text)),
        r"\d+/",
    ),
    Format(
        "MIDC",
        r"[^,\n]*,Year,DOY,[A-Z]ST,",
        lambda tools, text: tools.read_midc(io.StringIO(text), raw_data=True),
        r"[^,]*,\d",
    ),
    Format("SURFRAD", r".*\n[-\d. ]+ m version \d", _surfrad, r" *\d{4} ", named=False),
)


def read(source: Source, request: Request) -> Table:
    """The table in a file of any supported kind."""
    head = source.text[:5000]
    form = next((form for form in FORMATS if re.match(form.start, head)), None)
    if form is None:
        return delimited.read(source, request)
    require("pvlib")
    try:
        return _read_format(form, source, request)
    except Exception as error:  # pvlib checks nothing, so an edited file can raise any kind
        if not form.named:
            cause = str(error).strip().partition("\n")[0][:200]
            raise ValueError(f"{source.name}: a damaged {form.name} file: {cause}") from None
    return delimited.read(source, request)  # which copes with the edit, or names its line


def _read_format(form: Format, source: Source, request: Request) -> Table:
    from pvlib import iotools

    with warnings.catch_warnings(action="ignore"):  # of mixed types, which get a proper error later
        frame = form.read(iotools, source.text)
    if form.row is None:
        lines = np.arange(1, len(frame) + 1)
    else:
        rows = map(re.compile(form.row).match, source.text.split("\n"))
        lines = np.flatnonzero([row is not None for row in rows]) + 1
    if len(lines) != len(frame) or frame.empty or frame.index.hasnans:
        raise ValueError(f"{len(frame):,} rows were read from {len(lines):,} lines of data")
    names = [str(name) for name in frame]
    columns = [frame[name].to_numpy() for name in frame]
    times, place = unix_time(pd.DatetimeIndex(frame.index)), "line" if form.row else "record"
    return Table(source.name, request, names, columns, lines, times=times, place=place)
