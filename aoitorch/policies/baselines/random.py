"""The paper's baseline for several sources."""

from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.policies.base import Context
from aoitorch.policies.baselines.greedy import Greedy
from aoitorch.policies.ranking import top_sources


class Random(Greedy):
    """Probe uniformly among the sources that could send, and send whenever possible."""

    saved = ("slot",)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.random, self.slot = context.random, 0

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        return top_sources(self.system, energy, age, self.random.uniform(self.slot, self.system.N))

    def update(self, outcome: Outcome) -> None:
        self.slot = outcome.slot
