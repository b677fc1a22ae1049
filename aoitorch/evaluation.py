"""`evaluate`: the entry point from Python."""

from collections.abc import Callable
from pathlib import Path

import torch

from aoitorch import checks
from aoitorch.catalog import make_policy
from aoitorch.policies.base import Policy
from aoitorch.scenario import Scenario
from aoitorch.simulation.result import Result
from aoitorch.simulation.rollout import rollout


def evaluate(
    policy: str | Path | Policy,
    scenario: Scenario,
    runs: int = 10,
    seed: int = 0,
    device: str | torch.device = "cpu",
    first_run: int = 0,
    progress: Callable[[int], object] | None = None,
) -> Result:
    """Simulate `policy` on sample paths first_run..first_run+runs-1 of `seed`.

    Args:
        policy: an algorithm's name, its YAML file, or a `Policy`.
        progress: called with the number of run-slots just finished, of runs * T in all.
    """
    if isinstance(policy, str | Path):
        policy = make_policy(policy)
    if not isinstance(policy, Policy):
        raise checks.refuse("policy", policy, "an algorithm's name or an instance of Policy")
    if not isinstance(scenario, Scenario):
        raise checks.refuse("scenario", scenario, "a Scenario, such as make_scenario('paper')")
    return rollout(policy, scenario, runs, seed, first_run, checks.device(device), progress)
