"""Counts of events over a sliding window, at a constant cost for each slot."""

import torch
from torch import Tensor

from aoitorch.support.state import Stateful


class WindowCounts(Stateful):
    """How often each of `cells` events befell each source in its run's last `window` slots."""

    saved = ("_table", "_ring", "slots")

    def __init__(self, shape: tuple[int, int, int], cells: int, longest: int, device: torch.device):
        """`shape` is [runs, N, events a slot], and `longest` the longest window."""
        runs, N, _ = shape
        self._table = torch.zeros(runs, N, cells + 1, dtype=torch.int32, device=device)
        self._ring = torch.empty(longest, *shape, dtype=torch.int32, device=device)
        self._runs = torch.arange(runs, device=device)
        self._one = self._table.new_ones(shape)
        self._minus_one = -self._one
        self.counts = self._table[..., :cells]  # [runs, N, cells]
        self.clear()

    def clear(self) -> None:
        """Forget everything. A run's window may change only now."""
        self._table.zero_()
        self._ring.fill_(self.counts.shape[-1])  # until the ring is full, a spare cell is evicted
        self.slots = 0

    def add(self, events: Tensor, window: Tensor) -> None:
        """Count one slot's `events`, and evict those from `window` [runs] slots earlier."""
        longest = len(self._ring)
        evicted = self._ring[(self.slots - window) % longest, self._runs]
        self._table.scatter_add_(2, evicted.long(), self._minus_one)
        self._table.scatter_add_(2, events, self._one)
        self._ring[self.slots % longest] = events
        self.slots += 1
