"""What the learners count over their sliding window."""

from typing import NamedTuple

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.policies.ucrl2.pairs import StateActions
from aoitorch.support.state import Stateful


class Slots(NamedTuple):
    """What the window remembers of some slots, as integers [runs, N, slots]."""

    pair: Tensor  # (s, a)
    channel: Tensor  # 0 if it was not seen
    played: Tensor  # 1, or 0 for a place in the window that is still empty
    probed: Tensor
    delivered: Tensor
    arrival: Tensor


class Counts(Stateful):
    """Each source's counts over a window."""

    saved = ("visits", "deliveries", "arrivals", "sightings")

    def __init__(self, sets: StateActions, runs: int) -> None:
        system, pairs = sets.system, int(sets.S.max()) * sets.A

        def zeros(kinds: int) -> Tensor:
            return system.B.new_zeros(runs, system.N, kinds)

        self.visits = zeros(pairs)  # N(s, a), (6) and (24)
        self.deliveries = zeros(pairs)  # how many of those visits delivered, for the mean cost
        self.arrivals = zeros(1)  # e, (5) and (22)
        self.sightings = zeros(system.m)  # o_j, (23)

    def add(self, slots: Slots) -> None:
        """Count these slots. One whose amounts are negated is taken out again."""
        self.visits.scatter_add_(2, slots.pair, slots.played)
        self.deliveries.scatter_add_(2, slots.pair, slots.delivered)
        self.arrivals += slots.arrival.sum(2, keepdim=True)
        self.sightings.scatter_add_(2, slots.channel, slots.probed)

    def copy_runs(self, other: "Counts", runs: Tensor) -> None:
        """Take over the counts that `other` has in these runs."""
        for name in self.saved:
            getattr(self, name).index_copy_(0, runs, getattr(other, name).index_select(0, runs))

    def clear(self) -> None:
        for name in self.saved:
            getattr(self, name).zero_()


class SlidingWindow(Stateful):
    """Each run's last W slots, and their `counts`, at a constant cost for each slot."""

    saved = ("counts", "slots", "_ring")

    def __init__(self, sets: StateActions, runs: int, longest: int) -> None:
        system = sets.system
        self.counts, self.slots = Counts(sets, runs), 0  # slots since it was last cleared
        self._ring = system.B.new_zeros(
            longest, runs, system.N, len(Slots._fields), dtype=torch.int32
        )
        self._runs, self._played = (
            torch.arange(runs, device=system.device),
            system.B.new_ones(runs, system.N),
        )
        self._negate_amounts = system.B.new_tensor([1, 1, -1, -1, -1, -1])

    def slide(self, pair: Tensor, outcome: Outcome, W: Tensor) -> None:
        """Take in a slot, and drop the one that was played `W` [runs] slots earlier."""
        longest, probed = len(self._ring), outcome.probed
        latest = Slots(
            pair, outcome.channel.relu(), self._played, probed, outcome.delivered, outcome.arrival
        )
        entering = torch.stack(latest, dim=2)
        leaving = self._ring[(self.slots - W) % longest, self._runs] * self._negate_amounts
        self.counts.add(Slots(*torch.stack((entering, leaving), dim=3).unbind(2)))
        self._ring[self.slots % longest] = entering
        self.slots += 1

    def contents(self, runs: Tensor, W: Tensor) -> Slots:
        """The windows of these `runs`, newest slot first. `W` is for all the runs."""
        longest = len(self._ring)
        ago = torch.arange(1, min(longest, max(1, self.slots)) + 1, device=runs.device)
        held = self._ring[(self.slots - ago) % longest, runs[:, None]]
        return Slots(*(held * (ago <= W[runs, None])[..., None, None]).long().permute(3, 0, 2, 1))

    def clear(self) -> None:
        """Forget everything. A run's W may change only now."""
        self.counts.clear()
        self._ring.zero_()
        self.slots = 0
