"""The contract between a scheduler and whatever drives it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.model.slot import HIDDEN, Outcome, can_afford
from aoitorch.model.system import System
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

Told: TypeAlias = Literal["nothing", "budgets", "rates"]
NOT_TOLD = (
    "this algorithm must be told the {0}: give the policy that wraps it a property `told` that "
    "returns '{0}'"
)


@dataclass(frozen=True, eq=False)
class Context:
    """What a policy is given before slot 1. The last two are None unless it is `told` them."""

    system: System
    run_ids: Tensor  # [runs], the number of each sample path
    random: Stream  # the policy's own; it says nothing about the simulator's
    budgets: Tensor | None = None  # [N], V_lambda + V_q
    scenario: Scenario | None = None

    @property
    def runs(self) -> int:
        return len(self.run_ids)

    def told_budgets(self) -> Tensor:
        """`budgets`, for a policy that cannot do without them."""
        if self.budgets is None:
            raise ValueError(NOT_TOLD.format("budgets"))
        return self.budgets

    def told_scenario(self) -> Scenario:
        """`scenario`, for a policy that cannot do without it."""
        if self.scenario is None:
            raise ValueError(NOT_TOLD.format("rates"))
        return self.scenario


class Policy(Stateful, ABC):
    """A scheduler for a batch of independent runs. Every tensor is [runs, N].

    After `reset`, each slot calls `probe`, `sample` and `update`, in that order.
    """

    # True runs the slots under `torch.inference_mode`, which is faster but rules out autograd.
    inference: ClassVar[bool] = False

    system: System

    @property
    def told(self) -> Told:
        """What it must be told about the rates. Every result says so.

        A policy that wraps another returns the other's `told`, and passes its `Context` on.
        """
        return "nothing"

    def reset(self, context: Context) -> None:
        """Forget all earlier runs."""
        self.system = context.system

    @abstractmethod
    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        """Whom to probe: bool, at most `probes` a run. If probes are free and plenty, all are."""

    @abstractmethod
    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        """Who sends: bool, within `can_send`. `channel` indexes p, and is -1 where not probed."""

    def update(self, outcome: Outcome) -> None:
        """Learn from the slot."""

    def can_send(self, energy: Tensor, channel: Tensor) -> Tensor:
        """The probed sources that have the energy for a packet."""
        return (channel != HIDDEN) & can_afford(self.system, energy)

    def metrics(self) -> dict[str, Tensor]:
        """Figures to log beside the AoI, each [runs]."""
        return {}

    def check(self, system: System) -> None:
        """Raise a ValueError, before any work starts, if it cannot run on this system."""

    def check_rates(self, scenario: Scenario, device: torch.device) -> None:
        """The same, for a policy that is told the rates."""

    def memory(self, system: System) -> int:
        """Roughly the bytes that it needs for each run."""
        return 0

    def shared_memory(self, system: System) -> int:
        """Roughly the bytes that it needs however many runs there are."""
        return 0


def begin(policy: Policy, context: Context) -> None:
    """Reset `policy`. It has its `system` even if its own `reset` does not call the base's."""
    policy.system = context.system
    with torch.inference_mode(policy.inference):
        policy.reset(context)
