"""What a reader is asked for, and what it hands back."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

MINUTE, HOUR, DAY = 60, 3600, 86400  # the readers count in seconds


@dataclass(frozen=True)
class Request:
    """The checked settings that harvest files and link logs share."""

    T: int | None  # None: as many slots as the file holds
    slot: float  # seconds
    start_day: float
    repeat: bool
    max_gap: float  # seconds
    date_order: str | None
    decimal: str | None
    prefix: str  # of a setting's name in messages: `env.harvest.`, or none in a Python call


@dataclass(frozen=True, eq=False)
class Trace:
    """One column or link, in slots."""

    rates: Floats  # [n] or [n, m] from slot 1 on, to be repeated if n < T
    column: str
    step: float  # seconds between the file's rows
    span: float  # seconds that the file covers
    counted: bool  # the file has no times, so each row is a slot
    clipped: float = 0.0  # the share of the energy that lies above `full_scale`


def require(library: str) -> None:
    """Say how to install `library` if it is absent."""
    if find_spec(library) is None:
        raise ValueError(
            f"reading this trace needs {library}, which comes with the traces extra: "
            'run pip install ".[traces]" in a clone of aoitorch'
        )
