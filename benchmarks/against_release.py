"""Today's time over an earlier commit's, in one run: `python benchmarks/against_release.py COMMIT`.

Both sides take turns on one thread, and each ratio is of medians.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

from timing import ROOT, checkout, cost, evaluate, medians

HEADLINE = "algo=wit_borl env.N=3"
NODE = ("export", "size size.algos=[periodic,table] env.acks=false")
SETUP = """
import time, torch
from aoitorch import Training, evaluate, make_scenario
from aoitorch.policies import DQN
from aoitorch.solvers import *
joint = DQN(shared=False) if hasattr(DQN, 'shared') else DQN()
torch.manual_seed(0)
rates, p = torch.linspace(0.1, 0.9, 256), [0.9, 0.7, 0.5, 0.3, 0.1]
cost, kernel = torch.rand(256, 80, 2).double(), torch.rand(256, 80, 2, 80).double().softmax(-1)
times = []
for _ in range({repeats}):
    start = time.process_time()
    {work}
    times.append(time.process_time() - start)
print(min(times))
"""
CALLS = {
    "Whittle indices, 256 random arms": (7, "arm_whittle_index(cost, kernel)"),
    "Whittle indices, 256 sources": (7, "whittle_index(rates, [[.5, .5]] * 256, [.8, .2], 7, 10)"),
    "Whittle indices, 1,000 states": (5, "whittle_index([.3], [[.2] * 5], p, 9, 100)"),
    "stationary, one model": (40, "solve_stationary([.3], [[.2] * 5], p, 9, 100, discount=.99)"),
    "stationary, 64 models": (
        9,
        "solve_stationary(rates[::4], [[.2] * 5] * 64, p, 9, 100, 1, .99)",
    ),
    "DQN, one agent": (2, "Training(joint, make_scenario(), runs=1).run(slots=5000)"),
    "DQN, ten agents": (2, "Training(joint, make_scenario(), runs=10).run(slots=5000)"),
    "greedy, N = 3, 8,192 runs": (1, "evaluate('greedy', make_scenario(N=3), runs=8192)"),
}


def call(tree, repeats, work):
    code, env = SETUP.format(repeats=repeats, work=work), os.environ | {"PYTHONPATH": str(tree)}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=tree, env=env))


def cold(arguments, tree):
    with tempfile.TemporaryDirectory() as empty:  # so that compiling counts too
        return cost(arguments, PYTHONPATH=str(tree), AOITORCH_CACHE=empty, NUMBA_CACHE_DIR=empty)


def main(commit, wanted=""):
    os.environ["OMP_NUM_THREADS"] = "1"
    with checkout(commit) as old:
        for name, job in CALLS.items():
            if wanted in name:
                times = [[call(tree, *job) for tree in (old, ROOT)] for _ in range(3)]
                then, now = map(statistics.median, zip(*times, strict=True))
                print(f"{name}: {then:.3g} s then, {now:.3g} s now, ratio {now / then:.2f}")
        for name in (name for name in NODE if wanted in name):
            arguments = ["-m", "aoitorch", *name.split()]
            jobs = (partial(cold, arguments, tree) for tree in (old, ROOT))
            then, now = (each.seconds for each in medians(*jobs))
            print(f"{name}: {then:.3g} s then, {now:.3g} s now, ratio {now / then:.2f}")
        if wanted in "commands":
            own = f"algo=optimal env.source={ROOT}/examples/power.yaml"
            jobs = [
                partial(cost, [f"{old}/evaluate.py", *HEADLINE.split()], PYTHONPATH=old),
                partial(cost, evaluate(HEADLINE)),
                partial(cost, evaluate(own), AOITORCH_CACHE=os.devnull),
            ]
            medians(*jobs[:2], rounds=1)  # which fills the cache
            then, now, demand = (each.seconds for each in medians(*jobs, rounds=5))
            print(f"{HEADLINE}: {then:.3g} s then, {now:.3g} s now, ratio {now / then:.2f}")
            print(f"optimal on power, cold cache: {demand:.3g} s, {demand / now:.2f} of that")


if __name__ == "__main__":
    main(*sys.argv[1:])
