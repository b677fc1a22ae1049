"""Each source's cost to go under its forecasts, by a backward pass that is redone every few slots.

A pass covers a near part, in which today's weather fades, and then one round of what lasts. It
starts from the previous pass's values at the same phase of that round. So over many passes the
far future becomes that round repeated for ever, and no pass has to be long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP, play_moves
from aoitorch.model.scenario import Chances
from aoitorch.model.system import System
from aoitorch.policies.forecast.forecaster import Forecaster
from aoitorch.solvers import bellman
from aoitorch.support.state import Stateful

SHORTEST_ROUND, LONGEST_ROUND = 16, 2048  # slots
LONGEST_NEAR = 128  # slots; the near part is twice the battery up to this, or half a round
STEP = 8  # slots between two chances of a pass
KEPT = 32  # slots of a pass that are stored, and so the most between two passes
CLOSING = 4  # rounds before the horizon, if there is one, from which a pass runs up to it


@dataclass(frozen=True, eq=False)
class Price:
    """What a probe will cost each source: uniform from `low` to `low + width`, both [n]."""

    low: Tensor
    width: Tensor

    def surplus(self, rows: Tensor) -> Callable[[Tensor], Tensor]:
        """E max(worth - price, 0) for these sources, as a function of worth [..., len(rows), S]."""
        low, width = self.low[rows, None], self.width[rows, None]
        slope = 0.5 / width.clamp(min=1e-6)

        def expected(worth: Tensor) -> Tensor:
            inside = worth.sub_(low).relu_().minimum(width)
            return worth.sub_(inside).addcmul_(inside.square_(), slope)

        return expected


class Plan(Stateful):
    """For the n = runs * N sources, in float32. Costs are weighted, with a mean weight of 1."""

    saved = ("_post", "_far", "_due")
    stored_as = {"_post": "_later"}  # noqa: RUF012

    def __init__(self, system: System, runs: int) -> None:
        self._system, self._weights = system, (system.N * system.weights).float()
        self._mdp = SourceMDP.of(system, self._weights)
        self._B = system.B.repeat(runs)
        self._arms = torch.arange(len(self._B), device=system.device).view(runs, -1)
        self._post = self._weights.new_zeros(KEPT, len(self._B), *system.grid)  # a ring over slots
        self._far = torch.zeros_like(self._post[0])  # where the next pass starts
        self._due = torch.zeros_like(self._B)  # slots done at the next pass

    def choices(self, done: int, energy: Tensor, age: Tensor) -> bellman.Choices:
        """What each source's packet is worth after `done` slots, [runs, N]."""
        cost, left, aged = play_moves(self._system, energy, age)
        ahead = self._post[done % KEPT][self._arms, left, aged - 1]
        return bellman.Choices.of(ahead.add_(cost * self._weights).unbind())

    def revise(self, harvest: Forecaster, channel: Forecaster, price: Price | None) -> None:
        """Make a pass for the sources that are due one."""
        system, done = self._system, harvest.slots
        rows = (self._due <= done).nonzero()[:, 0]
        if len(rows) == 0 or done == system.T:
            return
        lasting = torch.maximum(self._round(harvest), self._round(channel))[rows]
        near = torch.maximum(lasting // 2, (2 * self._B[rows]).clamp_(max=LONGEST_NEAR))
        length, far = near + lasting, self._far[rows]
        interval = (2 ** (lasting // 3).double().log2().floor()).long().clamp_(STEP, KEPT)
        self._due[rows] = due = (done // interval + 1) * interval  # so that passes coincide
        if system.T is not None:  # energy that is left at the horizon is worth nothing
            closing = system.T - done <= (CLOSING * lasting).maximum(length)
            length[closing], far[closing] = system.T - done, 0
        step = self._step(rows, int(length.max()), harvest, channel, price)
        self._pass(done, rows, far - far[:, :1, :1], length, near + due - done, step)

    def _round(self, forecaster: Forecaster) -> Tensor:
        """Whole cycles, in slots [n]; a part of one that is longer than a battery could bridge."""
        period = torch.where(forecaster.trust > 0.2, forecaster.frequency.reciprocal(), 1)
        bridged = min(LONGEST_ROUND, math.prod(self._system.grid))
        whole = ((SHORTEST_ROUND / period - 0.01).ceil() * period).round().long()
        return torch.where(period <= bridged, whole, max(SHORTEST_ROUND, bridged // 4))

    def _step(
        self,
        rows: Tensor,
        slots: int,
        harvest: Forecaster,
        channel: Forecaster,
        price: Price | None,
    ) -> Callable[[Tensor, int], Tensor]:
        """The function that takes post-decision values one slot back, from the slot at some lead.

        Weather makes a day's energy vary more than independent arrivals would. So the plan lets
        energy come in bursts, whose size gives the measured variance at the same mean.
        """
        system, B = self._system, self._B[rows]
        mdp = self._mdp[rows % system.N]
        burst = (1 + harvest.excess * harvest.trust)[rows].minimum(B / 3).round().clamp(min=1)
        # A step ends with the arrival of the slot before the one that it decides.
        coin = (harvest.predict(slots)[rows, :, 1].T / burst).roll(1, 0)
        q = channel.predict(slots)[rows].transpose(0, 1)
        chances = Chances(torch.zeros_like(B)[None], coin, q, system.p.expand_as(q))
        laws = bellman.laws(mdp, chances, burst=burst.long())
        surplus = price.surplus(rows) if price else torch.relu

        def step(post: Tensor, lead: int) -> Tensor:
            idle, worth = bellman.idle_and_worth(mdp, post.view(1, 1, len(rows), -1), laws[lead])
            return bellman.post_decision(mdp, idle - surplus(worth), laws[lead]).view_as(post)

        return step

    def _pass(
        self,
        done: int,
        rows: Tensor,
        far: Tensor,
        length: Tensor,
        handover: Tensor,
        step: Callable[[Tensor, int], Tensor],
    ) -> None:
        """Go back from `far`, `length` slots ahead, keeping the values `handover` slots ahead."""
        starts, handovers = set(length.tolist()), set(handover.tolist())
        post = far
        for ahead in range(max(starts), 0, -1):
            if ahead in starts:
                post = torch.where((length == ahead)[:, None, None], far, post)
            if ahead in handovers:
                self._far[rows[handover == ahead]] = post[handover == ahead]
            if ahead <= KEPT:
                self._post[(done + ahead - 1) % KEPT].index_copy_(0, rows, post)
            if ahead > 1:
                post = step(post, ahead - 1)
