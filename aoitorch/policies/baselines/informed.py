"""Schedulers that are told the true rates, as yardsticks for the learners."""

import torch
from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy, Told
from aoitorch.policies.ranking import foremost
from aoitorch.solvers import horizon
from aoitorch.solvers.arms import policy_bytes
from aoitorch.solvers.relaxed import solve_relaxed


class _Informed(Policy):
    inference = True

    @property
    def told(self) -> Told:
        return "rates"

    @staticmethod
    def _rates_of(context: Context) -> Scenario:
        if context.scenario is None:
            raise ValueError("this algorithm must be told the true rates, as a Scenario")
        return context.scenario


class WITS3(_Informed):
    """Whittle probing and a threshold on the channel, for each source's mean rates."""

    def memory(self, system: System) -> int:
        rows, K_max = system.grid
        tables = system.N * rows * K_max * (32 + 2 * system.m)
        return tables + policy_bytes(rows - 1, K_max, system.m)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._tables = solve_relaxed(self._rates_of(context), context.system.device)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        index = self._tables.index[self.system.sources, energy, age - 1]
        return foremost(self.system, energy, age, index.float() * self.system.weights)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        send = self._tables.send[self.system.sources, energy, age - 1, channel]
        return send & self.can_send(energy, channel)


class Optimal(_Informed):
    """The exact optimum for a scheduler that knows every future rate."""

    saved = ("_done",)

    def check(self, system: System) -> None:
        kept = 2 * horizon.stride(system.T or 1) + horizon.MAX_PERIOD
        horizon.require_exact(system, "use algo=wits3", horizon.WORKING_COPIES + kept)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._scenario, self._done = self._rates_of(context), 0
        self._induction = horizon.Induction(self._scenario, playable=True)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        solved = self._scenario.system
        options = self._induction.choices(
            self._done, energy.to(solved.device), age.to(solved.device)
        )
        saving = torch.stack([options.saving(p) for p in solved.p], dim=-1).relu_()
        _, channel = self._scenario.rates(self._done, self._done + 1)
        self._saving = saving.to(self.system.device)
        return foremost(self.system, energy, age, (saving * channel).sum(-1).to(self.system.device))

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        saving = self._saving.gather(2, channel.relu()[..., None])[..., 0]
        return (saving > 0) & self.can_send(energy, channel)

    def update(self, outcome: Outcome) -> None:
        self._done = outcome.slot
