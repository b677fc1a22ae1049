"""What a default training costs, and what `ppo` reaches with a user's source.

`python benchmarks/learned.py [ppo] [dqn] [q_wits3] [states] [on_demand]`.
"""

import os
import sys
from functools import partial

import torch

from aoitorch import Training, evaluate, make_scenario
from aoitorch.solvers import optimal_cost
from aoitorch.studies.benchmark.scenarios import LATEST, SUITES

import timing

AGENTS, PATHS = 3, 32  # evaluation paths for each
ON_THE_SUITE = """
from aoitorch import Training
from aoitorch.studies.benchmark.training import unseen
Training({algo!r}, unseen({keys!r}, None), runs=1).run()
"""


def command(keys):
    return [timing.ROOT / "train.py", *keys.split(), "runs=1", "reference=none"]


def table(jobs):
    """Time each job between two headline commands."""
    headline = partial(timing.cost, timing.evaluate("algo=wit_borl env.N=3"))
    headline()  # fills the cache
    print("| one agent of | seconds | times the headline command | GB |\n|---|---|---|---|")
    after = headline()
    for name, arguments in jobs.items():
        before, own, after = after, timing.cost(arguments), headline()
        ratio = 2 * own.seconds / (before.seconds + after.seconds)
        print(f"| {name} | {own.seconds:.0f} | {ratio:.1f} | {own.gigabytes:.2f} |", flush=True)


def ppo():
    crowd = "env=drift env.N=30 env.probes=3"
    jobs = "algo=ppo", f"algo=ppo {crowd}"
    table({f"`{keys}`": command(keys) for keys in jobs})


def suite(algo):
    scripts = {x: ON_THE_SUITE.format(algo=algo, keys=c.keys) for x, c in SUITES[LATEST].items()}
    table({f"`{algo}` on `{name}`": ["-c", script] for name, script in scripts.items()})


def states():
    """`q_wits3` on three sources of 80 states, and on three of 7,200."""
    sizes = "env.B=7 env.K_max=10", "env.B=119 env.K_max=60"
    few, many = (timing.cost(command(f"algo=q_wits3 env.N=3 {keys}")) for keys in sizes)
    ratio = many.seconds / few.seconds
    print(f"90 times the states: {ratio:.2f} times as long, in {many.gigabytes:.2f} GB")


def on_demand():
    scenario = make_scenario("paper", source=timing.ROOT / "examples/on_demand.yaml")
    agents = Training("ppo", scenario, AGENTS).run().make_policy()
    ratios = evaluate(agents, scenario, AGENTS * PATHS).cumulative_aoi / optimal_cost(scenario)
    each = ", ".join(f"{ratio:.3f}" for ratio in ratios.view(PATHS, AGENTS).mean(0))
    print(f"on_demand: {ratios.mean():.3f} times the optimum; the agents have {each}")


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    measures = {each.__name__: each for each in (ppo, states, on_demand)}
    measures |= {algo: partial(suite, algo) for algo in ("dqn", "q_wits3")}
    for name in sys.argv[1:] or measures:
        measures[name]()
