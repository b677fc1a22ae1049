"""Whittle indices for estimated rates, remembered because estimates recur."""

import functools
import itertools

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.solvers.arms import Arms
from aoitorch.solvers.whittle import index_of, index_tables
from aoitorch.support.streams import mix

DISCOUNT = 0.99
TABLE_WORK = 10**9  # grid points times states cubed, up to which all tables are made at once
TABLE_CELLS = 2**23  # grid points times states, up to which there is room for all tables
WHOLE_STATES = 4000  # the largest arm whose table may be solved whole
WHOLE_SHARE = 1 / 12  # of its states, solved one by one, cost about as much as that
MEMO_SLOTS = 2**20


class Indices:
    """The indices of the sources that have battery `B` and age cap `K_max`.

    Rates are rounded to multiples of 1 / `steps`, or not at all if that is 0. A small grid of small
    arms is solved whole. Otherwise only the states that are asked for are, and then remembered:
    in a table if the grid fits in one, else in a hash table.
    """

    def __init__(self, system: System, B: int, K_max: int, steps: int, share: float = 1) -> None:
        """`share` is this size's part of the limits above."""
        self._p, self._order = system.p.sort(descending=True, stable=True)
        self._sizes, self._steps, m = (B, K_max, system.E_s), steps, system.m
        points, self._states = (steps + 1) ** m, (B + 1) * K_max
        self._whole = steps > 0 and points * max(100, self._states) ** 3 <= TABLE_WORK * share
        self._tabled = steps > 0 and points * self._states <= TABLE_CELLS * share
        if self._whole:
            self._table = _whole_grid(tuple(self._p.tolist()), self._sizes, steps, system.device)
        elif self._tabled:
            self._table = self._p.new_full((points, B + 1, K_max), torch.nan, dtype=torch.float32)
        else:
            self._memo = system.B.new_zeros(max(2**12, int(MEMO_SLOTS * share)))
        self._place = (steps + 1.0) ** torch.arange(m - 1, -1, -1, device=system.device).double()

    def point(self, harvest: Tensor, channel: Tensor) -> Tensor:
        """Rates [...] and [..., m] as a point [..., m]: lambda, then q summed from the best state.

        Rounding the running sums keeps q a distribution.
        """
        sums = channel.index_select(-1, self._order[:-1]).cumsum(-1)
        point = torch.cat((harvest[..., None], sums), dim=-1)
        return point.mul_(self._steps).round_() if self._steps else point.clamp_(max=1)

    def look_up(self, point: Tensor, energy: Tensor, age: Tensor, needed: Tensor) -> Tensor:
        """The float32 index [...] of each state; arbitrary where not `needed`."""
        if not (self._whole or self._tabled):
            return self._recall(point, energy, age, needed)
        row = (point * self._place).sum(-1).long()
        index = self._table[row, energy, age - 1]
        if not self._whole and (missing := index.isnan() & needed).any():
            self._fill(point[missing], row[missing], energy[missing], age[missing])
            index = self._table[row, energy, age - 1]
        return index

    def _fill(self, point: Tensor, row: Tensor, energy: Tensor, age: Tensor) -> None:
        """Solve these states; and all of a point's, once enough of them have been asked for."""
        one, _ = _distinct(row * self._states + energy * self._sizes[1] + age)
        point, row, energy, age = point[one], row[one], energy[one], age[one]
        self._table[row, energy, age - 1] = index_of(self._arms(point), energy, age).float()
        one, _ = _distinct(row)
        tables = self._table[row[one]]  # only solving one whole fills its row E = 0
        busy = one[
            ((tables >= 0).sum((1, 2)) > WHOLE_SHARE * self._states) & tables[:, 0, 0].isnan()
        ]
        if len(busy) and self._states <= WHOLE_STATES:
            solved = index_tables(self._arms(point[busy]))
            # Ambiguous states stay with the first method, or a run would depend on its batch.
            self._table[row[busy]] = solved.index.float().masked_fill_(solved.ambiguous, torch.nan)

    def _recall(self, point: Tensor, energy: Tensor, age: Tensor, needed: Tensor) -> Tensor:
        key = mix(energy * self._sizes[1] + age)
        for coordinate in point.view(torch.long).unbind(-1):
            key = mix(key.add_(coordinate))
        # An entry is a key's upper half above the bits of its index, so that one write sets both.
        slot, tag = key % len(self._memo), (key >> 32) | 1
        entry = self._memo[slot]
        missing = ((entry >> 32 != tag) & needed).nonzero(as_tuple=True)
        if len(missing[0]):
            one, copy = _distinct(key[missing])
            at = tuple(axis[one] for axis in missing)
            index = index_of(self._arms(point[at]), energy[at], age[at]).float().abs()
            entry[missing] = (tag[missing] << 32) + index.view(torch.int32)[copy]
            self._memo[slot[missing]] = entry[missing]
        return (entry & (2**31 - 1)).int().view(torch.float32)

    def _arms(self, point: Tensor) -> Arms:
        return _arms(point / (self._steps or 1), self._p, self._sizes)


def _distinct(keys: Tensor) -> tuple[Tensor, Tensor]:
    """A position of each distinct key, and which of those each key is."""
    distinct, copy = keys.unique(return_inverse=True)
    positions = torch.arange(len(keys), device=keys.device)
    return torch.empty_like(distinct).scatter_(0, copy, positions), copy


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
