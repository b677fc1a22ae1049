"""WI_i in Algorithm 4: Whittle indices at the rates that were estimated at the episode's start.

The paper runs value iteration in each episode. Here the indices are exact and are remembered, for
which the estimates are rounded to a grid: a departure that `index_grid=0` undoes.
"""

import math

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP, state_number
from aoitorch.model.slot import can_afford
from aoitorch.model.system import System
from aoitorch.policies.ucrl2.structure import arrival_values
from aoitorch.solvers.arms import Arms
from aoitorch.solvers.whittle.one_state import index_of
from aoitorch.solvers.whittle.table import DISCOUNT, index_tables

CACHE_CELLS = 2**23  # grid points times states, up to which indices are remembered
EAGER_WORK = 10**9  # grid points times states cubed, up to which all are solved at the start
LARGEST_TABLE = 4000  # states, beyond which a point's whole table is never solved
BUSY = 1 / 16  # of a point's states, solved one by one, cost about as much as its whole table
UNSOLVED = -1.0  # no index is negative


class WhittleIndices:
    """Each source's index, with its estimates rounded to multiples of `grid` unless that is 0."""

    def __init__(self, system: System, grid: float) -> None:
        self._system, kinds = system, system.kinds()
        self.steps = steps = grid_steps(grid)
        self.kinds = [(sources, Kind(kind, steps, 1 / len(kinds))) for kind, sources in kinds]

    def look_up(self, lambda_hat: Tensor, q_hat: Tensor, energy: Tensor, age: Tensor) -> Tensor:
        """The float32 index [runs, N]. It is arbitrary where the choice does not hang on it."""
        system, needed = self._system, energy  # an eager kind needs no such mask
        if not all(kind.eager for _, kind in self.kinds):
            ready = can_afford(system, energy)
            needed = ready & (ready.sum(-1, keepdim=True) > system.probes)
        if len(self.kinds) == 1:
            return self.kinds[0][1].look_up(lambda_hat, q_hat, energy, age, needed)
        index = torch.empty_like(energy, dtype=torch.float32)
        for sources, kind in self.kinds:
            own = (x[:, sources] for x in (lambda_hat, q_hat, energy, age, needed))
            index[:, sources] = kind.look_up(*own)
        return index


def grid_steps(grid: float) -> int:
    """The grid's steps in one unit, or 0 for no grid."""
    return round(1 / grid) if grid else 0


def solved_at_once(system: System, steps: int, share: float = 1) -> bool:
    """Whether it is cheap to solve every state at every point of the grid."""
    points = math.prod(_sides(system, steps)) if steps else math.inf
    return points * max(100, math.prod(system.grid)) ** 3 <= EAGER_WORK * share


def _sides(system: System, steps: int) -> list[int]:
    return [(len(arrival_values(system)) - 1) * steps + 1, *[steps + 1] * (system.m - 1)]


class Kind:
    """The indices of one kind of source: a group that differs only in its rates.

    A point is lambda-hat, then q-hat summed from the best state on, all in steps of the grid.
    Rounding those running sums keeps q a distribution. If the grid is small enough, a table
    remembers the index of each state at each point. It is filled as states are met, or all at once
    if that is cheap.
    """

    def __init__(self, system: System, steps: int, share: float) -> None:
        self.system, self._mdp, self._steps = system, SourceMDP.of(system), steps
        self._p, self._order = system.p.sort(descending=True, stable=True)
        arrivals, states = arrival_values(system), math.prod(system.grid)
        # Any inflow that pays for every slot gives the same indices.
        self.least, self.plenty = arrivals[0], min(arrivals[-1], system.attempt_energy)
        self._sides = sides = _sides(system, steps)
        points = math.prod(sides) if steps else math.inf
        self.eager = solved_at_once(system, steps, share)
        self.table = None
        if points * states <= CACHE_CELLS * share:
            self.table = system.p.new_full(
                (int(points), *system.grid), UNSOLVED, dtype=torch.float32
            )
            self._strides = system.p.new_tensor(
                [math.prod(sides[n + 1 :]) for n in range(system.m)]
            )
        if self.eager and self.table is not None:
            every = self._points(torch.arange(len(self.table), device=system.device))
            valid = (every[:, 2:] >= every[:, 1:-1]).all(1)
            self.table[valid] = index_tables(self._arms(every[valid])).index.float()

    def look_up(
        self, lambda_hat: Tensor, q_hat: Tensor, energy: Tensor, age: Tensor, needed: Tensor
    ) -> Tensor:
        if self.system.arrival_range != (0, 1):
            lambda_hat = lambda_hat.clamp(self.least, self.plenty) - self.least
        sums = q_hat.index_select(-1, self._order[:-1]).cumsum(-1)
        point = torch.cat((lambda_hat, sums), dim=-1)
        point = (point * self._steps).round() if self._steps else point
        if self.table is None:
            state = state_number(self.system, energy, age)
            index = torch.zeros_like(energy, dtype=torch.float32)
            index[needed] = self._solve(point[needed], state[needed])
            return index
        at = (point @ self._strides).long(), energy, age - 1
        if not self.eager and (missing := needed & (self.table[at] == UNSOLVED)).any():
            state = state_number(self.system, energy[missing], age[missing])
            self.table[*(each[missing] for each in at)] = self._solve(point[missing], state)
            self._complete_busy_points(at[0][missing].unique())
        return self.table[at]

    def _complete_busy_points(self, rows: Tensor) -> None:
        """Solve the whole table at those of these points whose states are asked for often."""
        assert self.table is not None
        tables = self.table[rows].flatten(1)  # nobody asks for state 0, which has no energy
        busy = ((tables != UNSOLVED).sum(1) > BUSY * tables.shape[1]) & (tables[:, 0] == UNSOLVED)
        if tables.shape[1] <= LARGEST_TABLE and len(rows := rows[busy]):
            whole = index_tables(self._arms(self._points(rows)))
            # The two methods can differ in an ambiguous state, and no run may hang on its batch.
            self.table[rows] = torch.where(whole.ambiguous, self.table[rows], whole.index.float())

    def _points(self, rows: Tensor) -> Tensor:
        return torch.stack(torch.unravel_index(rows, self._sides), dim=1).double()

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
        q_hat = rates[:, 1:].clamp(max=1).diff(prepend=zero, append=zero + 1)
        lambda_hat, success = rates[:, 0] + self.least, self._p.expand_as(q_hat)
        return Arms(self.system, self._mdp, lambda_hat, q_hat, success, DISCOUNT)
