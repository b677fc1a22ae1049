"""Opening states of earlier formats.

Format 1 has a history of arrivals and channel states, from which all else is recomputed. Formats 2
and 3 keep their forecasts, and only the plan is made again.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor


def is_first(state: object) -> bool:
    """Whether `state` is that of a `Forecast` in format 1."""
    return isinstance(state, Mapping) and "_harvest" in state


def is_second(state: object) -> bool:
    """Whether `state` is that of a `Forecast` in format 2 or 3."""
    return isinstance(state, Mapping) and "_untried" in state


def from_second(state: Mapping[str, Any], fresh: Mapping[str, Any]) -> dict[str, Any]:
    """That state, with the parts of a `fresh` one where it has none that fit."""
    forecaster = fresh["_outlook"]["forecaster"] | state["_outlook"]["forecaster"]
    kept = {key: state.get(key, value) for key, value in fresh.items()}
    return kept | {"_plan": fresh["_plan"], "_outlook": {"forecaster": forecaster}}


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
