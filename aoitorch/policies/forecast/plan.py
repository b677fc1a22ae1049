"""Each source's cost to go under its forecasts, by backward passes over a rolling horizon.

Every STEP slots, a short pass covers the near future, from values that a long pass has left at its
end. A long pass, about once a round, covers the near future and then one whole round. It starts
from the last one's values at the same phase. So over many passes the far future becomes that round
repeated for ever, and a slot costs a few Bellman steps however long the round is.
"""

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from aoitorch.model.scenario import Chances
from aoitorch.model.system import System
from aoitorch.policies.forecast.auction import Price
from aoitorch.policies.forecast.grid import CoarseGrid, Grid, is_coarse
from aoitorch.policies.forecast.outlook import Outlook
from aoitorch.solvers.bellman import Choices, Law
from aoitorch.support.state import Stateful

STEP = 16  # slots between two passes
SHORTEST_ROUND, LONGEST_ROUND = 2 * STEP, 4096  # slots
NEAR = 3  # the most steps in the near future
STRIDE = 16  # the most steps between two long passes
CLOSING = 4  # rounds before the horizon, if there is one, from which a pass runs up to it
LAWS = 64  # slots whose laws are tabulated at a time


def memory_axes(system: System) -> tuple[int, int]:
    """The lengths of the axes C and X for a source whose draws all stay."""
    return system.m, 2 if system.arrivals == "random" and not is_coarse(system) else 1


class Plan(Stateful):
    """For the n = runs * N sources, in float32. Costs are weighted, with a mean weight of 1."""

    saved = ("stays", "_post", "_marks", "_round", "_due")

    def __init__(self, system: System, runs: int) -> None:
        weights, n = (system.N * system.weights).float(), runs * system.N
        self._system, self._grid = (
            system,
            (CoarseGrid if is_coarse(system) else Grid)(system, weights),
        )
        shape = *memory_axes(system), n, self._grid.size
        # Post-decision values, as rings: in each coming slot, and at the end of each coming step.
        self._post, self._marks = (weights.new_zeros(k, *shape) for k in (STEP, NEAR + STRIDE))
        self.stays = weights.new_zeros(2, n)  # of the channel state and the coin, as planned
        self._round = system.B.new_zeros(n)  # as of the last long pass
        self._due = system.B.new_zeros(n)  # slots done at the next one
        self._rows = torch.arange(n, device=system.device)
        self.locate()

    def locate(self) -> None:
        """Work out where each source's values lie. Without a stay, an axis has only its first."""
        system, (_, by_state, by_coin, by_source, _) = self._system, self._post.stride()
        channel, coin = (self.stays > 0).view(2, -1, system.N)
        states = torch.arange(system.m, device=system.device)[:, None, None, None]
        self._first = by_source * self._rows.view(-1, system.N) + by_state * states * channel
        self._by_coin = by_coin * coin

    def choices(self, done: int, energy: Tensor, age: Tensor, last_coin: Tensor) -> Choices:
        """What the moves are worth after `done` slots, in each channel state: [m, runs, N]."""
        cost, state = self._grid.moves(energy, age)
        ahead = self._post[done % STEP].take(self._first + state.addcmul(last_coin, self._by_coin))
        return Choices.of(ahead.add_(cost).unbind(1))

    def expire(self) -> None:
        """Make the next pass a long one."""
        self._due.zero_()

    def revise(self, done: int, outlook: Outlook, price: Price | None) -> None:
        """Plan the STEP slots that follow the first `done`."""
        system, lasting = self._system, self._lasting(outlook)
        self.stays = outlook.stays().float()
        self.stays[1] *= self._post.shape[2] > 1
        self.locate()
        near = STEP * (lasting // (NEAR * STEP)).clamp_(max=NEAR)
        long = (self._due <= done) | ((lasting - self._round).abs() > lasting // 64)
        stride = (
            STEP
            * 2 ** (lasting // SHORTEST_ROUND).clamp_(max=STRIDE).double().log2().floor().long()
        )
        self._due = self._due.where(~long, (done // stride + 1) * stride)  # so passes coincide
        self._round = self._round.where(~long, lasting)
        length = near + lasting * long
        start = self._marks[(done + near) // STEP % len(self._marks), :, :, self._rows]
        if system.T is not None:  # energy that is left at the horizon is worth nothing
            closing = system.T - done <= length.maximum(CLOSING * lasting * long)
            length, start = (
                length.where(~closing, system.T - done),
                start * ~closing.view(-1, 1, 1, 1),
            )
        for rows, lengths, sticky in self._groups(length):
            C, X = (
                size if used else 1 for size, used in zip(start.shape[1:3], sticky, strict=True)
            )
            far = start[rows, :C, :X].movedim(0, 2).contiguous()
            step = self._step(rows, max(lengths), sticky, outlook, price)
            self._pass(
                done, rows, far - far.amin((0, 1, 3), keepdim=True), length[rows], lengths, step
            )

    def _lasting(self, outlook: Outlook) -> Tensor:
        """The slots [n] in a round: the longest cycle, or part of one that no battery bridges."""
        period, bridged = outlook.lengths(), min(LONGEST_ROUND, math.prod(self._system.grid))
        rounds = (
            torch.where(period <= bridged, period.round().long(), bridged // 4)
            .amax(0)
            .clamp_(min=SHORTEST_ROUND)
        )
        return rounds.maximum(2 * outlook.wary_slots())

    def _groups(self, length: Tensor) -> Iterator[tuple[Tensor, set[int], tuple[bool, bool]]]:
        """The sources that can share a pass, with its lengths and whether the two draws stay."""
        channel, coin = self.stays > 0
        scale = ((length / SHORTEST_ROUND).log2() / 2).ceil().relu().long()
        kind = 4 * scale + 2 * channel + coin
        groups: dict[int, set[int]] = {}
        for code in (256 * length + kind).unique().tolist():
            groups.setdefault(code % 256, set()).add(code // 256)
        for key, lengths in groups.items():
            rows = self._rows if len(groups) == 1 else (kind == key).nonzero()[:, 0]
            yield rows, lengths, (bool(key & 2), bool(key & 1))

    def _step(
        self,
        rows: Tensor,
        slots: int,
        sticky: tuple[bool, bool],
        outlook: Outlook,
        price: Price | None,
    ) -> Callable[[Tensor], Tensor]:
        """A function that goes one slot back with each call, from `slots` ahead."""
        grid, surplus = (
            self._grid[rows % self._system.N],
            price[rows].surplus if price else torch.relu,
        )
        stays = [
            stay[rows, None] if used else None
            for stay, used in zip(self.stays, sticky, strict=True)
        ]
        whole, coin, channel, success = outlook.chances(rows, slots)
        # A step ends with the arrival of the slot before the one that it decides.
        chances = Chances(whole[:-1], coin[:-1], channel[1:], success[1:])

        def backwards() -> Iterator[Law]:
            for first in reversed(range(0, slots - 1, LAWS)):
                part = Chances(*(x[first : first + LAWS] for x in chances))
                yield from reversed(grid.laws(part, *stays))

        laws = backwards()

        def step(post: Tensor) -> Tensor:
            law = next(laws)
            idle, worth = grid.idle_and_worth(post, law)
            return grid.post_decision(idle - surplus(worth), law)

        return step

    def _pass(
        self,
        done: int,
        rows: Tensor,
        far: Tensor,
        length: Tensor,
        lengths: set[int],
        step: Callable[[Tensor], Tensor],
    ) -> None:
        """Go back from `far`, which lies `length` slots ahead, and keep the values on the way."""
        post, (C, X) = far, far.shape[:2]
        for ahead in range(max(lengths), 0, -1):
            if ahead in lengths:
                post = torch.where((length == ahead)[:, None], far, post)
            if ahead % STEP == 0 and ahead // STEP <= len(self._marks):
                mark = self._marks[(done + ahead) // STEP % len(self._marks)]
                mark[:, :, rows] = torch.where((length >= ahead)[:, None], post, mark[:, :, rows])
            if ahead <= STEP:
                self._post[(done + ahead - 1) % STEP, :C, :X].index_copy_(2, rows, post)
            if ahead > 1:
                post = step(post)
