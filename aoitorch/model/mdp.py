"""One source as a Markov decision process, tabulated by playing the slot in every state.

A slot has two halves. First the source makes a move: it idles, is probed and holds its packet,
loses the packet, or delivers it. That has a cost, and leads to a post-decision state. Then energy
arrives. The state (E, K) has the number E K_max + K - 1, out of S on `system.grid`.

While probes are free, holding is the same as idling, and there are only three moves. So the first
move is always to idle, and the last three are always to hold, lose and deliver.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.system import System, one_if_equal

IDLE, HOLD, LOSE, DELIVER = 0, -3, -2, -1  # each move's place on an axis of moves


def state_number(system: System, energy: Tensor, age: Tensor) -> Tensor:
    """The number of the state (E, K)."""
    return (age - 1).add(energy, alpha=system.grid[1])


def crowded(last: int, count: int, power: float, device: torch.device) -> Tensor:
    """`count` whole numbers from 0 to `last`, which lie closer together near 0."""
    step = torch.arange(count, device=device)
    return step + ((last + 1 - count) * (step / (count - 1)) ** power).round().long()


def age_grid(system: System, most: int | None) -> Tensor:
    """Every age; or about `most` of them, with each source's cap and the age before it."""
    K_max = system.grid[1]
    if most is None or K_max <= most:
        return torch.arange(1, K_max + 1, device=system.device)
    spread, caps = 1 + crowded(K_max - 2, most - 1, 2, system.device), system.K_max.unique()
    ages: Tensor = torch.cat((spread, caps, caps - 1)).clamp(min=1).unique()
    return ages


def play_moves(system: System, energy: Tensor, age: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The cost, the energy left and the next age of each move from these states: [moves, ..., N].

    A source that cannot afford to send idles, whatever the move.
    """
    moves = 4 if system.E_p else 3
    move = torch.arange(moves, device=age.device).view(-1, *[1] * max(energy.ndim, age.ndim))
    move = move * slot.can_afford(system, energy)
    probed, sent, delivered = move > 0, move >= moves - 2, move == moves - 1
    return (
        slot.cost(system, age, delivered),
        slot.pay(system, energy, probed, sent),
        slot.grow_older(age, delivered, system.K_max),
    )


@dataclass(frozen=True, eq=False)
class SourceMDP:
    """The tables of n sources. Where all of them agree, a table has one row in place of n."""

    grid: tuple[int, int]
    B: Tensor  # [n]
    cost: Tensor  # [n, moves, S]
    successor: Tensor  # [n, moves, S], the post-decision state
    affords: Tensor  # [S], whether the source can be probed and send
    # On a coarse grid of ages, a slot takes a source only part of the way to the next age. This is
    # the rest of the way, for each age but the first: [ages - 1].
    lag: Tensor | None = None

    @classmethod
    def of(
        cls, system: System, weights: Tensor | None = None, most_ages: int | None = None
    ) -> "SourceMDP":
        """The system's sources. Costs are multiplied by `weights` [N], and take their type.

        With `most_ages`, only so many ages are tabulated, and values are linear between them.
        """
        levels, ages = system.grid[0], age_grid(system, most_ages)
        states = torch.arange(levels * len(ages), device=system.device)[:, None]
        energy, place = states // len(ages), states[:, 0] % len(ages)
        alike = replace(system, K_max=one_if_equal(system.K_max))
        cost, left, older = play_moves(alike, energy, ages[place, None])
        cost = cost.double() if weights is None else cost.to(weights.dtype) * one_if_equal(weights)
        lag = None
        if len(ages) < system.grid[1]:
            older = 1 + torch.bucketize(older, ages)
            lag = (1 - 1 / ages.diff()).to(cost)
        successor = (older - 1).add(left, alpha=len(ages))
        cost, successor = (table.movedim(-1, 0).contiguous() for table in (cost, successor))
        affords = slot.can_afford(system, energy[:, 0])
        return cls((levels, len(ages)), one_if_equal(system.B), cost, successor, affords, lag)

    def __getitem__(self, sources: Tensor | slice) -> "SourceMDP":
        tables = {name: getattr(self, name) for name in ("B", "cost", "successor")}
        own = {name: x[sources] for name, x in tables.items() if len(x) > 1}
        return replace(self, **own) if own else self

    @cached_property
    def energy_left(self) -> Tensor:
        """The energy after each move from each level, [moves, B + 1]."""
        ages = self.grid[1]
        return self.successor[0, :, ::ages] // ages

    def recharged(self, arrival: Tensor) -> Tensor:
        """The energy after `arrival` [..., n] units have come, from each level: [..., n, B + 1]."""
        levels = torch.arange(self.grid[0], device=arrival.device)
        return slot.recharge(levels, arrival[..., None], self.B[:, None])

    def move_chances(self, probes: Tensor, sends: Tensor, delivers: Tensor) -> Tensor:
        """The chance of each move, on a new first axis, from those of the three events."""
        silent = (1 - probes, probes - sends) if self.cost.shape[1] == 4 else (1 - sends,)
        return torch.stack((*silent, sends - delivers, delivers))
