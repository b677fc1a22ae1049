"""The battery levels on which a plan is made: all of them, or a few for a large store."""

import copy
import math
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.mdp import SourceMDP, play_moves, state_number
from aoitorch.model.scenario import Chances
from aoitorch.model.system import System, one_if_equal
from aoitorch.solvers import bellman
from aoitorch.solvers.bellman import ActionValues, Transition

MOST_LEVELS = 64  # above 0
CROWDING = 2.5  # the power by which coarse levels crowd towards the empty battery


class Grid:
    """Every level of every source. Values are [C, X, n, S], as in `bellman`."""

    def __init__(self, system: System, weights: Tensor) -> None:
        self._system, self._weights = system, weights
        self._mdp = self._tabulate()

    def __getitem__(self, sources: Tensor) -> Self:
        part = copy.copy(self)
        part._mdp = self._mdp[sources]
        return part

    @property
    def size(self) -> int:
        """The number of a source's post-decision states."""
        return math.prod(self._mdp.grid)

    def moves(self, energy: Tensor, age: Tensor) -> tuple[Tensor, Tensor]:
        """The cost and the post-decision state of each move from these states: [moves, ..., N]."""
        cost, left, older = play_moves(self._system, energy, age)
        return cost.float() * self._weights, state_number(self._system, left, older)

    def transitions(
        self, chances: Chances, channel_stay: Tensor | None, stay: Tensor | None
    ) -> list[Transition]:
        """The transition of each slot in `chances`."""
        if self._system.arrival_range == (0, 1):  # `whole` is then 0 in every slot
            chances = chances._replace(whole=chances.whole[:1])
        return bellman.transitions(self._mdp, chances, channel_stay, stay)

    def idle_and_advantage(self, post: Tensor, transition: Transition) -> tuple[Tensor, Tensor]:
        return bellman.idle_and_advantage(self._mdp, post, transition)

    def post_decision(self, values: Tensor, transition: Transition) -> Tensor:
        return bellman.post_decision(self._mdp, values, transition)

    def _tabulate(self) -> SourceMDP:
        return SourceMDP.of(self._system, self._weights)


class CoarseGrid(Grid):
    """Values on a few levels, and linear between them.

    Post-decision values are kept at the exact energies that the moves leave of those levels. So one
    packet's price is resolved even where the levels are hundreds of packets apart.
    """

    def moves(self, energy: Tensor, age: Tensor) -> tuple[Tensor, Tensor]:
        nearest = self._levels[torch.bucketize(energy, self._midpoints)]
        cost, left, older = play_moves(self._system, nearest, age)
        row = torch.bucketize(left, self._left)
        return cost.float() * self._weights, state_number(self._system, row, older)

    def transitions(
        self, chances: Chances, channel_stay: Tensor | None, stay: Tensor | None
    ) -> list[Transition]:
        """The two successors are the levels around the next energy, and `coin` interpolates them.

        Sticky arrivals are planned as independent ones, as so large a store smooths their bursts.
        """
        levels, B = self._levels, self._mdp.B[:, None]
        without_arrival, with_arrival = (
            slot.recharge(self._left, chances.whole[..., None] + coin, B) for coin in (0, 1)
        )
        below = torch.bucketize(without_arrival.contiguous(), levels[1:-1], right=True)
        place = (without_arrival - levels[below]) + (with_arrival - without_arrival) * chances.coin[
            ..., None
        ].float()
        place /= levels.diff()[below]
        below += len(levels) * torch.arange(below.shape[1], device=below.device)[:, None]
        channel, success = (x.float().mT[:, :, None, :, None] for x in chances[2:])
        columns = below.flatten(1), below.flatten(1) + 1, place.flatten(1)[..., None]
        return list(map(Transition, *columns, channel, success, [channel_stay] * len(below)))

    def idle_and_advantage(self, post: Tensor, transition: Transition) -> tuple[Tensor, Tensor]:
        successor, cost = self._mdp.successor, self._mdp.cost
        ahead = post.gather(-1, successor.flatten(1).expand(*post.shape[:-1], -1))
        options = ActionValues.of(ahead.unflatten(-1, cost.shape[1:]).add_(cost).unbind(-2))
        idle = options.idle if transition.channel_stay is None else transition.expect(options.idle)
        return idle, transition.expect(options.probe_saving(transition.success))

    def post_decision(self, values: Tensor, transition: Transition) -> Tensor:
        by_level = values.view(len(values), -1, self._mdp.grid[1])
        assert transition.without_arrival is not None
        below, above = (
            by_level.index_select(1, transition.without_arrival),
            by_level.index_select(1, transition.with_arrival),
        )
        return below.lerp_(above, transition.coin).view(*values.shape[:3], -1)

    def _tabulate(self) -> SourceMDP:
        system, (rows, ages) = self._system, self._system.grid
        step = torch.arange(MOST_LEVELS + 1, device=system.device)
        levels = step + ((rows - 1 - MOST_LEVELS) * (step / MOST_LEVELS) ** CROWDING).round().long()
        self._levels = levels = torch.cat((levels, step[1:2] * system.attempt_energy)).unique()
        self._midpoints = (levels[1:] + levels[:-1]) // 2
        states = torch.arange(len(levels) * ages, device=system.device)[:, None]
        alike = replace(system, K_max=one_if_equal(system.K_max))
        energy = levels[states // ages]
        cost, left, older = play_moves(alike, energy, states % ages + 1)
        self._left, row = left.unique(return_inverse=True)
        tables = cost * one_if_equal(self._weights), state_number(system, row, older)
        cost, successor = (table.movedim(-1, 0).contiguous() for table in tables)
        affords = slot.can_afford(system, energy[:, 0])
        return SourceMDP(
            (len(self._left), ages), one_if_equal(system.B), cost.float(), successor, affords
        )


def is_coarse(system: System) -> bool:
    """Whether a plan for this system leaves out some levels."""
    return system.grid[0] - 1 > MOST_LEVELS
