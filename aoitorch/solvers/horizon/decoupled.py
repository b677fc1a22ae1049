"""The state space of built-in sources that do not compete for probes, or that pay a charge."""

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP, play_moves, state_number
from aoitorch.model.scenario import Chances
from aoitorch.model.source import State
from aoitorch.solvers import bellman
from aoitorch.solvers.bellman import ActionValues, Transition
from aoitorch.solvers.space import DecoupledSpace


class Decoupled(DecoupledSpace):
    """It takes the arrival apart from the move, which the built-in rules allow."""

    def _tabulate(self, dtype: torch.dtype) -> None:
        self.mdp = SourceMDP.of(self._system, self._system.weights.to(dtype))[self._sources]

    def transitions_of(self, chances: Chances) -> list[Transition]:
        return bellman.transitions(self.mdp, chances, *self.stays)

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
