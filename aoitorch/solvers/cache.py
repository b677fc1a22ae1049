"""A disk cache for results that take long to work out from a scenario.

It lives in $AOITORCH_CACHE, else in the user's cache folder. Entries are written atomically and
carry a checksum. A cache that cannot be written is only slower.
"""

from collections.abc import Callable
from contextlib import suppress

from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.support.archive import Archive
from aoitorch.support.files import cache_folder

ARCHIVE = Archive("cache entry", format=5)  # raise the number when a solver's answers change


def cached(kind: str, scenario: Scenario, compute: Callable[[], Tensor]) -> Tensor:
    """What `compute` returns for this scenario, on the scenario's device."""
    entry = cache_folder() / f"{kind}-{ARCHIVE.format}-{scenario.fingerprint}"
    try:
        value: Tensor = ARCHIVE.read(entry)["value"]
    except ValueError:  # it is absent or damaged
        value = compute().cpu()
        with suppress(OSError):
            entry.parent.mkdir(parents=True, exist_ok=True)
            ARCHIVE.write(entry, {"value": value})
    return value.to(scenario.system.device)
