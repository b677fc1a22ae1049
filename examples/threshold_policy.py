"""Your own policy in one file: `python evaluate.py algo=examples/threshold_policy.yaml env.N=3`."""

from torch import Tensor

from aoitorch import Context, Outcome, Policy, choose


class ThresholdPolicy(Policy):
    """Probe where a packet would help most, and be pickier about the channel as energy runs low.

    Every tensor is [runs, N]: all runs and sources are handled at once.
    """

    saved = ("quality",)  # what changes as it runs, so that a Scheduler can save it

    def __init__(self, patience: float = 4.0, forgetting: float = 0.02) -> None:
        self.patience, self.forgetting = patience, forgetting

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.quality = self.system.p.mean().repeat(context.runs, self.system.N)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        wait = self.uncapped(age)  # which goes on rising past K_max, so that no source starves
        return choose(self.system, energy, age, self.system.weights * wait * self.quality)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        worthwhile = age * self.system.p[channel] * energy >= self.patience
        return worthwhile & self.can_send(energy, channel)

    def update(self, outcome: Outcome) -> None:
        surprise = self.system.p[outcome.channel] - self.quality
        self.quality += self.forgetting * surprise * outcome.probed
