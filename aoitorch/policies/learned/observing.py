"""What `ppo` and `dqn` have in common: each source's features, and how training varies them."""

import math
from dataclasses import dataclass

from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.observer import Observer, Unobserved
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.support import checks


@dataclass(eq=False, kw_only=True)
class Observing(Trainable):
    """Agents that see each source through an `Observer`, and train on copies of the network.

    Args:
        sources: how many an agent plays at once in training, in copies of the network.
        restarts: the chance in a slot that training sets a battery to a random level.
    """

    sources: int
    restarts: float

    def __post_init__(self) -> None:
        self.sources = checks.integer("sources", self.sources)
        self.restarts = checks.number("restarts", self.restarts, 0, 1)

    def copies(self, system: System) -> int:
        return math.ceil(self.sources / system.N)

    def playing(self, system: System) -> int:
        """The sources that an agent plays at once, in all its copies."""
        return system.N * (self.copies(system) if self.training else 1)

    def reset(self, context: Context) -> None:
        self._context = context
        super().reset(context)

    def begin_episode(self, first_slot: Tensor) -> None:
        self.observer: Unobserved = Observer(self._context, first_slot)
        self.due_energy = first_slot.new_full((len(first_slot), self.system.N), -1)

    def update(self, outcome: Outcome) -> None:
        self.observer.update(outcome)
        super().update(outcome)

    def skip(self, slots: int) -> None:
        self.observer.skip(slots)

    def follows(self, outcome: Outcome) -> Tensor:
        """Whether each source went on from the last slot, with no restart or new episode between.

        Call it once for each slot.
        """
        due, self.due_energy = self.due_energy, outcome.next_energy
        return outcome.energy == due
