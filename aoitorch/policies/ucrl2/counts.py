"""What the learners count over their sliding window."""

from typing import NamedTuple

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.policies.ucrl2.pairs import StateActions
from aoitorch.support.state import Stateful


class Slots(NamedTuple):
    """What the window remembers of some slots, each [runs, N, slots].

    The first two fields say where a slot is counted, and the others are the amounts to add up.
    """

    pair: Tensor  # (s, a)
    channel: Tensor  # 0 if it was not seen
    played: Tensor  # 1, or 0 for a place in the window that is still empty
    probed: Tensor
    delivered: Tensor
    arrival: Tensor
    cost: Tensor


class Counts(Stateful):
    """Each source's counts over a window of at most `longest` slots."""

    saved = ("visits", "costs", "arrivals", "sightings")

    def __init__(self, sets: StateActions, runs: int, longest: int) -> None:
        system, pairs = sets.system, int(sets.S.max()) * sets.A
        largest = longest * max(float(system.worst_cost.max()), *map(abs, system.arrival_range))
        dtype = torch.int32 if system.penalty is None and largest < 2**31 else torch.float64

        def zeros(bins: int) -> Tensor:
            return system.B.new_zeros(runs, system.N, bins, dtype=dtype)

        self.visits = zeros(pairs)  # N(s, a), (6) and (24)
        self.costs = zeros(pairs)  # what those visits cost in all
        self.arrivals = zeros(1)  # e, (5) and (22), net of any standby drain
        self.sightings = zeros(system.m)  # o_j, (23); their sum is n-tilde

    def add(self, slot: Slots, sign: int) -> None:
        """Count one slot, or with a `sign` of -1 take it off again."""
        pair, channel = slot.pair.long(), slot.channel.long()
        self.visits.scatter_add_(2, pair, sign * slot.played)
        self.costs.scatter_add_(2, pair, sign * slot.cost)
        self.arrivals += sign * slot.arrival
        self.sightings.scatter_add_(2, channel, sign * slot.probed)

    def copy_runs(self, other: "Counts", runs: Tensor) -> None:
        """Take over `other`'s counts in the runs with these numbers."""
        for name in self.saved:
            getattr(self, name)[runs] = getattr(other, name)[runs]


class SlidingWindow(Stateful):
    """Each run's last W slots, and their `counts`, at a constant cost for each slot."""

    saved = ("counts", "slots", "_ring")

    def __init__(self, sets: StateActions, runs: int, longest: int) -> None:
        self.counts, self.slots = Counts(sets, runs, longest), 0  # slots since it was last cleared
        # Slot t is at place (t - 1) % longest, with the fields of `Slots` on the last axis.
        self._ring = self.counts.visits.new_zeros(longest, runs, sets.system.N, len(Slots._fields))

    def slide(self, pair: Tensor, outcome: Outcome, W: Tensor) -> None:
        """Take in a slot, and drop the one that was played `W` [runs] slots earlier."""
        place, runs = self.slots % len(self._ring), torch.arange(len(W), device=W.device)
        expired = self._ring[place - W, runs]  # a negative place counts from the end
        newest = Slots(
            pair=pair,
            channel=outcome.channel.relu(),
            played=torch.ones_like(pair),
            probed=outcome.probed,
            delivered=outcome.delivered,
            arrival=outcome.arrival,
            cost=outcome.cost,
        )
        self._ring[place] = torch.stack(newest, dim=2)
        self.counts.add(Slots(*self._ring[place].split(1, dim=2)), +1)
        self.counts.add(Slots(*expired.split(1, dim=2)), -1)
        self.slots += 1

    def contents(self, runs: Tensor, W: Tensor) -> Slots:
        """The windows of these `runs` as integers, newest slot first. `W` is for all the runs."""
        longest = len(self._ring)
        ago = torch.arange(1, min(longest, max(1, self.slots)) + 1, device=runs.device)
        held = self._ring[(self.slots - ago) % longest, runs[:, None]]
        return Slots(*(held * (ago <= W[runs, None])[..., None, None]).long().permute(3, 0, 2, 1))

    def clear(self) -> None:
        """Forget everything. A run's W may change only now."""
        for table in (self._ring, *(getattr(self.counts, name) for name in Counts.saved)):
            table.zero_()
        self.slots = 0
