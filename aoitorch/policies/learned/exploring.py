"""Random actions that grow rarer, as both Q-learners take them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.policies.base import Context
from aoitorch.policies.learned.draws import Draws
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.support import checks


@dataclass(eq=False, kw_only=True)
class EpsilonGreedy(Trainable):
    """Agents that take their best action, or now and then a random one.

    Args:
        exploration: the chance of a random action that remains in the long run.
        exploration_slots: the chance starts at 1, and its excess halves in this many slots.
    """

    exploration: float = 0.05
    exploration_slots: int = 200

    def __post_init__(self) -> None:
        self.exploration = checks.number("exploration", self.exploration, 0, 1)
        self.exploration_slots = checks.integer("exploration_slots", self.exploration_slots)

    def metrics(self) -> dict[str, Tensor]:
        return {"exploration": self._zeros + self._chance()} if self.learning else {}

    def _prepare_noise(self, context: Context, scores: int) -> None:
        """Call this in `build`, with the number of scores that a row will pass to `_explore`."""
        self._noise = Draws(context.random.split("exploration"), context.copies * (1 + scores))
        self._zeros = context.run_ids.new_zeros(context.runs, dtype=torch.float64)

    def _chance(self) -> float:
        excess = 1 / (1 + self.steps / self.exploration_slots)
        return self.exploration + (1 - self.exploration) * excess

    def _explore(self, scores: Tensor) -> Tensor:
        """`scores` [rows, count], with random ones for the rows that explore in this slot."""
        if not self.learning:
            return scores
        noise = self._noise[self.steps].view(len(scores), -1)
        return torch.where(noise[:, :1] < self._chance(), noise[:, 1:], scores)
