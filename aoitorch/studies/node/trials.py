"""The stale share of many stores at once: by simulation, or exactly for the optimum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.policies import Optimal, Policy
from aoitorch.simulation.loop import play, reset_policy
from aoitorch.simulation.rollout import runs_at_once, seeded_torch
from aoitorch.solvers.horizon.decoupled import Decoupled
from aoitorch.solvers.horizon.induction import WORKING_COPIES
from aoitorch.solvers.plain.induction import first_values
from aoitorch.studies.node.copies import Copies
from aoitorch.studies.node.problem import Problem
from aoitorch.support import memory

MARGIN = 2  # standard errors by which a simulated share must be within the requirement
TRANSITION_ROWS = 2**17  # store levels times slots whose transitions are in memory at a time
TICK = 256  # slots between two reports of progress

Progress: TypeAlias = Callable[[Sequence[int], int], None]  # a pass's stores, and its slots done


def silent(stores: Sequence[int], done: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Outages:
    """The worst month and the longest outage of a simulation."""

    worst_month: str
    worst_month_share: float
    longest_minutes: float  # without a delivery, in any run


@dataclass(frozen=True)
class Trial:
    """The stale share that was found for one size of store."""

    store: int  # packets
    stale_share: float
    stderr: float | None = None  # None if it is exact, or from one run
    outages: Outages | None = None
    period: int | None = None  # of `periodic`

    @property
    def at_most(self) -> float:
        """The stale share, with a margin for sampling error."""
        return self.stale_share + MARGIN * (self.stderr or 0)


@dataclass(frozen=True)
class Bench:
    """Measures stale shares. Each call is one pass over the slots, and reports to `progress`."""

    problem: Problem
    runs: int
    seed: int
    device: torch.device
    progress: Progress = silent

    def solve(self, stores: Sequence[int], mains_power: bool = False) -> list[Trial]:
        """The least expected stale share of any scheduler, by backward induction."""
        scenario = self.problem.side_by_side(stores, mains_power)
        size, advice = 8 * WORKING_COPIES * Decoupled.size(scenario), "drop it from size.algos"
        memory.require(size, "the optimum", advice, self.device)
        T, length = scenario.T, min(TICK, 1 + TRANSITION_ROWS // (len(stores) * max(stores)))
        self.progress(stores, 0)
        with torch.inference_mode():
            space = Decoupled(scenario, self.device)
            values = first_values(space, T, None, length, partial(self.progress, stores))
            shares = (space.start() * values).sum((0, 1, 3)) * len(stores) / T  # undo the weights
        return list(map(Trial, stores, shares.clamp(0, 1).tolist()))

    def simulate(self, policy: Policy, stores: Sequence[int]) -> list[Trial]:
        """Each store is a source of `policy`, and all share the node's sample paths."""
        scenario = self.problem.side_by_side(stores)
        size = runs_at_once(policy, scenario, self.runs, self.device)
        parts = torch.arange(self.runs, device=self.device).split(size)
        with seeded_torch(self.seed, parts[0]), torch.inference_mode(policy.inference):
            played = [self._play(policy, scenario, run_ids) for run_ids in parts]
        stale, longest = (torch.cat(each, dim=-2).cpu() for each in zip(*played, strict=True))
        return [self._trial(store, stale[..., n], longest[:, n]) for n, store in enumerate(stores)]

    def _play(self, policy: Policy, scenario: Scenario, run_ids: Tensor) -> tuple[Tensor, Tensor]:
        """The stale slots of each month [months, runs, N], and the longest waits [runs, N]."""
        stores = scenario.system.B.tolist()
        self.progress(stores, 0)
        reset_policy(policy, scenario, self.seed, run_ids)
        exact = isinstance(policy, Optimal)  # it counts on the slot in which each unit arrives
        simulator = Copies(scenario, self.problem.scenario, self.seed, run_ids, whole_packets=exact)
        waited, longest = torch.zeros_like(simulator.age), torch.zeros_like(simulator.age)
        stale = waited.new_zeros(len(self.problem.months), *waited.shape, dtype=torch.float64)
        for month, total in zip(self.problem.months, stale, strict=True):
            for outcome in play(policy, simulator, month.slots.stop):
                total.add_(outcome.cost)
                longest.clamp_(min=waited.add_(1).masked_fill_(outcome.delivered, 0))
                if outcome.slot % TICK == 0:
                    self.progress(stores, outcome.slot)
        return stale, longest

    def _trial(self, store: int, stale: Tensor, longest: Tensor) -> Trial:
        problem, shares = self.problem, stale.sum(0) / self.problem.scenario.T
        stderr = float(shares.std()) / math.sqrt(self.runs) if self.runs > 1 else None
        by_month = {
            month.name: total / len(month.slots)
            for month, total in zip(problem.months, stale.mean(1).tolist(), strict=True)
        }
        worst = max(by_month, key=by_month.__getitem__)
        outages = Outages(worst, by_month[worst], int(longest.max()) * problem.slot_minutes)
        return Trial(store, float(shares.mean()), stderr, outages)
