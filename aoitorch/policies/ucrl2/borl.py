"""Algorithm 3, BORL: a bandit picks the learner's window for each block of slots."""

import math

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.policies.base import Context
from aoitorch.policies.ucrl2.pairs import StateActions
from aoitorch.policies.ucrl2.sw_ucrl2 import SlidingWindowUCRL2
from aoitorch.support.state import Stateful


def block_length(sets: StateActions, T: int) -> int:
    """L in (10): floor(3 (B / K_max)^(2/3) A^(1/2) T^(1/2)), with the greatest B and K_max."""
    levels, K_max = sets.system.grid
    return max(1, math.floor(3 * ((levels - 1) / K_max) ** (2 / 3) * math.sqrt(sets.A * T)))


def candidate_windows(L: int) -> list[int]:
    """Q in (10): floor(L^(l / Delta_W)) for l = 0..Delta_W.

    Delta_W is floor(ln L), at least 1. The paper's floor(L) would make gamma no probability.
    """
    Delta_W = max(1, math.floor(math.log(L)))
    return [math.floor(L ** (arm / Delta_W) + 1e-9) for arm in range(Delta_W + 1)]


class Exp3P(Stateful):
    """EXP3.P: one adversarial bandit for each run, with Delta = `arms` and ceil(T / L) `steps`."""

    saved = ("gains",)

    def __init__(self, runs: int, arms: int, steps: int, device: torch.device) -> None:
        self.beta = math.sqrt(math.log(arms) / (arms * steps))  # (11)
        self.alpha = 0.95 * self.beta
        self.gamma = min(1.0, 1.05 * arms * self.beta)  # capped, as it is a probability
        self.gains = torch.zeros(runs, arms, dtype=torch.float64, device=device)  # g

    @property
    def chances(self) -> Tensor:
        """chi in (12), [runs, arms]."""
        exploit = (self.alpha * self.gains).softmax(-1)
        return (1 - self.gamma) * exploit + self.gamma / self.gains.shape[1]

    def draw(self, uniform: Tensor) -> Tensor:
        """An arm [runs] for each of the random numbers [runs, 1]."""
        return (uniform >= self.chances.cumsum(-1)[:, :-1]).sum(-1)

    def reward(self, arm: Tensor, gain: Tensor) -> None:
        """(13), for a `gain` [runs] in 0..1. As in EXP3.P itself, beta is not scaled."""
        earned = torch.zeros_like(self.gains).scatter_(1, arm[:, None], gain[:, None])
        self.gains += (self.beta + earned) / self.chances


class BORL(Stateful):
    """The loop over blocks, around a `learner` whose longest window is the block length L.

    Block theta ends at min(theta L, T), where the paper misprints max. Its cost is the weighted
    mean over the sources.
    """

    saved = ("bandit", "arm", "cost")

    def __init__(self, learner: SlidingWindowUCRL2, context: Context, L: int, T: int) -> None:
        system = self._system = context.system
        self._learner, self._random, self.L = learner, context.random, L
        # The steps "Initialize" and "Set g".
        self.Q = system.B.new_tensor(candidate_windows(L))
        self.bandit = Exp3P(context.runs, len(self.Q), math.ceil(T / L), system.device)
        self.cost = system.p.new_zeros(context.runs, system.N)  # C-tilde, in this block so far
        self.start_block(0)

    def start_block(self, blocks_done: int) -> None:
        """Select l by chi, set W from it, and run SW-UCRL2 afresh with that window."""
        self.arm = self.bandit.draw(self._random.uniform(blocks_done, 1))
        self._learner.restart(self.Q[self.arm])
        self.cost.zero_()

    def update(self, outcome: Outcome) -> None:
        """Add up the block's cost, and at its end update g and go on to the next block."""
        self.cost += outcome.cost
        blocks_done, into_block = divmod(outcome.slot, self.L)
        if into_block == 0:
            cost, worst = (self.cost * self._system.weights).sum(-1), self._system.worst_cost.max()
            # The paper feeds the cost itself, which would seek the worst window.
            self.bandit.reward(self.arm, 1 - cost / (self.L * worst).clamp(min=1e-300))
            self.start_block(blocks_done)
