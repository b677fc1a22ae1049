"""The table on years that it has not seen: `python benchmarks/table.py FILE [figures] [speed]`.

FILE is PVGIS's hourly irradiance for Bratislava, 2005 to 2020. The table is fitted to its first
eight years and played on the rest, with `env=node`'s hardware and a store that starts full.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import torch

from aoitorch import make_scenario
from aoitorch.policies.table import fitting
from aoitorch.policies.table.node import Node
from aoitorch.solvers import optimal_cost
from aoitorch.studies.node.copies import node_on_paths

from timing import cost, evaluate

HALF = 2922  # days
STALE = {"K_max": 6, "penalty": {"deadline": 6}}
CASES = {
    "stale share, acknowledged, 10 mW, 5.7 J": (10, 5.7, STALE),
    "stale share, not acknowledged, 20 mW, 7.1 J": (20, 7.1, STALE | {"acks": False}),
    "mean age, acknowledged, 10 mW, 5.7 J": (10, 5.7, {}),
}


def figures(file):
    for name, (milliwatts, joules, keys) in CASES.items():
        hardware = {"panel_watts": milliwatts / 1000, "store_joules": joules}
        half = partial(
            make_scenario, "node", T=144 * HALF, hardware=hardware, start_charge=1, **keys
        )
        early, late = (half(harvest={"file": file, "start_day": day}) for day in (0, HALF))
        rule, node = fitting.fit(Node.of(early, 0, fitting.RUNS)), node_on_paths(late, 0, 8)
        costs = {"table": fitting.play(node, rule).cost.mean()}
        costs["best timer"] = min(node.play_timer(period).cost.mean() for period in range(1, 9))
        if not keys:
            costs["optimum"] = float(optimal_cost(late))
        print(name, {rule: f"{total / late.T:.4g}" for rule, total in costs.items()}, flush=True)


def speed(file):
    jobs = {
        "sixteen years, periodic": ["size", "size.algos=[periodic]", f"env.harvest.file={file}"],
        "one year, periodic and table": ["size", "size.algos=[periodic,table]"],
        "export, sixteen years": ["export", f"env.harvest.file={file}"],
    }
    headline = [cost(evaluate("algo=wit_borl env.N=3"), OMP_NUM_THREADS="1") for _ in range(2)][1]
    for name, arguments in jobs.items():
        with tempfile.TemporaryDirectory() as empty:  # so that compiling counts too
            found = cost(["-m", "aoitorch", *arguments], OMP_NUM_THREADS="1", NUMBA_CACHE_DIR=empty)
        ratio = found.seconds / headline.seconds
        print(
            f"{name}: {found.seconds:.0f} s, {ratio:.1f} of the headline, {found.gigabytes:.2f} GB"
        )


if __name__ == "__main__":
    torch.set_num_threads(1)
    for part in figures, speed:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(str(Path(sys.argv[1]).resolve()))
