"""An auction that allocates the probes when there are more sources than probes."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.policies.ranking import top_sources
from aoitorch.support.state import Stateful

RARITY = 0.5  # the power of a source's recent probes by which its surplus is divided
PRICE_MEMORY = 100  # slots
CURIOSITY = 100  # time constant of the count of a source's probes, in units of N / probes slots


@dataclass(frozen=True, eq=False)
class Price:
    """What a probe will cost each source: uniform from `low` to `low + width`, both [n, 1]."""

    low: Tensor
    width: Tensor

    def __getitem__(self, rows: Tensor) -> "Price":
        return Price(self.low[rows], self.width[rows])

    def surplus(self, advantage: Tensor) -> Tensor:
        """E max(advantage - price, 0). It overwrites `advantage` [..., n, S]."""
        inside = advantage.sub_(self.low).relu_().minimum(self.width)
        return advantage.sub_(inside).addcdiv_(inside.square_(), 2 * self.width.clamp(min=1e-6))


class Auction(Stateful):
    """The probes go to the highest bids, and each source learns the bid that it has to beat."""

    saved = ("moments", "_looks", "_slots")

    def __init__(self, system: System, runs: int) -> None:
        self._system, self._slots = system, 0
        self.moments = system.p.new_zeros(2, runs, system.N, dtype=torch.float32)  # of the price
        self._looks = torch.zeros_like(self.moments[0])  # recent probes
        self._kept = math.exp(-system.probes / (CURIOSITY * system.N))

    def sell(self, energy: Tensor, age: Tensor, advantage: Tensor, at_best: Tensor) -> Tensor:
        """The sources to probe, from a probe's advantage by the forecast and on the best channel.

        The fewer recent probes a source has had, the closer its bid is to `at_best`. So a link
        that once seemed bad is eventually tried again.

        Bids are ranked by their surplus over the usual price, which counts for more the more rarely
        a source is probed. That brings the order close to that of the Whittle indices, as a source
        that needs many probes would pay a higher price many times over.
        """
        looks = 1 + self._looks
        bid = advantage + (at_best - advantage) / looks
        among = bid > 0 if self._system.E_p else None
        surplus = bid - self.moments[0].mean(1, keepdim=True)
        probed = top_sources(self._system, energy, age, surplus / looks**RARITY, among)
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
