"""How recent events compare with what a base forecast expected, under several memories at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from aoitorch.support.state import Stateful

SWITCH = 1 / 4000  # the prior chance in a slot that another memory becomes the best


class Memories(Stateful):
    """For n series of C kinds of event. `events` and `base` are [n, slots, C].

    Each memory scales the base by observed over expected counts, with older slots forgotten at
    its own rate. The memories are weighted by their likelihood, with a fixed share kept for each
    (Herbster and Warmuth, 1998), so that a short one takes over soon after a change.
    """

    saved = ("counts", "weights")

    def __init__(
        self, n: int, C: int, memories: Sequence[float], prior: float, device: torch.device
    ) -> None:
        """`memories` are in slots, the longest last; `prior` is added to every count."""
        self._memories = torch.tensor(memories, dtype=torch.float64, device=device)[:, None]
        self._prior = prior
        self.counts = self._memories.new_zeros(2, n, len(memories), C)  # observed, expected
        self.weights = self._memories.new_full((n, len(memories), 1), 1 / len(memories))

    def predict(self, base: Tensor, fade: float) -> Tensor:
        """The coming slots. What a memory sees beyond the longest one fades in `fade` slots."""
        scales, lead = self._scales(), torch.arange(base.shape[1], device=base.device)
        lasting = scales[:, -1:]
        left = (lead.double() / -fade).exp()[:, None]
        chance = lasting.lerp(self.weights.mT @ scales, left).mul_(base)
        return chance.div_(chance.sum(2, keepdim=True))

    def learn(self, events: Tensor, base: Tensor) -> Tensor:
        """Take in the latest slots, and return the log-likelihood [n] that it had given them."""
        scales, slots = self._scales(), events.shape[1]
        fit = scales.log() @ events.sum(1)[..., None]
        fit -= (scales @ base.mT).log_() @ events.sum(2, keepdim=True)
        joint = self.weights * fit.exp_()
        total, share = joint.sum(1, keepdim=True), SWITCH * slots
        self.weights = (1 - share) / total * joint + share / len(self._memories)
        self.counts = self.count(events, base).addcmul_(
            self.counts, (-slots / self._memories).exp()
        )
        return total.log()[:, 0, 0] + (events * base.log()).sum((1, 2))

    def count(self, events: Tensor, base: Tensor) -> Tensor:
        """The `counts` of these slots alone."""
        kept = (torch.arange(-events.shape[1], 0, device=base.device) / self._memories).exp()
        return kept @ torch.stack((events, base * events.sum(2, keepdim=True)))

    def _scales(self) -> Tensor:
        observed, expected = self.counts + self._prior
        return torch.div(observed, expected)
