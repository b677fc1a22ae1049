"""Turning priorities into probes. Ties go to the older source, then to the lower number."""

import torch
from torch import Tensor

from aoitorch.model.slot import can_afford
from aoitorch.model.system import System
from aoitorch.support import checks
from aoitorch.support.checks import Array


def choose(
    system: System,
    energy: Tensor,
    age: Tensor,
    priority: Array | None = None,
    among: Tensor | None = None,
) -> Tensor:
    """The `probes` sources of greatest priority (default: age) among those that could send.

    Priorities are compared in float32, so that rounding noise in a solver cannot break a tie.
    All tensors are [runs, N]; `priority` may also be [N].

    Args:
        among: the sources that are worth a probe at all, which matters where one costs energy.
    """
    if priority is not None:
        priority = checks.tensor("priority", priority, age.device)
        if priority.shape not in (age.shape, age.shape[1:], (1, system.N)):
            allowed = f"[runs, N] = {list(age.shape)}"
            raise checks.refuse("priority's shape", list(priority.shape), allowed)
        if priority.isnan().any():
            raise checks.refuse("priority", torch.nan, "a number for every source")
    return top_sources(system, energy, age, priority, among)


def top_sources(
    system: System,
    energy: Tensor,
    age: Tensor,
    priority: Tensor | None = None,
    among: Tensor | None = None,
) -> Tensor:
    """`choose` without its checks, which would make a GPU wait for the host in every slot."""
    if system.always_probed:
        return torch.ones_like(energy, dtype=torch.bool)
    eligible = can_afford(system, energy) if among is None else can_afford(system, energy) & among
    if not system.contested:
        return eligible
    rank = system.sources.sub(age, alpha=system.N)  # negative and distinct; the least goes first
    if priority is not None:
        priority = torch.where(eligible, priority.float(), -torch.inf)
        least_served = _last_of_first(priority, system.probes, largest=True)
        eligible &= priority >= least_served
        if system.probes > 1:  # those above it are served whatever their age
            rank.masked_fill_(priority > least_served, torch.iinfo(rank.dtype).min)
    rank *= eligible
    return (rank <= _last_of_first(rank, system.probes, largest=False)) & eligible


def _last_of_first(values: Tensor, count: int, largest: bool) -> Tensor:
    """The `count`-th largest or smallest of each row, [runs, 1]."""
    if count == 1:
        return values.amax(-1, keepdim=True) if largest else values.amin(-1, keepdim=True)
    return values.topk(count, largest=largest).values[..., -1:]
