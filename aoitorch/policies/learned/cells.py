"""The few states of a large source at which a table is kept. Between them it is linear."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from aoitorch.model import coarse
from aoitorch.model.system import System


class Mix(NamedTuple):
    """Places in a table, each as a weighted mean of some of its rows: both are [..., rows]."""

    rows: Tensor
    weights: Tensor

    def of(self, table: Tensor, origin: Tensor) -> Tensor:
        """From `table` [rows, columns], to [..., columns]. Rows count from `origin` [...]."""
        rows = self.rows + origin[..., None]
        weights = self.weights.expand_as(rows).flatten(0, -2)
        means = embedding_bag(rows.flatten(0, -2), table, mode="sum", per_sample_weights=weights)
        return means.view(*rows.shape[:-1], -1)

    def at(self, *place: Tensor) -> "Mix":
        """Those at this index on the first axes."""
        return Mix(self.rows[place], self.weights[place])

    def by(self, inner: "Mix", stride: int) -> "Mix":
        """In a table with two axes, of which this is for the outer one."""
        rows = self.rows[..., None] * stride + inner.rows[..., None, :]
        weights = self.weights[..., None] * inner.weights[..., None, :]
        return Mix(rows.flatten(-2), weights.flatten(-2))


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid of energies and ages, which lie closer together where they are low."""

    levels: Tensor
    ages: Tensor
    large: bool  # whether it leaves states out

    @classmethod
    def of(cls, system: System, most: int | None) -> "Cells":
        """About `most` cells, or one for each state if there are no more states than that."""
        levels, ages = system.grid
        large = most is not None and levels * ages > most
        if most is not None and large:
            most //= 1 + system.contested  # then each cell has an index for either spell to learn
            levels = min(levels, max(math.isqrt(most), most // ages))
            ages = min(ages, most // levels)
        energies = _spread(system, system.grid[0], levels, power=2.5)
        energies = torch.cat((energies, energies.new_tensor([system.attempt_energy]))).unique()
        return cls(energies, 1 + _spread(system, system.grid[1], ages, power=2), large)

    @property
    def shape(self) -> tuple[int, int]:
        """A table's levels and columns. A large source has a column for each age in each spell."""
        return len(self.levels), len(self.ages) * (1 + self.large)

    @cached_property
    def level(self) -> Mix:
        """Where each energy lies among the `levels`."""
        return between(self.levels)

    @cached_property
    def age(self) -> Mix:
        """Where each age lies among the `ages`."""
        return between(self.ages)


def _spread(system: System, total: int, count: int, power: float) -> Tensor:
    """`count` of the first `total` whole numbers, by a power law or else in a geometric series."""
    if total - count <= (count - 1) ** power:  # the power leaves a first gap of at most 2
        return coarse.crowded(system, total - 1, count, power)
    step = torch.arange(count, device=system.device)
    series: Tensor = (total - count + 1) ** (step.double() / (count - 1))
    return step + series.round().long() - 1


def between(kept: Tensor) -> Mix:
    """Each whole number from 0 to the last of those `kept`, as a mix of the two around it."""
    numbers = torch.arange(int(kept[-1]) + 1, device=kept.device).clamp(min=kept[0])
    above = torch.bucketize(numbers, kept)
    if int(kept[-1] - kept[0]) < len(kept):  # all are kept
        return Mix(above[:, None], torch.ones_like(above[:, None], dtype=torch.float32))
    below = (above - 1).relu()
    share = (kept[above] - numbers).float() / (kept[above] - kept[below]).clamp(min=1)
    return Mix(torch.stack((below, above), dim=1), torch.stack((share, 1 - share), dim=1))
