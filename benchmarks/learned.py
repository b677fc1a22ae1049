"""What a default training costs, and what `ppo` reaches with a user's source.

`python benchmarks/learned.py [time] [on_demand]`. The suite has the scores on its own scenarios.
"""

import os
import sys
from functools import partial

import torch

from aoitorch import Training, evaluate, make_scenario
from aoitorch.solvers import optimal_cost

import timing

AGENTS, PATHS = 3, 32  # evaluation paths for each


def time():
    headline = partial(timing.cost, timing.evaluate("algo=wit_borl env.N=3"))
    headline()  # fills the cache
    print("| one agent of | seconds | times the headline command | GB |\n|---|---|---|---|")
    for keys in (
        "algo=ppo",
        "algo=ppo env=drift env.N=30 env.probes=3",
        "algo=dqn",
        "algo=q_wits3",
    ):
        arguments = [timing.ROOT / "train.py", *keys.split(), "runs=1", "reference=none"]
        before, own, after = headline(), timing.cost(arguments), headline()
        ratio = 2 * own.seconds / (before.seconds + after.seconds)
        print(f"| `{keys}` | {own.seconds:.0f} | {ratio:.1f} | {own.gigabytes:.2f} |", flush=True)


def on_demand():
    scenario = make_scenario("paper", source=timing.ROOT / "examples/on_demand.yaml")
    agents = Training("ppo", scenario, AGENTS).run().make_policy()
    ratios = evaluate(agents, scenario, AGENTS * PATHS).cumulative_aoi / optimal_cost(scenario)
    each = ", ".join(f"{ratio:.3f}" for ratio in ratios.view(PATHS, AGENTS).mean(0))
    print(f"on_demand: {ratios.mean():.3f} times the optimum; the agents have {each}")


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    for measure in time, on_demand:
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            measure()
