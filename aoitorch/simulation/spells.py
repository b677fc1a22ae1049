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
        self._system, self.width = system, min(SHORT, max(1, TABLE // system.N))
        self.short = system.B.new_zeros(system.N * self.width)  # by source, then by length
        self._listed: list[Tensor] = []

    def begin(self, runs: int) -> None:
        self._sources = self._system.sources.repeat(runs)  # of each cell, a source in a run
        self.last = torch.zeros_like(self._sources)  # the slot of each cell's latest delivery

    def add(self, delivered: Tensor, start: int) -> None:
        """Take in the deliveries [slots, runs, N] of the slots that follow the first `start`."""
        cell, done = delivered.flatten(1).T.nonzero().T  # by cell, and then by slot
        slot = done + (start + 1)
        again = cell.diff(prepend=cell.new_full((1,), -1)) == 0
        length = slot - 1 - torch.where(again, slot.roll(1), self.last.index_select(0, cell))
        self.last.scatter_reduce_(0, cell, slot, "amax")
        source, short = self._sources.index_select(0, cell), length < self.width
        place = length.clamp(max=self.width - 1).add_(source, alpha=self.width)
        self.short.index_add_(0, place, short.long())
        if not short.all():
            self.note(source[~short], length[~short], ended=1)

    def end(self, T: int) -> None:
        """Count the spells that the horizon cuts short."""
        self.note(self._sources, T - self.last, ended=0)

    def table(self) -> Tensor:
        """The rows of `Freshness.spells`."""
        (place,) = self.short.nonzero().T
        columns = place // self.width, place % self.width, place * 0 + 1, self.short[place]
        return merge_spells([*self._listed, torch.stack(columns, dim=1)])

    def note(self, source: Tensor, length: Tensor, ended: int) -> None:
        """List some spells one by one."""
        if len(source) == 0:
            return
        ones = torch.ones_like(source)
        self._listed.append(torch.stack((source, length, ended * ones, ones), dim=1))
        if sum(map(len, self._listed[1:])) > len(self._listed[0]):
            self._listed = [merge_spells(self._listed)]
