"""Sharing too few probes among the sources."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.policies.ranking import top_sources
from aoitorch.support.state import Stateful

PRICE_MEMORY = 100  # slots
CURIOSITY = 100  # fair turns at a probe, after which a look at a channel counts 1 / e


@dataclass(frozen=True, eq=False)
class Price:
    """What a probe will cost each source: uniform from `low` to `low + width`, both [n, 1]."""

    low: Tensor
    width: Tensor

    def __getitem__(self, rows: Tensor) -> "Price":
        return Price(self.low[rows], self.width[rows])

    def surplus(self, advantage: Tensor) -> Tensor:
        """E max(worth - price, 0), written over `worth` [..., n, S]."""
        inside = advantage.sub_(self.low).relu_().minimum(self.width)
        return advantage.sub_(inside).addcmul_(inside.square_(), self._slope)

    @cached_property
    def _slope(self) -> Tensor:
        return 0.5 / self.width.clamp(min=1e-6)


class Auction(Stateful):
    """The probes go to the highest bids, and each source learns the bid that it has to beat."""

    saved = ("moments", "_looks", "_slots")

    def __init__(self, system: System, runs: int) -> None:
        self._system, self._slots = system, 0
        self.moments = system.p.new_zeros(2, runs, system.N, dtype=torch.float32)  # of the price
        self._looks = torch.zeros_like(self.moments[0])  # recent probes
        self._kept = math.exp(-system.probes / (CURIOSITY * system.N))

    def sell(self, energy: Tensor, age: Tensor, advantage: Tensor, at_best: Tensor) -> Tensor:
        """Whom to probe, given what a probe is worth by the forecast and on the best channel.

        A bid moves to the second as the last probes grow old, so no link is written off for good.
        """
        bid = advantage + (at_best - advantage) / (1 + self._looks)
        probed = top_sources(self._system, energy, age, bid, bid > 0 if self._system.E_p else None)
        self._looks.mul_(self._kept).add_(probed)
        top = advantage.topk(self._system.probes + 1).values
        last_in, first_out = top[:, -2:-1], top[:, -1:]
        price = torch.where(advantage >= last_in, first_out, last_in)
        self._slots += 1
        self.moments.lerp_(torch.stack((price, price * price)), 1 / min(self._slots, PRICE_MEMORY))
        return probed

    def price(self) -> Price:
        """A uniform distribution with the recent mean and, where that fits above 0, variance."""
        mean, square = self.moments.view(2, -1, 1)
        half = (3 * (square - mean * mean)).relu().sqrt().minimum(mean)
        return Price(mean - half, 2 * half)
