"""Each run's own memory of its latest slots."""

from collections.abc import Sequence

import torch
from torch import Tensor

from aoitorch.support.state import Stateful


class Replay(Stateful):
    """A ring of `capacity` records for each run. A record is `fields` numbers for each source."""

    saved = ("added", "records")

    def __init__(
        self,
        runs: int,
        capacity: int,
        fields: int,
        N: int,
        device: torch.device,
        dtype: torch.dtype = torch.int32,
    ) -> None:
        self.added, self._capacity = 0, capacity
        self.records = torch.zeros(runs, capacity, fields, N, dtype=dtype, device=device)
        self._first = torch.arange(runs, device=device)[:, None] * capacity

    def add(self, fields: Sequence[Tensor]) -> None:
        """Overwrite the oldest record. Each field is [runs, N]."""
        self.records[:, self.added % self._capacity] = torch.stack(list(fields), dim=1)
        self.added += 1

    def sample(self, uniform: Tensor) -> Tensor:
        """The records [runs, batch, fields, N] that `uniform` [runs, batch], in [0, 1), picks."""
        rows = (uniform.double() * min(self.added, self._capacity)).long().add_(self._first)
        picked = self.records.flatten(0, 1).index_select(0, rows.flatten())
        return picked.view(*rows.shape, *picked.shape[1:])
