"""Counting each source's waits for a delivery, from which `Freshness` follows."""

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.simulation.freshness import merge_spells

TABLE = 2**18  # the most counts in the table of short spells
SHORT = 256  # slots; longer spells are rare, and are listed one by one


class Spells:
    """Call `begin` for each batch of runs, `add` for each block of slots, and then `end`."""

    def __init__(self, system: System) -> None:
        self._system, self._width = system, min(SHORT, max(1, TABLE // system.N))
        self._short = system.B.new_zeros(system.N * self._width)  # by source, then by length
        self._listed: list[Tensor] = []

    def begin(self, runs: int) -> None:
        self._sources = self._system.sources.repeat(runs)  # of each cell, a source in a run
        self._last = torch.zeros_like(self._sources)  # the slot of each cell's latest delivery

    def add(self, delivered: Tensor, start: int) -> None:
        """Take in the deliveries [slots, runs, N] of the slots that follow the first `start`."""
        cell, done = delivered.flatten(1).T.nonzero().T  # by cell, and then by slot
        slot = done + (start + 1)
        again = cell.diff(prepend=cell.new_full((1,), -1)) == 0
        length = slot - 1 - torch.where(again, slot.roll(1), self._last.index_select(0, cell))
        self._last.scatter_reduce_(0, cell, slot, "amax")
        source, short = self._sources.index_select(0, cell), length < self._width
        place = length.clamp(max=self._width - 1).add_(source, alpha=self._width)
        self._short.index_add_(0, place, short.long())
        if not short.all():
            self._list(source[~short], length[~short], ended=1)

    def end(self, T: int) -> None:
        """Count the spells that the horizon cuts short."""
        self._list(self._sources, T - self._last, ended=0)

    def table(self) -> Tensor:
        """The rows of `Freshness.spells`."""
        (place,) = self._short.nonzero().T
        columns = place // self._width, place % self._width, place * 0 + 1, self._short[place]
        return merge_spells([*self._listed, torch.stack(columns, dim=1)])

    def _list(self, source: Tensor, length: Tensor, ended: int) -> None:
        ones = torch.ones_like(source)
        self._listed.append(torch.stack((source, length, ended * ones, ones), dim=1))
        if sum(map(len, self._listed[1:])) > len(self._listed[0]):
            self._listed = [merge_spells(self._listed)]
