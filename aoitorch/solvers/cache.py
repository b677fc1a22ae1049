"""A disk cache for numbers that take long to work out from a scenario.

It lives in $AOITORCH_CACHE, else in $XDG_CACHE_HOME/aoitorch, else in ~/.cache/aoitorch. Entries
are written atomically and carry a checksum. A cache that cannot be written is only slower.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.support import files

VERSION = 1  # raise it when a cached solver's answers change


def cached(kind: str, scenario: Scenario, compute: Callable[[Scenario], float]) -> Tensor:
    """`compute(scenario)` as a float64 scalar on the scenario's device."""
    entry = _folder() / f"{kind}-{VERSION}-{scenario.fingerprint}"
    value = _read(entry)
    if value is None:
        value = compute(scenario)
        with suppress(OSError):
            entry.parent.mkdir(parents=True, exist_ok=True)
            files.write_text(entry, _text(entry, value))
    return scenario.system.weights.new_tensor(value)


def _folder() -> Path:
    if folder := os.environ.get("AOITORCH_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "aoitorch"  # noqa: PTH111 (never raises)


def _read(entry: Path) -> float | None:
    with suppress(OSError, ValueError):
        text = entry.read_text(encoding="utf-8")
        value = float(text.partition(" ")[0])
        if text == _text(entry, value):
            return value
    return None


def _text(entry: Path, value: float) -> str:
    checksum = hashlib.sha256(f"{entry.name} {value!r}".encode()).hexdigest()
    return f"{value!r} {checksum}\n"
