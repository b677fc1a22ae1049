"""`evaluate`: the entry point from Python."""

from collections.abc import Callable
from pathlib import Path

import torch

from aoitorch.catalog.algorithms import as_policy
from aoitorch.catalog.imports import imports_of
from aoitorch.model.scenario import Scenario, as_scenario
from aoitorch.policies.base import Policy
from aoitorch.simulation.result import Result
from aoitorch.simulation.rollout import rollout
from aoitorch.support import checks


def evaluate(
    policy: str | Path | Policy,
    scenario: Scenario,
    runs: int = 10,
    seed: int = 0,
    device: str | torch.device = "cpu",
    first_run: int = 0,
    progress: Callable[[int], object] | None = None,
    record: bool = False,
) -> Result:
    """Simulate `policy` on sample paths first_run..first_run+runs-1 of `seed`.

    Args:
        policy: an algorithm's name, its YAML file, or a `Policy`.
        scenario: from `make_scenario`, or a `Scenario` of your own rates.
        runs: how many independent sample paths are played.
        seed: selects the sample paths, which are the same for every policy.
        device: any torch device, or `auto`.
        first_run: the number of the first sample path.
        progress: called with the number of run-slots just finished, of runs * T in all.
        record: whether to keep every slot's outcome, as `result.trajectory`.
    """
    policy, scenario = as_policy(policy), as_scenario(scenario)
    paths = runs, seed, first_run
    with imports_of(policy):
        return rollout(policy, scenario, *paths, checks.device(device), progress, record)
