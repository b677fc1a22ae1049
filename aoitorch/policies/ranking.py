"""Turning priorities into probes. Ties go to the older source, then to the lower number."""

import torch
from torch import Tensor

from aoitorch.system import System

LAST = -(2**63)


def choose(system: System, energy: Tensor, age: Tensor, priority: Tensor | None = None) -> Tensor:
    """The `probes` sources of greatest priority (default: age) among those that could send.

    Priorities are compared in float32, so that rounding noise in a solver cannot break a tie.
    All tensors are [runs, N].
    """
    if not system.contested:
        return torch.ones_like(energy, dtype=torch.bool)
    key = (-1 - system.sources).add(age, alpha=system.N)  # distinct, and below 2 ** 32
    if priority is not None:
        key = key.add_(_ordinal(priority), alpha=2**32)
    ready = energy >= system.E_s
    key = torch.where(ready, key, LAST)
    best = key if system.probes == 1 else key.topk(system.probes, sorted=False).values
    cut = best.amax(-1, keepdim=True) if system.probes == 1 else best.amin(-1, keepdim=True)
    return (key >= cut) & ready


def _ordinal(priority: Tensor) -> Tensor:
    """Integers in the same order as the priorities."""
    magnitude = priority.float().abs().view(torch.int32)  # such bits sort as their floats do
    return torch.where(priority < 0, -magnitude, magnitude)
