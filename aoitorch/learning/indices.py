"""Whittle indices for estimated rates, remembered because estimates recur."""

import functools
import itertools

import torch
from torch import Tensor

from aoitorch.solvers.arms import Arms
from aoitorch.solvers.whittle import index_of, index_tables
from aoitorch.streams import mix
from aoitorch.system import System

DISCOUNT = 0.99
TABLE_WORK = 10**9  # grid points times states cubed, up to which all tables are made at once
MEMO_SLOTS = 2**20


class Indices:
    """The indices of the sources that have battery `B` and age cap `K_max`.

    Rates are rounded to multiples of 1 / `steps`, or not at all if that is 0. A small grid of small
    arms is solved whole. Otherwise only the states that are asked for are, and then remembered.
    """

    def __init__(self, system: System, B: int, K_max: int, steps: int, share: float = 1) -> None:
        """`share` is this size's part of TABLE_WORK."""
        self._p, self._order = system.p.sort(descending=True, stable=True)
        self._sizes, self._steps, m = (B, K_max, system.E_s), steps, system.m
        points = (steps + 1) ** m
        work = points * max(100, (B + 1) * K_max) ** 3
        self._table = None
        if steps and work <= TABLE_WORK * share:
            self._table = _whole_grid(tuple(self._p.tolist()), self._sizes, steps, system.device)
            self._place = (steps + 1.0) ** torch.arange(m - 1, -1, -1, device=system.device)
        else:
            self._memo = system.B.new_zeros(max(2**12, int(MEMO_SLOTS * share)))

    def point(self, harvest: Tensor, channel: Tensor) -> Tensor:
        """Rates [...] and [..., m] as a point [..., m]: lambda, then q summed from the best state.

        Rounding the running sums keeps q a distribution.
        """
        sums = channel.index_select(-1, self._order[:-1]).cumsum(-1)
        point = torch.cat((harvest[..., None], sums), dim=-1)
        return point.mul_(self._steps).round_() if self._steps else point.clamp_(max=1)

    def look_up(self, point: Tensor, energy: Tensor, age: Tensor, needed: Tensor) -> Tensor:
        """The float32 index [...] of each state; arbitrary where not `needed`."""
        if self._table is not None:
            return self._table[(point * self._place).sum(-1).long(), energy, age - 1]
        key = mix(energy * self._sizes[1] + age)
        for coordinate in point.view(torch.long).unbind(-1):
            key = mix(key.add_(coordinate))
        # An entry is a key's upper half above the bits of its index, so that one write sets both.
        slot, tag = key % len(self._memo), (key >> 32) | 1
        entry = self._memo[slot]
        missing = ((entry >> 32 != tag) & needed).nonzero(as_tuple=True)
        if len(missing[0]):
            _, copy = key[missing].unique(return_inverse=True)
            one = copy.new_empty(int(copy.max()) + 1)
            one.scatter_(0, copy, torch.arange(len(copy), device=copy.device))
            at = tuple(axis[one] for axis in missing)
            arms = _arms(point[at] / (self._steps or 1), self._p, self._sizes)
            index = index_of(arms, energy[at], age[at]).float().abs()
            entry[missing] = (tag[missing] << 32) + index.view(torch.int32)[copy]
            self._memo[slot[missing]] = entry[missing]
        return (entry & (2**31 - 1)).int().view(torch.float32)


def _arms(point: Tensor, p: Tensor, sizes: tuple[int, int, int]) -> Arms:
    zero = torch.zeros_like(point[:, :1])
    return Arms(point[:, 0], point[:, 1:].diff(prepend=zero, append=zero + 1), p, *sizes, DISCOUNT)


@functools.lru_cache(maxsize=16)
def _whole_grid(
    p: tuple[float, ...], sizes: tuple[int, int, int], steps: int, device: torch.device
) -> Tensor:
    """Tables [(steps + 1) ** m, B + 1, K_max]; zero at points whose running sums would fall."""
    grid = list(itertools.product(range(steps + 1), repeat=len(p)))
    points = torch.tensor(grid, dtype=torch.float64, device=device)
    valid = (points[:, 2:] >= points[:, 1:-1]).all(1)
    index = index_tables(_arms(points[valid] / steps, points.new_tensor(p), sizes)).index.float()
    table = index.new_zeros(len(points), *index.shape[1:])
    table[valid] = index
    return table
