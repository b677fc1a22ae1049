"""WI_i in Algorithm 4: Whittle indices at the rates that were estimated at the episode's start."""

import math

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP, state_number
from aoitorch.model.slot import can_afford
from aoitorch.model.system import System
from aoitorch.policies.ucrl2.structure import arrival_values
from aoitorch.solvers.arms import Arms
from aoitorch.solvers.state_index import index_of
from aoitorch.solvers.whittle import DISCOUNT, index_tables

CACHE_CELLS = 2**23  # grid points times states, up to which indices are remembered
EAGER_WORK = 10**9  # grid points times states cubed, up to which all are solved at the start
UNSOLVED = -1.0  # no index is negative


class WhittleIndices:
    """Each source's index, with its estimates rounded to multiples of `grid` unless that is 0."""

    def __init__(self, system: System, grid: float) -> None:
        self._system, kinds = system, system.kinds()
        steps = round(1 / grid) if grid else 0
        self._kinds = [(sources, _Kind(kind, steps, 1 / len(kinds))) for kind, sources in kinds]

    def look_up(self, inflow: Tensor, channel: Tensor, energy: Tensor, age: Tensor) -> Tensor:
        """The float32 index [runs, N]. It is arbitrary where the choice does not hang on it."""
        system, needed = self._system, energy  # an eager kind needs no such mask
        if not all(kind.eager for _, kind in self._kinds):
            ready = can_afford(system, energy)
            needed = ready & (ready.sum(-1, keepdim=True) > system.probes)
        if len(self._kinds) == 1:
            return self._kinds[0][1].look_up(inflow, channel, energy, age, needed)
        index = torch.empty_like(energy, dtype=torch.float32)
        for sources, kind in self._kinds:
            own = (x[:, sources] for x in (inflow, channel, energy, age, needed))
            index[:, sources] = kind.look_up(*own)
        return index


class _Kind:
    """The indices of sources that differ only in their rates.

    A point is the inflow, then q summed from the best state on, all in steps of the grid. Rounding
    those running sums keeps q a distribution. If the grid is small enough, a table remembers the
    index of each state at each point. It is filled as states are met, or all at once if cheap.
    """

    def __init__(self, system: System, steps: int, share: float) -> None:
        self._system, self._mdp, self._steps = system, SourceMDP.of(system), steps
        self._p, self._order = system.p.sort(descending=True, stable=True)
        arrivals, states = arrival_values(system), math.prod(system.grid)
        self._least, self._most = arrivals[0], arrivals[-1]
        sides = [(len(arrivals) - 1) * steps + 1, *[steps + 1] * (system.m - 1)]
        points = math.prod(sides) if steps else math.inf
        self.eager = points * max(100, states) ** 3 <= EAGER_WORK * share
        self._table = None
        if points * states <= CACHE_CELLS * share:
            self._table = system.p.new_full(
                (int(points), *system.grid), UNSOLVED, dtype=torch.float32
            )
            self._strides = system.p.new_tensor(
                [math.prod(sides[n + 1 :]) for n in range(system.m)]
            )
        if self.eager and self._table is not None:
            axes = [torch.arange(side, dtype=torch.float64, device=system.device) for side in sides]
            every = torch.cartesian_prod(*axes).view(-1, system.m)
            valid = (every[:, 2:] >= every[:, 1:-1]).all(1)
            self._table[valid] = index_tables(self._arms(every[valid])).index.float()

    def look_up(
        self, inflow: Tensor, channel: Tensor, energy: Tensor, age: Tensor, needed: Tensor
    ) -> Tensor:
        if (self._least, self._most) != (0, 1):
            inflow = inflow.clamp(self._least, self._most) - self._least
        sums = channel.index_select(-1, self._order[:-1]).cumsum(-1)
        point = torch.cat((inflow, sums), dim=-1)
        point = point.mul_(self._steps).round_() if self._steps else point
        if self._table is None:
            state = state_number(self._system, energy, age)
            index = torch.zeros_like(energy, dtype=torch.float32)
            index[needed] = self._solve(point[needed], state[needed])
            return index
        at = (point @ self._strides).long(), energy, age - 1
        if not self.eager and (missing := needed & (self._table[at] == UNSOLVED)).any():
            state = state_number(self._system, energy[missing], age[missing])
            self._table[*(each[missing] for each in at)] = self._solve(point[missing], state)
        return self._table[at]

    def _solve(self, point: Tensor, state: Tensor) -> Tensor:
        """The index [n] of each of these states, each distinct one solved once."""
        asked, position = torch.cat((point, state[:, None]), dim=1).unique(
            dim=0, return_inverse=True
        )
        if len(asked) == 0:
            return point[:, 0].float()
        return index_of(self._arms(asked[:, :-1]), asked[:, -1].long()).float()[position]

    def _arms(self, point: Tensor) -> Arms:
        rates, zero = point / (self._steps or 1), torch.zeros_like(point[:, :1])
        channel = rates[:, 1:].clamp(max=1).diff(prepend=zero, append=zero + 1)
        inflow, success = rates[:, 0] + self._least, self._p.expand_as(channel)
        return Arms(self._system, self._mdp, inflow, channel, success, DISCOUNT)
