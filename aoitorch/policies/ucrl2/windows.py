"""Window rules: how many past slots a learner trusts."""

import math

import torch
from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.policies.base import Context
from aoitorch.policies.ucrl2.episodes import Space
from aoitorch.policies.ucrl2.exp3p import Exp3P
from aoitorch.support.state import Stateful


def budget_window(space: Space, T: int, budgets: Tensor) -> int:
    """W = floor(max_i 4 S_i^(2/3) A^(1/2) T^(1/2) (V_lambda_i + V_q_i)^(-1/2)), within 1..T."""
    lengths = 4 * space.states.double() ** (2 / 3) * (space.actions * T / budgets).sqrt()
    return int(lengths.max().clamp(1, T))


def block_length(space: Space, T: int) -> int:
    """L = floor(3 (B / K_max)^(2/3) A^(1/2) T^(1/2)), with the greatest B and K_max; at least 1."""
    rows, K_max = space.system.grid
    return max(1, math.floor(3 * ((rows - 1) / K_max) ** (2 / 3) * math.sqrt(space.actions * T)))


def candidate_windows(block: int) -> list[int]:
    """floor(L^(l / Delta_W)) for l = 0..Delta_W, with Delta_W = floor(ln L), at least 1."""
    steps = max(1, math.floor(math.log(block)))
    return [math.floor(block ** (step / steps) + 1e-9) for step in range(steps + 1)]


class FixedWindow(Stateful):
    """One window for all runs and slots."""

    def __init__(self, context: Context, length: int) -> None:
        self.longest = length
        self.length = torch.full_like(context.run_ids, length)  # [runs]

    def update(self, outcome: Outcome) -> bool:
        """Whether the learner must restart after this slot."""
        return False


class BanditWindow(Stateful):
    """BORL: EXP3.P picks each run's window for each block of slots."""

    saved = ("bandit", "length", "_arm", "_cost")

    def __init__(self, context: Context, space: Space, T: int) -> None:
        system = self._system = context.system
        self.longest, self._random = block_length(space, T), context.random
        self._windows = system.B.new_tensor(candidate_windows(self.longest))
        blocks = math.ceil(T / self.longest)
        self.bandit = Exp3P(context.runs, len(self._windows), blocks, system.device)
        self._cost = system.B.new_zeros(context.runs, system.N)
        self._draw(block=0)

    def update(self, outcome: Outcome) -> bool:
        """Whether the learner must restart after this slot."""
        self._cost += outcome.cost
        block, into = divmod(outcome.slot, self.longest)
        if into:
            return False
        cost = (self._cost * self._system.weights).sum(-1)
        self.bandit.reward(self._arm, 1 - cost / (self.longest * self._system.grid[1]))
        self._cost.zero_()
        self._draw(block)
        return True

    def _draw(self, block: int) -> None:
        self._arm = self.bandit.draw(self._random.uniform(block, 1))
        self.length = self._windows[self._arm]  # [runs]
