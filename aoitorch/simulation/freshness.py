"""The distribution of the true age, which neither K_max nor the penalty touches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from aoitorch.support import checks


@dataclass(frozen=True, eq=False)
class Freshness:
    """How old the information was at the ends of the slots, over runs and sources by weight.

    A spell lasts from a delivery, or from the start, until the slot before the next delivery, or
    until the horizon. Its length is the greatest wait in it, and the lengths give the age in every
    slot. So all that is kept is how often each source had each length: the rows of `spells`.
    """

    spells: Tensor  #: [n, 4]: the source, the length, 1 if a delivery ended it, and how many
    weights: Tensor  #: [N], the sources' weights
    K_max: Tensor  #: [N], their age caps
    age_from: int  #: the age in a slot with a delivery

    def __repr__(self) -> str:
        return f"Freshness(mean={self.mean:.3f}, p99={self.quantile(0.99)}, longest={self.longest})"

    @property
    def mean(self) -> float:
        """The mean age."""
        return float(self.survival.sum())

    @property
    def peak(self) -> float | None:
        """The mean over deliveries of the age just before each; None if there was no delivery.

        It can lie below `mean`, which is over slots, and so counts a long wait many times.
        """
        _, length, ended, _ = self.spells.T
        deliveries = self._weighted * ended
        total = float(deliveries.sum())
        return float(deliveries @ length.double()) / total + self.age_from if total else None

    @property
    def longest(self) -> int:
        """The greatest age of any source that has weight."""
        return len(self.survival) - 1

    @property
    def at_cap(self) -> float:
        """The share of slots in which K_max hid the true age."""
        source, length, _, _ = self.spells.T
        return float(self._weighted @ (length - self.K_max[source]).relu().double()) / self._slots

    def quantile(self, q: float) -> int:
        """The least age that a share `q` of the slots do not exceed."""
        share = max(checks.number("q", q, 0, 1), 1e-11)
        return int((self.survival > 1 - share + 1e-12).sum())

    def violation(self, d: float) -> float:
        """The share of slots with an age of `d` or more."""
        below = math.ceil(checks.number("d", d, low=0)) - 1
        return 1.0 if below < 0 else float(self.survival[min(below, self.longest)])

    @cached_property
    def survival(self) -> Tensor:
        """The share of slots whose age exceeds x, for x = 0..longest."""
        counted = self._weighted > 0
        by_length = self.spells[counted, 1].bincount(self._weighted[counted])
        # A spell has one slot of each wait up to its length.
        slots_of_wait = by_length.flip(0).cumsum(0)
        beyond = torch.cat((by_length.new_zeros(1), slots_of_wait[:-1].cumsum(0))).flip(0)
        return torch.cat((by_length.new_ones(self.age_from), beyond / self._slots))

    def source(self, number: int) -> "Freshness":
        """The same figures for one source."""
        number = checks.integer("source", number, 0, len(self.weights) - 1)
        first, last = torch.searchsorted(
            self._sources, self.spells.new_tensor([number, number + 1])
        )
        spells = self.spells[first:last] * self.spells.new_tensor([0, 1, 1, 1])
        return Freshness(spells, self.weights.new_ones(1), self.K_max[number, None], self.age_from)

    @classmethod
    def pool(cls, parts: Sequence["Freshness"]) -> "Freshness":
        """That of all the parts' runs together."""
        return replace(parts[0], spells=merge_spells([part.spells for part in parts]))

    @cached_property
    def _sources(self) -> Tensor:
        return self.spells[:, 0].contiguous()

    @cached_property
    def _weighted(self) -> Tensor:
        """How many spells each row has, times its source's weight."""
        return self.weights[self.spells[:, 0]] * self.spells[:, 3]

    @cached_property
    def _slots(self) -> float:
        """A spell has a slot for each step of its length, and its end one more if it delivers."""
        return float(self._weighted @ (self.spells[:, 1] + self.spells[:, 2]).double())


def merge_spells(tables: Sequence[Tensor]) -> Tensor:
    """Rows like those of `Freshness.spells`, sorted, with equal ones added up."""
    source, length, ended, count = torch.cat(list(tables)).T
    keys, row = ((source * 2**32 + length) * 2 + ended).unique(return_inverse=True)
    counts = torch.zeros_like(keys).index_add_(0, row, count)
    return torch.stack((keys // 2**33, keys // 2 % 2**32, keys % 2, counts), dim=1)
