"""Where each pair can really lead, so that w-hat needs a few numbers for each pair in place of S.

This only stores the estimate. The confidence region around it still reaches every state.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.mdp import DELIVER, HOLD, IDLE, LOSE, SourceMDP
from aoitorch.model.system import System
from aoitorch.policies.ucrl2.counts import Slots
from aoitorch.policies.ucrl2.pairs import StateActions


def arrival_values(system: System) -> range:
    """The arrivals that can be told apart: any more or less just fills or empties the battery."""
    (least, most), levels = system.arrival_range, system.grid[0]
    return range(max(least, 1 - levels), max(min(most, levels - 1), 1 - levels) + 1)


class KnownStructure(NamedTuple):
    """The D possible successors of each pair, for a group of sources with one size and penalty."""

    sources: Tensor
    arrivals: range
    channels: int
    successors: Tensor  # [S, A, D], by delivery, then arrival, then the next channel state
    waiting: Tensor  # [S, 1] a slot's cost without a delivery
    delivering: Tensor  # and with one
    barred: Tensor  # [S, A] the actions that a state cannot afford

    @classmethod
    def of(cls, sets: StateActions, kind: System, sources: Tensor) -> "KnownStructure":
        mdp, C, arrivals = SourceMDP.of(kind), sets.channels, arrival_values(kind)
        # The move that each action is, if its packet is lost and if it arrives.
        moves = kind.B.new_tensor([[IDLE, IDLE], [HOLD, HOLD], [LOSE, DELIVER]])[-sets.A :]
        post = mdp.successor[0, moves].permute(2, 0, 1)[..., None]  # before the energy arrives
        ages = mdp.grid[1]
        energy = slot.recharge(post // ages, kind.B.new_tensor(arrivals), mdp.B)
        successors = (energy * ages + post % ages)[..., None] * C + torch.arange(
            C, device=kind.device
        )
        barred = ~mdp.affords[:, None] & (torch.arange(sets.A, device=kind.device) > 0)
        by_state = (
            x.repeat_interleave(C, 0)
            for x in (successors.flatten(2), mdp.cost[0, IDLE, :, None], barred)
        )
        successors, waiting, barred = by_state
        return cls(sources, arrivals, C, successors, waiting, mdp.cost[0, DELIVER, -1], barred)

    def transitions(self, slots: Slots, next_channel: Tensor) -> Tensor:
        """The sum in (8) and (26): how often each pair led to each successor in these slots.

        It is [runs * sources, S, A, D]. A slot's `event` is its place in one such table.
        """
        arrivals = self.arrivals
        arrival = slots.arrival.clamp(arrivals[0], arrivals[-1]) - arrivals[0]
        event = (slots.pair * 2 + slots.delivered) * len(arrivals) + arrival
        event = event * self.channels + next_channel * (self.channels > 1)
        event, played = (x[:, self.sources].flatten(0, 1) for x in (event, slots.played))
        counts = event.new_zeros(len(event), self.successors.numel()).scatter_add_(1, event, played)
        return counts.view(-1, *self.successors.shape)
