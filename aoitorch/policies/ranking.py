"""Turning priorities into probes. Ties go to the older source, then to the lower number."""

import torch
from torch import Tensor

from aoitorch.model.compact import at_least
from aoitorch.model.system import System
from aoitorch.support import checks
from aoitorch.support.checks import Array


def choose(system: System, energy: Tensor, age: Tensor, priority: Array | None = None) -> Tensor:
    """The `probes` sources of greatest priority (default: age) among those that could send.

    Priorities are compared in float32, so that rounding noise in a solver cannot break a tie.
    All tensors are [runs, N]; `priority` may also be [N].
    """
    if priority is None:
        return foremost(system, energy, age)
    values = checks.tensor("priority", priority, age.device)
    if values.shape not in (age.shape, age.shape[1:], (1, system.N)):
        raise checks.refuse(
            "priority's shape", list(values.shape), f"[runs, N] = {list(age.shape)}"
        )
    if values.isnan().any():
        raise checks.refuse("priority", torch.nan, "a number for every source")
    return foremost(system, energy, age, values)


def foremost(system: System, energy: Tensor, age: Tensor, priority: Tensor | None = None) -> Tensor:
    """`choose` without its checks, which would make a GPU wait for the host in every slot."""
    if not system.contested:
        return torch.ones_like(energy, dtype=torch.bool)
    key = system.tie_breaks.add(age, alpha=system.N)  # distinct, from 1 to below 2 ** 31
    if priority is not None:
        key = _ordinal(priority).mul_(2**31).add(key)
    key *= at_least(energy, system.E_s)  # 0 is never chosen
    if system.probes == 1:
        cut = key.amax(-1, keepdim=True)
    else:
        cut = key.topk(system.probes, sorted=False).values.amin(-1, keepdim=True)
    return at_least(key, cut.clamp_(min=1))


def _ordinal(priority: Tensor) -> Tensor:
    """Int64 from 0 to below 2 ** 32, in the same order as the priorities."""
    magnitude = priority.float().abs().view(torch.int32)  # such bits sort as their floats do
    return torch.where(priority < 0, -magnitude, magnitude).long().add_(2**31)
