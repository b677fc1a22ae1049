"""The episodes of SW-UCRL2, and what the window held when the current one started."""

from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.model.system import System
from aoitorch.policies.ucrl2.counts import WindowCounts
from aoitorch.support.state import Stateful


@dataclass(frozen=True, eq=False)
class Space:
    """The states and actions that each source learns on.

    If its channel is always seen, they are (E, K, C) and (hold, send). Otherwise they are
    (E, K) and (idle, probe and hold, probe and send). Sending is the last action in both.
    """

    system: System
    channels: int  # how many values C takes in a state
    actions: int

    @classmethod
    def of(cls, system: System) -> "Space":
        return cls(system, 1, 3) if system.contested else cls(system, system.m, 2)

    @property
    def states(self) -> Tensor:
        """S for each source, [N]."""
        return (self.system.B + 1) * self.system.K_max * self.channels

    def state(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        """The state's number, in 0..S-1."""
        cell = torch.addcmul(age - 1, energy, self.system.K_max)
        return cell if self.system.contested else channel.add(cell, alpha=self.channels)

    def pair(self, state: Tensor, outcome: Outcome) -> Tensor:
        """The number of the state and the action taken in it."""
        pair = state * self.actions + outcome.sent
        return pair.add_(outcome.probed) if self.system.contested else pair


class Episodes(Stateful):
    """Each run has its own episodes, which all of its sources share."""

    saved = ("_window", "_frozen", "_within", "start", "seen", "count")

    def __init__(self, space: Space, runs: int, longest: int) -> None:
        system, S = space.system, int(space.states.max())
        self._space, pairs = space, S * space.actions
        # One table counts pairs, then deliveries by state, then (arrival, channel or hidden).
        self._first_delivery, self._first_rate = pairs + 1, pairs + 1 + S
        cells = self._first_rate + 2 * (system.m + 1)
        self._window = WindowCounts((runs, system.N, 3), cells, longest, system.device)
        self._frozen = self._window.counts.clone()
        self._within = self._frozen.new_zeros(runs, system.N, pairs)
        self._one = self._frozen.new_ones(runs, system.N, 1)
        # As of the episode's start:
        self.visits = self._frozen[..., :pairs].unflatten(2, (S, -1))  # [runs, N, S, A]
        self.deliveries = self._frozen[..., self._first_delivery : self._first_rate]  # [runs, N, S]
        self._rates: Tensor = self._frozen[..., self._first_rate :].unflatten(2, (2, -1))
        self.start = system.B.new_ones(runs)  # tau, counted from the last restart
        self.seen = system.B.new_zeros(runs)  # slots in the window
        self.count = system.B.new_ones(runs)  # episodes begun since slot 1

    @property
    def arrivals(self) -> Tensor:
        """In the window at the episode's start, [runs, N]."""
        return self._rates[:, :, 1].sum(-1)

    @property
    def sightings(self) -> Tensor:
        """Of each channel state in the window at the episode's start, [runs, N, m]."""
        return self._rates[..., 1:].sum(2)

    def record(self, state: Tensor, outcome: Outcome, window: Tensor) -> Tensor:
        """Count a slot, and return the numbers of the runs that start an episode after it."""
        pair = self._space.pair(state, outcome)
        delivery = (state + 1).mul_(outcome.delivered).add_(self._first_delivery - 1)
        rate = outcome.channel.add(outcome.arrival, alpha=self._space.system.m + 1)
        self._window.add(torch.stack((pair, delivery, rate + (self._first_rate + 1)), -1), window)

        pair, slots = pair[..., None], self._window.slots
        within = self._within.scatter_add_(2, pair, self._one).gather(2, pair)
        doubled = (within > self._frozen.gather(2, pair).clamp_(min=1)).any((1, 2))
        ended = doubled.logical_or_(slots % window == 0)
        self.count += ended
        runs = ended.nonzero()[:, 0]
        if len(runs):
            self._frozen.index_copy_(0, runs, self._window.counts.index_select(0, runs))
            self._within.index_fill_(0, runs, 0)
            self.start.index_fill_(0, runs, slots + 1)
            torch.minimum(self.start - 1, window, out=self.seen)
        return runs

    def restart(self) -> None:
        """Start an episode in every run, with empty counts."""
        self.count += self.start <= self._window.slots  # unless one has only just begun
        self._window.clear()
        for table in (self._frozen, self._within, self.seen):
            table.zero_()
        self.start.fill_(1)
