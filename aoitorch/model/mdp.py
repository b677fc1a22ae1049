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

    @classmethod
    def of(cls, system: System, weights: Tensor | None = None) -> "SourceMDP":
        """The system's sources. Costs are multiplied by `weights` [N], and take their type."""
        levels, ages = system.grid
        states = torch.arange(levels * ages, device=system.device)[:, None]
        energy, age = states // ages, states % ages + 1
        alike = replace(system, K_max=one_if_equal(system.K_max))
        cost, left, older = play_moves(alike, energy, age)
        cost = cost.double() if weights is None else cost.to(weights.dtype) * one_if_equal(weights)
        successor = state_number(system, left, older)
        cost, successor = (table.movedim(-1, 0).contiguous() for table in (cost, successor))
        affords = slot.can_afford(system, energy[:, 0])
        return cls(system.grid, one_if_equal(system.B), cost, successor, affords)

    def __getitem__(self, sources: Tensor | slice) -> "SourceMDP":
        if len(self.B) == len(self.cost) == len(self.successor) == 1:
            return self
        B, cost, successor = (
            x[sources] if len(x) > 1 else x for x in (self.B, self.cost, self.successor)
        )
        return replace(self, B=B, cost=cost, successor=successor)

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
