"""The state space of sources that do not compete for probes, or that pay a charge instead."""

import math

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP, play_moves, state_number
from aoitorch.model.scenario import Chances, Scenario
from aoitorch.solvers import bellman
from aoitorch.solvers.bellman import ActionValues, Transition


class Decoupled:
    """Weighted values [C, X, n, S] for all of a scenario's sources, or for those in `sources`."""

    def __init__(
        self,
        scenario: Scenario,
        device: torch.device,
        sources: Tensor | None = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        system = self._system = scenario.system.to(device)
        self._scenario, self._sources = scenario, system.sources if sources is None else sources
        self.mdp = SourceMDP.of(system, system.weights.to(dtype))[self._sources]
        number = self.mdp.cost.new_tensor
        self.stays = (
            number(scenario.channel_stay) if scenario.sticky_channel else None,
            number(scenario.harvest_stay) if scenario.harvest_stay else None,
        )

    @staticmethod
    def memory_axes(scenario: Scenario) -> tuple[int, int]:
        """The lengths of the axes C and X."""
        return scenario.system.m if scenario.sticky_channel else 1, 1 + (scenario.harvest_stay > 0)

    @classmethod
    def size(cls, scenario: Scenario) -> float:
        """How many values there are."""
        return scenario.N * math.prod(scenario.system.grid + cls.memory_axes(scenario))

    def final(self) -> Tensor:
        """The values after the last slot."""
        shape = *self.memory_axes(self._scenario), len(self._sources), math.prod(self.mdp.grid)
        return self.mdp.cost.new_zeros(shape)

    def start(self) -> Tensor:
        """The chance of each state before slot 1.

        Slot 1 draws afresh, which is as if the slot before it had had slot 1's own chances.
        """
        mass, (_, coin, channel, _) = self.final(), self.chances(0, 1)
        last_state = channel[0].T[:, None] if self.stays[0] is not None else 1
        last_coin = torch.cat((1 - coin, coin)) if self.stays[1] is not None else 1
        mass[..., 0] = last_state * last_coin
        return mass

    def spread(self, change: Tensor) -> Tensor:
        """The most by which `change` could differ between two states of the whole system."""
        return (change.amax((0, 1, 3)) - change.amin((0, 1, 3))).sum()

    def chances(self, start: int, stop: int) -> Chances:
        """Of slots start+1..stop."""
        every = self._scenario.chances(start, stop, self._system.device)
        return Chances(*(table[:, self._sources] for table in every))

    def transitions(self, start: int, stop: int) -> list[Transition]:
        """Of slots start+1..stop."""
        return bellman.transitions(self.mdp, self.chances(start, stop), *self.stays)

    def post_decision(self, values: Tensor, transition: Transition) -> Tensor:
        return bellman.post_decision(self.mdp, values, transition)

    def step(self, post: Tensor, transition: Transition, charge: Tensor | None = None) -> Tensor:
        return bellman.step(self.mdp, post, transition, charge)

    def action_values(
        self, post: Tensor, energy: Tensor, age: Tensor, last_coin: Tensor
    ) -> ActionValues:
        """At the states [runs, N] that a batch is in, for each channel state: [C, runs, N]."""
        system = self._system
        cost, left, older = play_moves(system, energy, age)
        coin = last_coin if post.shape[1] > 1 else 0
        ahead = post[:, coin, system.sources, state_number(system, left, older)]
        return ActionValues.of((cost * system.weights + ahead).unbind(1))
