"""The best value of a rule's only setting, found on sample paths that are never scored."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.policies import AgeIndex, MaxWeight, Periodic, Policy
from aoitorch.simulation.loop import play, reset_policy
from aoitorch.simulation.simulator import Simulator
from aoitorch.support.streams import Stream

PATHS = 16  # for each candidate


@dataclass(frozen=True)
class TunedParameter:
    """A setting and its candidates. The rule's `reset` must make a tensor of that attribute."""

    setting: str
    candidates: Sequence[float]

    def with_value(self, policy: Policy, value: object) -> Policy:
        """A copy of `policy` with this value."""
        changed = copy.copy(policy)
        setattr(changed, self.setting, value)
        return changed

    def costs(self, policy: Policy, scenario: Scenario, device: torch.device) -> Tensor:
        """Each candidate's mean cumulative cost. All play side by side, on the same paths."""
        run_ids = torch.arange(PATHS, device=device).repeat(len(self.candidates))
        rule = self.with_value(policy, [[value] for value in self.candidates for _ in range(PATHS)])
        with torch.inference_mode():
            reset_policy(rule, scenario, 0, run_ids)
            simulator = Simulator(scenario, Stream(0, "tuning", run_ids), run_ids)
            total = rule.system.p.new_zeros(len(run_ids), scenario.N)
            for outcome in play(rule, simulator, scenario.T):
                total += outcome.cost
            return (total @ rule.system.weights).view(-1, PATHS).mean(1)


TUNED_PARAMETERS: dict[type[Policy], TunedParameter] = {
    Periodic: TunedParameter("period", (*range(1, 11), 12, 14, 16, 20, 24, 32, 48)),
    AgeIndex: TunedParameter("memory_slots", (30, 100, 300, 1000, 3000, 10_000)),
    MaxWeight: TunedParameter(
        "V", [round(v * 10**k, 2) for k in range(-1, 3) for v in (1, 1.5, 2, 3, 5, 7)]
    ),
}
