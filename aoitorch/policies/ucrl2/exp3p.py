"""EXP3.P, the adversarial bandit with which BORL picks its window."""

import math

import torch
from torch import Tensor

from aoitorch.support.state import Stateful


class Exp3P(Stateful):
    """One bandit for each run, with the parameters of the paper's BORL."""

    saved = ("gains",)

    def __init__(self, runs: int, arms: int, rounds: int, device: torch.device) -> None:
        self.beta = math.sqrt(math.log(arms) / (arms * rounds))
        self.alpha = 0.95 * self.beta
        self.gamma = min(1.0, 1.05 * arms * self.beta)
        self.gains = torch.zeros(runs, arms, dtype=torch.float64, device=device)

    @property
    def chances(self) -> Tensor:
        """chi, [runs, arms]."""
        exploit = (self.alpha * self.gains).softmax(-1)
        return (1 - self.gamma) * exploit + self.gamma / self.gains.shape[1]

    def draw(self, uniform: Tensor) -> Tensor:
        """An arm [runs] for each of the random numbers [runs, 1]."""
        return (uniform >= self.chances.cumsum(-1)[:, :-1]).sum(-1)

    def reward(self, arm: Tensor, gain: Tensor) -> None:
        """Credit the drawn `arm` [runs] with a `gain` [runs] in 0..1."""
        earned = torch.zeros_like(self.gains).scatter_(1, arm[:, None], gain[:, None])
        self.gains += (self.beta + earned) / self.chances
