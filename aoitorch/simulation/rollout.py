"""Many runs of one policy on one scenario, in as many parts as memory requires."""

from collections.abc import Callable

import torch

from aoitorch.model.scenario import Scenario
from aoitorch.policies.base import Policy
from aoitorch.simulation.loop import brief, play
from aoitorch.simulation.recorder import Recorder
from aoitorch.simulation.result import Result
from aoitorch.simulation.simulator import Simulator
from aoitorch.support import checks, memory
from aoitorch.support.streams import Stream

MAX_RUNS = 10**7
SOURCE_BYTES = 400  # the simulator's and recorder's tensors, for each source of each run
RESULT_BYTES = 200  # for each slot of the curve and each run's total, on their way to a file
SHARE = 0.25  # of the memory, for one part: estimates are rough, and other jobs need room


def check_paths(runs: int, seed: int, first_run: int) -> tuple[int, int, int]:
    """The three numbers that name a set of sample paths, checked."""
    return (
        checks.integer("runs", runs, high=MAX_RUNS),
        checks.integer("seed", seed, low=0),
        checks.integer("first_run", first_run, low=0, high=2**62),
    )


def runs_at_once(policy: Policy, scenario: Scenario, runs: int, device: torch.device) -> int:
    """How many runs to simulate together. Refuses a job that cannot run or cannot fit."""
    runs = checks.integer("runs", runs, high=MAX_RUNS)
    policy.check(scenario.system)
    memory.require(RESULT_BYTES * scenario.T, "the curve", "lower env.T")
    memory.require(RESULT_BYTES * runs, "the list of results", "lower runs")
    each = SOURCE_BYTES * scenario.N + policy.memory(scenario.system)
    memory.require(each, "one run", "lower env.N, env.B or env.K_max", device)
    return min(runs, max(1, int(SHARE * memory.available(device) / each)))


def rollout(
    policy: Policy,
    scenario: Scenario,
    runs: int,
    seed: int,
    first_run: int,
    device: torch.device,
    progress: Callable[[int], object] | None = None,
) -> Result:
    """Simulate sample paths first_run..first_run+runs-1. `progress` hears of run-slots done."""
    runs, seed, first_run = check_paths(runs, seed, first_run)
    size = runs_at_once(policy, scenario, runs, device)
    recorder = Recorder(scenario.system.to(device), scenario.T, policy)
    for run_ids in torch.arange(first_run, first_run + runs, device=device).split(size):
        brief(policy, scenario, seed, run_ids)
        with torch.inference_mode(policy.inference):
            paths = Stream(seed, "evaluation", run_ids)
            simulator = Simulator(scenario, paths, run_ids, policy.narrow)
            recorder.begin(simulator.age)
            for outcome in play(policy, simulator, scenario.T):
                recorder.record(outcome)
                if progress:
                    progress(len(run_ids))
    return recorder.result(seed, first_run)
