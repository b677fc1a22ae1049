"""One step of dynamic programming for sources that are each alone, read off their `SourceMDP`.

Notation for all the solvers. `values` is the cost to go at a slot's start, and `post` the
post-decision value: the cost to go once the move is made, before energy arrives. Both are
[..., n, S] for n sources. A state has a handful of successors, so no transition matrix is built.

Over time, values are [C, X, n, S]. Axis C is the last channel state and axis X the last coin, and
each has length 1 unless that draw is sticky.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP
from aoitorch.model.scenario import Chances


class Choices(NamedTuple):
    """What the moves from some states are worth."""

    idle: Tensor  # the cost to go without a probe
    probe_price: Tensor | None  # what the probe's energy would have been worth; None if it is free
    packet_price: Tensor  # what the packet's energy would have been worth
    delivery_worth: Tensor  # what a delivered packet saves over a lost one

    @classmethod
    def of(cls, moves: Sequence[Tensor]) -> "Choices":
        """From the cost to go of each move."""
        idle, (hold, lost, delivered) = moves[0], moves[-3:]
        return cls(idle, hold - idle if len(moves) == 4 else None, lost - hold, lost - delivered)

    def saving(self, success: Tensor | float) -> Tensor:
        """What sending saves over holding, if the packet arrives with chance `success`."""
        return (self.delivery_worth * success).sub_(self.packet_price)

    def probe_saving(self, success: Tensor | float) -> Tensor:
        """What a probe saves over idling, if it finds this chance and sends where that pays."""
        saving = self.saving(success).relu_()
        return saving if self.probe_price is None else saving - self.probe_price


class Law(NamedTuple):
    """What chance does to n sources in one slot, shaped to go with values [C, X, n, S]."""

    tails: Tensor | None  # [n (B + 1)] the row that each row moves to; None if they all stay
    heads: Tensor  # the same, if the coin falls
    coin: Tensor  # [X, n, 1] the chance of that
    channel: Tensor  # [m, 1, n, 1] q
    success: Tensor  # [m, 1, n, 1]
    channel_stay: Tensor | None  # broadcasts against [n, 1]; None for independent slots

    def expect(self, by_state: Tensor) -> Tensor:
        """The mean over this slot's channel state, [m, X, n, S], given the last: [C, X, n, S]."""
        fresh = (by_state * self.channel).sum(0, keepdim=True)
        return fresh if self.channel_stay is None else fresh.lerp(by_state, self.channel_stay)


def laws(
    mdp: SourceMDP,
    chances: Chances,
    channel_stay: Tensor | None = None,
    harvest_stay: Tensor | None = None,
    burst: Tensor | int = 1,
) -> list[Law]:
    """The law of each slot in `chances`, in which the coin brings `burst` units.

    If the sure units are the same in all the slots, `chances.whole` may have a single row.
    """
    slots, n = chances.coin.shape
    rows = torch.arange(n * mdp.grid[0], device=chances.coin.device)
    tails, heads = (
        (mdp.recharged(units) + rows[:: mdp.grid[0], None]).flatten(1)
        for units in (chances.whole, chances.whole + burst)
    )
    coin, channel, success = (x.to(mdp.cost.dtype) for x in chances[1:])
    coin = coin[:, None, :, None]
    if harvest_stay is not None:
        coin = coin.lerp(coin.new_tensor([0, 1])[:, None, None], harvest_stay)
    columns: tuple[Iterable[Any], ...] = (
        [None] * slots if (tails == rows).all() else tails.expand(slots, -1),
        heads.expand(slots, -1),
        coin,
        *(x.mT[:, :, None, :, None] for x in (channel, success)),
    )
    return list(map(Law, *columns, [channel_stay] * slots))


def post_decision(mdp: SourceMDP, values: Tensor, law: Law) -> Tensor:
    """The next slot's `values`, averaged over this slot's arrival."""
    by_row = values.view(*values.shape[:2], -1, mdp.grid[1])
    tails, heads = (by_row, by_row) if by_row.shape[1] == 1 else by_row.split(1, dim=1)
    if law.tails is not None:
        tails = tails.index_select(2, law.tails)
    shape = (len(values), 1, *values.shape[2:])
    return tails.view(shape).lerp(heads.index_select(2, law.heads).view(shape), law.coin)


def successor_values(mdp: SourceMDP, post: Tensor) -> Tensor:
    """The post-decision value that each move leads to from each state, [..., n, moves, S]."""
    successors = mdp.successor.flatten(1).expand(*post.shape[:-1], -1)
    return post.gather(-1, successors).view(*post.shape[:-1], -1, post.shape[-1])


def choices(mdp: SourceMDP, post: Tensor) -> Choices:
    """The choices in every state."""
    return Choices.of((successor_values(mdp, post) + mdp.cost).unbind(-2))


def idle_and_worth(mdp: SourceMDP, post: Tensor, law: Law) -> tuple[Tensor, Tensor]:
    """The cost to go without a probe, and what a probe saves, before the channel is seen."""
    options = choices(mdp, post)
    idle = options.idle if law.channel_stay is None else law.expect(options.idle)
    return idle, law.expect(options.probe_saving(law.success))


def step(mdp: SourceMDP, post: Tensor, law: Law, charge: Tensor | None = None) -> Tensor:
    """The slot's values: a source is probed where that saves more than the `charge` [n, 1]."""
    idle, worth = idle_and_worth(mdp, post, law)
    return idle - (worth if charge is None else worth - charge).relu()
