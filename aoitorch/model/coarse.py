"""The few battery levels and ages on which a large source is solved roughly."""

import math

import torch
from torch import Tensor

from aoitorch.model.system import System

BEFORE_A_JUMP = (-1, 0, 1, 2, 3, 5, 8)  # slots, at which ages are kept
TURNS = 4


def levels(system: System, most: int | None) -> Tensor:
    """Every level; or about `most` of them, which crowd towards the empty battery."""
    count = system.grid[0]
    if most is None or count <= most:
        return torch.arange(count, device=system.device)
    return _union(
        crowded(system, count - 1, most, 2.5), system.B.new_tensor([system.attempt_energy])
    )


def ages(system: System, most: int | None) -> Tensor:
    """Every age; or about `most` young ones, with those at a cap or before a jump in the cost."""
    K_max = system.grid[1]
    if most is None or K_max <= most:
        return torch.arange(1, K_max + 1, device=system.device)
    steps, caps = system.costs.diff(), system.K_max.unique()
    jumps = (2 * steps.diff() > steps.amax(1, keepdim=True)).any(0).nonzero() + 1
    near = (jumps - jumps.new_tensor(BEFORE_A_JUMP)).flatten()
    oldest, power = K_max - 2, 2.0
    if system.contested:
        # No age passes T. However high the cap, half of the ages kept lie within a few fair turns.
        oldest = max(most, min(K_max, system.T or K_max)) - 2
        power = max(power, math.log2(oldest * system.probes / (TURNS * system.N)))
    kept = torch.cat((1 + crowded(system, oldest, most - 1, power), caps, caps - 1, near))
    return _union(kept.clamp(1, K_max))


def crowded(system: System, last: int, count: int, power: float) -> Tensor:
    """`count` whole numbers from 0 to `last`, which lie closer together near 0."""
    step = torch.arange(count, device=system.device)
    return step + ((last + 1 - count) * (step / max(1, count - 1)) ** power).round().long()


def _union(*parts: Tensor) -> Tensor:
    distinct: Tensor = torch.cat(parts).unique()
    return distinct
