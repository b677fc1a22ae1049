"""The state space of built-in sources that do not compete for probes, or that pay a charge."""

import math

import torch
from torch import Tensor

from aoitorch.model import coarse
from aoitorch.model.mdp import SourceMDP, play_moves, state_number
from aoitorch.model.scenario import Chances, Scenario
from aoitorch.model.source import State
from aoitorch.solvers import bellman
from aoitorch.solvers.bellman import ActionValues, Transition
from aoitorch.solvers.space import DecoupledSpace, Stays


class Decoupled(DecoupledSpace):
    """It takes the arrival apart from the move, which the built-in rules allow."""

    @classmethod
    def size(cls, scenario: Scenario, most_ages: int | None = None) -> float:
        system = scenario.system
        return super().size(scenario) * len(coarse.ages(system, most_ages)) / system.grid[1]

    def _tabulate(self, dtype: torch.dtype, most_ages: int | None) -> int:
        system = self._system
        self.mdp = SourceMDP.of(system, system.weights.to(dtype), most_ages)[self._sources]
        return math.prod(self.mdp.grid)

    def _first_states(self) -> Tensor:
        first, ages = self._rules.start(1), self.mdp.ages
        return (first.energy * len(ages) + torch.bucketize(first.age, ages))[0]

    def transitions_of(self, chances: Chances, stays: Stays) -> list[Transition]:
        return bellman.transitions(self.mdp, chances, *stays)

    def post_decision(self, values: Tensor, transition: Transition) -> Tensor:
        return bellman.post_decision(self.mdp, values, transition)

    def step(self, post: Tensor, transition: Transition, charge: Tensor | None = None) -> Tensor:
        return bellman.step(self.mdp, post, transition, charge)

    def action_values(
        self, post: Tensor, transition: Transition, state: State, last_coin: Tensor
    ) -> ActionValues:
        """At the states [runs, N] that a batch is in, for each channel state: [C, runs, N]."""
        system = self._system
        cost, left, older = play_moves(system, state.energy, state.age)
        coin = last_coin if post.shape[1] > 1 else 0
        ahead = post[:, coin, system.sources, state_number(system, left, older)]
        return ActionValues.of((cost * system.weights + ahead).unbind(1))
