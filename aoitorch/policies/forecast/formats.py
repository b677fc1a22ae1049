"""Opening states of earlier formats. All is learned again from their histories."""

import copy
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from aoitorch.policies.forecast.history import Window
from aoitorch.policies.forecast.source_forecasts import SourceForecasts


def teach(forecasts: SourceForecasts, stored: Mapping[str, Any], step: int) -> None:
    """Go through the `stored` history of format 2 or 3 again. Its harvest has another scale."""
    ours = forecasts.forecaster.history
    old = copy.deepcopy(ours)
    old.load_state_dict(stored)
    count, exposure = (x.double() for x in old.latest(min(old.slots, old.length) // step * step))
    n, knee = len(forecasts.drain), forecasts.drain + forecasts.usable
    units = count[:n].minimum(knee) * (count[:n] / knee - 1).relu().exp()
    count[:n] = forecasts.scaled(units - forecasts.drain) * exposure[:n]
    ours.slots, ours.since = old.slots - count.shape[1], old.since
    for first in range(0, count.shape[1], step):
        forecasts.forecaster.learn(Window(*(x[:, first : first + step] for x in (count, exposure))))


def observations(state: Mapping[str, Any], n: int) -> tuple[int, Tensor]:
    """The number of slots done, and the `Observations` of the stored slots: [5, slots, n]."""
    done = state["_harvest"]["slots"]
    rings = [state[key]["_past"] for key in ("_harvest", "_channel")]
    if any(not isinstance(ring, Tensor) or ring.shape[1:] != (n,) for ring in rings):
        raise ValueError(f"the saved history is not that of {n} sources")
    kept = torch.arange(max(0, done - len(rings[0])), done, device="cpu")
    arrival, channel = (ring[kept % len(ring)].long() for ring in rings)
    nothing = torch.zeros_like(arrival)
    return done, torch.stack((nothing + 1, arrival, channel + 1, nothing, nothing))
