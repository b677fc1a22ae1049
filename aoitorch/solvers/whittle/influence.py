"""How a policy's values respond to a cost in each state, kept up to date as the policy changes."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.solvers.arms import Arms

DELAY = 32  # rank-one updates that are collected and applied as one matrix product


class Influence:
    """How each post-decision value changes with a unit of cost in each state that can send.

    It is [n, S, ready], and is kept as a base and a few pending updates.
    """

    def __init__(self, base: Tensor, delay: int = DELAY) -> None:
        n, states, ready = base.shape
        self._base, self._rows, self._held = base, base.flatten(0, 1), 0
        self._first = states * torch.arange(n, device=base.device)[:, None, None]
        self._left, self._right = base.new_empty(n, delay, ready), base.new_empty(n, delay, states)
        self._pending = [(self._left[:, :k], self._right[:, :k]) for k in range(delay)]
        self._free = list(zip(self._left.split(1, 1), self._right.split(1, 1), strict=True))

    def of(self, state: Tensor) -> Tensor:
        """The influence of one `state` [n, 1, 1] on every cell: [n, 1, S]."""
        left, right = self._pending[self._held]
        column = pick(self._base, state).view(len(state), 1, -1)
        return column.baddbmm_(pick(left, state).mT, right)

    def row(self, cell: Tensor) -> Tensor:
        """The influence of every state on one `cell` [n, 1, 1]: [n, 1, ready]."""
        left, right = self._pending[self._held]
        total = torch.embedding(self._rows, self._first + cell).squeeze(1)
        return total.baddbmm_(pick(right, cell).mT, left)

    def on(self, cells: Tensor, weights: Tensor) -> Tensor:
        """The `row`s of some `cells`, summed with `weights`: both [n, 1, moves]."""
        left, right = self._pending[self._held]
        total = weights.bmm(torch.embedding(self._rows, self._first + cells).squeeze(1))
        return total.baddbmm_(weights.bmm(pick(right, cells).mT), left)

    def add(self, left: Tensor, right: Tensor) -> None:
        """Add the outer product of [n, 1, ready] and [n, 1, S]."""
        for place, vector in zip(self._free[self._held], (left, right), strict=True):
            place.copy_(vector)
        self._held = (self._held + 1) % len(self._free)
        if self._held == 0:
            self._base.baddbmm_(self._right.mT, self._left)


def pick(matrices: Tensor, columns: Tensor) -> Tensor:
    """[n, rows, c], from [n, rows, :] and `columns` [n, 1, c]."""
    return matrices.gather(2, columns.expand(-1, matrices.shape[1], -1))


def idle_influence(arms: Arms) -> Tensor:
    """The influence before any state is probed, up to a constant for each state.

    The age just climbs, so a cost at age K reaches a younger age through a power of the
    battery's kernel. Only a cost at the cap recurs.
    """
    n, (rows, K), kernel = len(arms), arms.mdp.grid, arms.kernel
    eye = torch.eye(rows, dtype=torch.float64, device=kernel.device)
    once = eye[:, arms.system.attempt_energy :]
    equations = torch.cat((torch.ones_like(kernel[..., :1]), (eye - kernel)[..., 1:]), dim=2)
    gain, values = torch.linalg.solve(equations, once.expand(n, -1, -1)).split([1, rows - 1], 1)
    capped, base = pad(values, (0, 0, 1, 0)), kernel.new_zeros(n, rows, K, once.shape[1], K)
    for wait in range(K):
        once, capped = kernel @ once, kernel @ capped
        base.diagonal(wait, 2, 4).copy_(once[..., None])
        base[:, :, K - 1 - wait, :, -1] = capped
        capped = capped - gain
    return base.view(n, rows * K, -1)
