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
        self._first_bin = system.B.new_zeros(runs, system.N, 2)  # arrivals have no other

    def add(self, slots: Slots) -> None:
        """Add the newest slot and the one that expires, whose amounts come negated."""
        pair = slots.pair.long()
        self.visits.scatter_add_(2, pair, slots.played)
        self.costs.scatter_add_(2, pair, slots.cost)
        self.arrivals.scatter_add_(2, self._first_bin, slots.arrival)
        self.sightings.scatter_add_(2, slots.channel.long(), slots.probed)

    def copy_runs(self, other: "Counts", chosen: Tensor, runs: Tensor) -> None:
        """Take over `other`'s counts in some runs, given as a mask [runs, 1, 1] and by number."""
        self.visits.index_copy_(0, runs, other.visits.index_select(0, runs))
        self.costs.index_copy_(0, runs, other.costs.index_select(0, runs))
        torch.where(chosen, other.arrivals, self.arrivals, out=self.arrivals)
        torch.where(chosen, other.sightings, self.sightings, out=self.sightings)


class SlidingWindow(Stateful):
    """Each run's last W slots, and their `counts`, at a constant cost for each slot."""

    saved = ("counts", "slots", "_ring")

    def __init__(self, sets: StateActions, runs: int, longest: int) -> None:
        self.counts, self.slots = Counts(sets, runs, longest), 0  # slots since it was last cleared
        like, shape = self.counts.visits, (runs, sets.system.N, len(Slots._fields))
        self._ring, both = like.new_zeros(longest, *shape), like.new_zeros(2, *shape)
        (self._entering, self._leaving), self._both = both, Slots(*both.movedim(0, 3).unbind(2))
        self._runs, self._played = torch.arange(runs, device=like.device), like.new_ones(shape[:2])
        self._negate_amounts = like.new_tensor([1, 1, -1, -1, -1, -1, -1])

    def slide(self, pair: Tensor, outcome: Outcome, W: Tensor) -> None:
        """Take in a slot, and drop the one that was played `W` [runs] slots earlier."""
        place = self.slots % len(self._ring)
        amounts = self._played, outcome.probed, outcome.delivered, outcome.arrival, outcome.cost
        torch.stack(Slots(pair, outcome.channel.relu(), *amounts), dim=2, out=self._entering)
        oldest = self._ring[place - W, self._runs]  # a negative place counts from the end
        torch.mul(oldest, self._negate_amounts, out=self._leaving)
        self.counts.add(self._both)
        self._ring[place] = self._entering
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
