"""What the fast and the plain state space of decoupled sources share."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import torch
from torch import Tensor

from aoitorch.model.scenario import Chances, Scenario

Stays: TypeAlias = tuple[Tensor | None, Tensor | None]  # of the channel and the coin, if sticky


class DecoupledSpace(ABC):
    """Weighted values [C, X, n, S] for all of a scenario's sources, or for those in `sources`."""

    def __init__(
        self,
        scenario: Scenario,
        device: torch.device,
        sources: Tensor | None = None,
        dtype: torch.dtype = torch.float64,
        most_ages: int | None = None,
    ) -> None:
        """With `most_ages`, a space that can do so tabulates only about so many, and is rough."""
        self._scenario, self._rules, self._dtype = scenario, scenario.rules(device), dtype
        system = self._system = self._rules.system
        self._sources = system.sources if sources is None else sources
        number = system.p.to(dtype).new_tensor
        self.stays = (
            number(scenario.channel_stay) if scenario.sticky_channel else None,
            number(scenario.harvest_stay) if scenario.harvest_stay else None,
        )
        self._states = self._tabulate(dtype, most_ages)

    @staticmethod
    def memory_axes(scenario: Scenario) -> tuple[int, int]:
        """The lengths of the axes C and X."""
        return scenario.system.m if scenario.sticky_channel else 1, 1 + (scenario.harvest_stay > 0)

    @classmethod
    def size(cls, scenario: Scenario, most_ages: int | None = None) -> float:
        """How many values there are."""
        return scenario.N * math.prod(scenario.rules().shape + cls.memory_axes(scenario))

    def final(self) -> Tensor:
        """The values after the last slot."""
        shape = *self.memory_axes(self._scenario), len(self._sources), self._states
        return self._system.p.new_zeros(shape, dtype=self._dtype)

    def start(self) -> Tensor:
        """The chance of each state before slot 1, with last draws at slot 1's own chances."""
        mass, (_, coin, channel, _) = self.final(), self.chances(0, 1)
        last_state = channel[0].T[:, None] if self.stays[0] is not None else 1
        last_coin = torch.cat((1 - coin, coin)) if self.stays[1] is not None else 1
        chance = (torch.ones_like(mass[..., 0]) * last_state * last_coin).to(mass)[..., None]
        first = self._first_states()[self._sources, None]
        return mass.scatter_(3, first.expand_as(chance), chance)

    def spread(self, change: Tensor) -> Tensor:
        """The most by which `change` could differ between two states of the whole system."""
        return (change.amax((0, 1, 3)) - change.amin((0, 1, 3))).sum()

    def chances(self, start: int, stop: int) -> Chances:
        """Of slots start+1..stop."""
        every = self._scenario.chances(start, stop, self._system.device)
        return Chances(*(table[:, self._sources] for table in every))

    def transitions(self, start: int, stop: int) -> list[Any]:
        """Of slots start+1..stop. Slot 1 draws afresh, as it has no earlier draw to keep."""
        found = self.transitions_of(self.chances(start, stop), self.stays)
        if start == 0:
            channel, coin = (None if stay is None else 0 * stay for stay in self.stays)
            found[:1] = self.transitions_of(self.chances(0, 1), (channel, coin))
        return found

    def _first_states(self) -> Tensor:
        """The number of each source's state before slot 1, [N]."""
        return self._rules.number(self._rules.start(1))[0]

    @abstractmethod
    def transitions_of(self, chances: Chances, stays: Stays) -> list[Any]:
        """The transition of each slot in `chances`."""

    @abstractmethod
    def post_decision(self, values: Tensor, transition: Any) -> Tensor:
        """The part of a step that is linear in the next slot's `values`."""

    @abstractmethod
    def step(self, post: Tensor, transition: Any, charge: Tensor | None = None) -> Tensor:
        """The slot's values, if a probe costs the `charge` [n, 1]."""

    @abstractmethod
    def _tabulate(self, dtype: torch.dtype, most_ages: int | None) -> int:
        """Make the tables that a step reads, and return a source's number of states."""
