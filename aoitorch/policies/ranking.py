"""Turning priorities into probes. Ties go to the older source, then to the lower number."""

import torch
from torch import Tensor

from aoitorch.model.slot import can_afford, can_pay, may_probe
from aoitorch.model.system import System
from aoitorch.support import checks
from aoitorch.support.checks import Array


def choose(
    system: System,
    energy: Tensor,
    age: Tensor,
    priority: Array | None = None,
    among: Tensor | None = None,
    wait: Tensor | None = None,
    action: int | None = None,
) -> Tensor:
    """The `probes` sources of greatest priority (default: age) among those that could send.

    Priorities are compared in float32, so that rounding noise in a solver cannot break a tie.
    All tensors are [runs, N]; `priority` may also be [N].

    Args:
        among: the sources that are worth a probe at all, which matters where one costs energy.
        wait: the age without its cap, as in `context.wait`. Without it, the sources at the cap tie,
            and those with the highest numbers may never be served.
        action: the one that a source must be able to pay for, if not its default one.
    """
    if wait is not None:
        if not isinstance(wait, Tensor) or wait.shape != age.shape:
            raise checks.refuse("wait", wait, f"a tensor [runs, N] = {list(age.shape)}")
        age = past_the_cap(system, age, wait.long())
    if priority is not None:
        priority = checks.tensor("priority", priority, age.device)
        if priority.shape not in (age.shape, age.shape[1:], (1, system.N)):
            allowed = f"[runs, N] = {list(age.shape)}"
            raise checks.refuse("priority's shape", list(priority.shape), allowed)
        if priority.isnan().any():
            raise checks.refuse("priority", torch.nan, "a number for every source")
    if action is not None:
        energy = system.B * can_pay(system, energy, check_action(system, action))
    return top_sources(system, energy, age, priority, among)


def check_action(system: System, action: Tensor | int) -> Tensor | int:
    """A user's number of an action, or a tensor of them, as an index."""
    if not isinstance(action, Tensor):
        return checks.integer("action", action, 0, len(system.energies))
    return checks.within("action", action, 0, len(system.energies)).long()


def past_the_cap(system: System, age: Tensor, wait: Tensor) -> Tensor:
    """`age`, with the true `wait` in its place where it is at the cap."""
    return (wait * (age == system.limits[1])).clamp_(min=age)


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
    rank = age * system.N - system.sources  # positive and distinct; the greatest goes first
    if priority is not None:
        priority = torch.where(eligible, priority.float(), -torch.inf)
        least_served = _kth_largest(priority, system.probes)
        eligible &= priority >= least_served
        if system.probes > 1:  # those above it are served whatever their age
            rank.masked_fill_(priority > least_served, torch.iinfo(rank.dtype).max)
    rank *= eligible
    return (rank >= _kth_largest(rank, system.probes)) & eligible


def paying_probes(system: System, energy: Tensor, age: Tensor, advantage: Tensor) -> Tensor:
    """`top_sources` under a user's rules, where a probe may do harm, or good without a packet."""
    return top_sources(system, system.B * may_probe(system, energy), age, advantage, advantage > 0)


def best_cutoffs(system: System, scores: Tensor, energy: Tensor, age: Tensor) -> Tensor:
    """The legal cutoffs [..., N] with the greatest sum of `scores` [..., N, m + 1].

    A source's cutoff is the number of best channel states in which it sends, and 0 needs no probe.
    """
    best, cutoff = scores.max(-1)
    if system.contested:
        return cutoff.mul_(top_sources(system, energy, age, best.sub_(scores[..., 0])))
    return cutoff.mul_(can_afford(system, energy))


def _kth_largest(values: Tensor, k: int) -> Tensor:
    """Of each row, [runs, 1]."""
    return values.amax(-1, keepdim=True) if k == 1 else values.topk(k).values[..., -1:]
