"""Opening a state of format 1, whose history was of arrivals and channel states alone.

The forecasts and the plan are functions of that history, so they are recomputed from it.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor


def is_old(state: object) -> bool:
    """Whether `state` is that of a `Forecast` in format 1."""
    return isinstance(state, Mapping) and "_harvest" in state


def observations(state: Mapping[str, Any], n: int) -> tuple[int, Tensor]:
    """The number of slots done, and the `Observations` of the stored slots: [5, slots, n]."""
    done, rings = (
        state["_harvest"]["slots"],
        [state[key]["_past"] for key in ("_harvest", "_channel")],
    )
    if any(not isinstance(ring, Tensor) or ring.shape[1:] != (n,) for ring in rings):
        raise ValueError(f"the saved history is not that of {n} sources")
    kept = torch.arange(max(0, done - len(rings[0])), done, device="cpu")
    arrival, channel = (ring[kept % len(ring)].long() for ring in rings)
    nothing = torch.zeros_like(arrival)
    return done, torch.stack((nothing + 1, arrival, channel + 1, nothing, nothing))
