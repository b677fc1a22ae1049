"""Each run's own memory of its latest slots."""

import torch
from torch import Tensor

from aoitorch.support.state import Stateful


class Replay(Stateful):
    """A ring of `records` [runs, capacity, ...], with one for each slot."""

    saved = ("added", "records")

    def __init__(self, records: Tensor) -> None:
        self.added, self.records = 0, records
        runs, self._capacity = records.shape[:2]
        self._runs = torch.arange(runs, device=records.device)[:, None]

    def __len__(self) -> int:
        return min(self.added, self._capacity)

    def add(self, record: Tensor) -> None:
        """Overwrite the oldest record with this one, [runs, ...]."""
        self.records[:, self.added % self._capacity] = record
        self.added += 1

    def sample(self, uniform: Tensor) -> Tensor:
        """The records [runs, batch, ...] that `uniform` [runs, batch], in [0, 1), picks."""
        slot = (uniform.double() * len(self)).long()
        return _rows(self.records.flatten(0, 1), slot + self._runs * self._capacity)

    def stretches(self, uniform: Tensor, slots: int) -> Tensor:
        """Of records [sources, fields]: one source's `slots` in a row, for each of `uniform`.

        They are [runs, batch, slots, fields], and never pass from the newest slot to the oldest.
        """
        sources = self.records.shape[2]
        size, oldest = self._capacity * sources, (self.added - len(self)) * sources
        first = oldest + (uniform.double() * ((len(self) - slots + 1) * sources)).long()
        places = first[..., None] + sources * torch.arange(slots, device=first.device)
        return _rows(self.records.flatten(0, 2), places % size + self._runs[..., None] * size)


def _rows(table: Tensor, rows: Tensor) -> Tensor:
    return table.index_select(0, rows.flatten()).view(*rows.shape, *table.shape[1:])
