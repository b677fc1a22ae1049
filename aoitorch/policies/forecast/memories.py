"""How recent counts compare with what a base forecast expected, under several memories at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from aoitorch.support.state import Stateful

SLACK = 0.01  # is added to every rate, so that no count is impossible
SWITCH = 1 / 250  # the prior chance, at each update, that another memory becomes the best


class Memories(Stateful):
    """A factor on the base forecast of each of n series.

    Each memory's factor is observed over expected counts, with older ones forgotten at its own
    rate. The memories are weighted by their likelihood, with a fixed share kept for each
    (Herbster and Warmuth, 1998), so that a short one takes over soon after a change.
    """

    saved = ("counts", "weights")

    def __init__(self, counts: Tensor, memories: Sequence[float], prior: Tensor | float) -> None:
        """Start from the observed and expected `counts` [2, n], which are forgotten in time.

        `prior` is added to them for good. `memories` are in slots, the longest last.
        """
        self.memories, self._prior = counts.new_tensor(memories)[:, None], prior
        self.counts = counts[:, None].repeat(1, len(memories), 1)
        belief = self.memories.sqrt()  # at first, as a few counts cannot judge a short memory
        self.weights = (belief / belief.sum()).repeat(1, counts.shape[1])

    def factors(self) -> Tensor:
        """Of each memory, [memories, n]."""
        observed, expected = self.counts.relu() + self._prior
        return torch.div(observed, expected)

    def predict(self, left: Tensor, rows: Tensor) -> Tensor:
        """The factor [len(rows), slots], as the share `left` [slots] of a passing change fades."""
        factors = self.factors()
        lasting, now = factors[-1, rows, None], (self.weights * factors).sum(0)[rows, None]
        return torch.addcmul(lasting, now - lasting, left)

    def weigh(self, observed: Tensor, expected: Tensor, seen: Tensor, noise: Tensor) -> Tensor:
        """Judge the memories by one new total [n] each. Returns the factor that they had given.

        The likelihood is Poisson's, sharpened where the `noise` in a unit of the exposure `seen`
        is less than Poisson's.
        """
        factors, slack = self.factors(), SLACK * seen.clamp(min=1e-9)
        mixed = (self.weights * factors).sum(0)
        mean = (factors * expected).relu_().add_(slack)
        sharpness = (mixed * expected / (noise * seen).clamp(min=1e-9)).clamp_(min=1)
        likelihood = mean.log().mul_(observed + slack).sub_(mean).mul_(sharpness)
        posterior = (self.weights.log() + likelihood).softmax(0)
        self.weights = (1 - SWITCH) * posterior + SWITCH / len(self.memories)
        return mixed

    def add(self, observed: Tensor, expected: Tensor, slots: int) -> None:
        """Take in the totals [n] of the latest slots."""
        kept = (-slots / self.memories).exp_()
        self.counts = torch.stack((observed, expected))[:, None].addcmul(self.counts, kept)
