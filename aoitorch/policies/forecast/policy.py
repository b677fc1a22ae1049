"""Forecast each source's energy and channel, plan on that, and auction the probes."""

import math

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy
from aoitorch.policies.forecast import cycles, plan
from aoitorch.policies.forecast.forecaster import Forecaster
from aoitorch.policies.forecast.plan import STEP, Plan, Price
from aoitorch.policies.ranking import top_sources
from aoitorch.support import checks
from aoitorch.support.state import Stateful

PRICE_MEMORY = 100  # slots
CURIOSITY = 100  # fair turns at a probe, after which a look at a channel counts 1 / e


class Forecast(Policy):
    """It is told nothing about the rates, and needs no horizon.

    Args:
        history: the slots in which it looks for a cycle; at least a few cycles' worth.
    """

    inference = True
    saved = ("_harvest", "_channel", "_plan", "_auction", "_q")

    def __init__(self, history: int = 8192) -> None:
        self.history = checks.integer("history", history, low=64, high=2**20)

    def memory(self, system: System) -> int:
        rows, K_max = system.grid
        longest = plan.CLOSING * min(plan.LONGEST_ROUND, rows * K_max)
        forecasts = 8 * self.history + (2 + system.m) * 8 * (cycles.BINS + 5 * longest)
        return system.N * (forecasts + 4 * (plan.KEPT + 12) * rows * K_max)

    def reset(self, context: Context) -> None:
        super().reset(context)
        system, self._runs = self.system, context.runs
        self._p, n = system.p.float(), context.runs * system.N
        self._harvest = Forecaster(n, system.p.new_tensor([0, 1]), self.history)
        self._channel = Forecaster(n, system.p, self.history)
        self._plan = Plan(system, context.runs)
        self._auction = Auction(system, context.runs) if system.contested else None
        self._look_ahead()

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        done = self._harvest.slots
        options = self._plan.choices(done, energy, age)
        # What sending saves in each channel state: [m, runs, N], 0 where there is no energy.
        self._saving = options.saving(self._p[:, None, None]).relu_()
        if self.system.always_probed:
            return top_sources(self.system, energy, age)
        worth, at_best = (self._saving * self._q[done % STEP]).sum(0), self._saving.amax(0)
        if options.probe_price is not None:
            worth, at_best = worth - options.probe_price, at_best - options.probe_price
        if not self._auction:
            return top_sources(self.system, energy, age, among=worth > 0)
        return self._auction.sell(energy, age, worth.relu(), at_best)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        pays = self._saving.gather(0, channel.relu()[None])[0] > 0
        return pays & self.can_send(energy, channel)

    def update(self, outcome: Outcome) -> None:
        self._harvest.record(outcome.arrival.flatten() > 0)
        self._channel.record(outcome.channel.flatten())
        if self._harvest.slots % STEP == 0:
            self._harvest.learn(STEP)
            self._channel.learn(STEP)
            self._look_ahead()

    def metrics(self) -> dict[str, Tensor]:
        trust = self._harvest.trust.view(self._runs, -1).mean(1)
        price = {"price": self._auction.moments[0].mean(1)} if self._auction else {}
        return {"trust_in_cycle": trust} | price

    def _look_ahead(self) -> None:
        q = self._channel.predict(STEP).permute(1, 2, 0).float().contiguous()
        self._q = q.unflatten(2, (self._runs, -1))  # [STEP, m, runs, N]
        price = self._auction.price() if self._auction else None
        self._plan.revise(self._harvest, self._channel, price)


class Auction(Stateful):
    """The probes go to the highest bids, and each source learns the bid that it has to beat."""

    saved = ("moments", "_looks", "_slots")

    def __init__(self, system: System, runs: int) -> None:
        self._system, self._slots = system, 0
        self.moments = system.p.new_zeros(2, runs, system.N, dtype=torch.float32)  # of the price
        self._looks = torch.zeros_like(self.moments[0])  # recent probes
        self._kept = math.exp(-system.probes / (CURIOSITY * system.N))

    def sell(self, energy: Tensor, age: Tensor, worth: Tensor, at_best: Tensor) -> Tensor:
        """Whom to probe, given what a probe is worth by the forecast and on the best channel.

        A bid moves to the second as the last probes grow old, so no link is written off for good.
        """
        bid = worth + (at_best - worth) / (1 + self._looks)
        probed = top_sources(self._system, energy, age, bid, bid > 0 if self._system.E_p else None)
        self._looks.mul_(self._kept).add_(probed)
        top = worth.topk(self._system.probes + 1).values
        last_in, first_out = top[:, -2:-1], top[:, -1:]
        price = torch.where(worth >= last_in, first_out, last_in)
        self._slots += 1
        self.moments.lerp_(torch.stack((price, price * price)), 1 / min(self._slots, PRICE_MEMORY))
        return probed

    def price(self) -> Price:
        """A uniform distribution with the recent mean and, where that fits above 0, variance."""
        mean, square = self.moments.flatten(1)
        half = (3 * (square - mean * mean)).relu().sqrt().minimum(mean)
        return Price(mean - half, 2 * half)
