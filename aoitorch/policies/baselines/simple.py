"""Baselines that learn nothing and send whenever they can."""

from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.policies.base import Context, Policy
from aoitorch.policies.ranking import foremost


class Greedy(Policy):
    """Probe the oldest sources."""

    inference = narrow = True

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        return foremost(self.system, energy, age)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        return self.can_send(energy, channel)


class Random(Greedy):
    """Probe uniformly among the sources that could send."""

    narrow = True
    saved = ("slot",)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.random, self.slot = context.random, 0

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        return foremost(self.system, energy, age, self.random.uniform(self.slot, self.system.N))

    def update(self, outcome: Outcome) -> None:
        self.slot = outcome.slot
