"""`make gpu-check`: does a device give the CPU's results, and from what batch size does it win?

`python benchmarks/gpu_check.py DEVICE`. With `cpu` it runs small, and only tests this script.
"""

import os
import sys
import tempfile
import time
from functools import partial

import torch

from aoitorch import evaluate, make_scenario
from aoitorch.solvers import (
    arm_whittle_index,
    extended_value_iteration,
    optimal_cost,
    whittle_index,
)
from aoitorch.support import checks

import models

PATIENCE = 4  # seconds, after which the CPU is spared the next size


def evi(n, device):
    cost, successors, chance = (
        torch.tensor(each, device=device)
        for each in models.source(0.3, [0.5, 0.5], [0.8, 0.2], 7, 10)
    )
    cost = cost * torch.linspace(0.1, 0.2, n, dtype=torch.float64, device=device)[:, None, None]
    model = cost, successors, chance.expand(n, -1, -1, -1), torch.full_like(cost, 0.2), 1e-3
    return lambda: extended_value_iteration(*model).gain


def whittle(n, device):
    harvest = torch.linspace(0.1, 0.9, n, dtype=torch.float64, device=device)
    return lambda: whittle_index(harvest, harvest.new_full((n, 2), 0.5), [0.8, 0.2], 7, 10).index


def arms(n, device):
    problem = [torch.from_numpy(each).to(device) for each in models.random_arms(n, 80)]
    return lambda: arm_whittle_index(*problem).index


def joint(B, device):
    def solve():
        with tempfile.TemporaryDirectory() as os.environ["AOITORCH_CACHE"]:
            return optimal_cost(make_scenario("drift", N=3, T=20, B=B), device)

    return solve


def evaluation(algo, slots, runs, device):
    scenario = make_scenario("paper", N=3, T=slots)
    return lambda: evaluate(algo, scenario, runs, device=device).cumulative_aoi.mean()


def jobs(small):
    """Each job's name, sizes, relative tolerance, and what prepares it for a size and a device."""
    yield "EVI, models", (16, 256, 4096), 1e-6, evi
    yield "Whittle indices, sources", (16, 256, 4096), 1e-6, whittle
    yield "Whittle indices, random arms", (16, 256, 2048), 1e-6, arms
    yield "joint optimum at N = 3, battery size", (3, 7, 15), 1e-9, joint
    # A last bit in float32 can turn a decision, after which two runs differ by chance.
    for algo, tolerance in ("greedy", 1e-12), ("wit_borl", 0.01), ("forecast", 0.03), ("dqn", 0.05):
        prepare = partial(evaluation, algo, 20 if small else 300)
        yield f"`{algo}` at N = 3, runs", (16, 256, 2048), tolerance, prepare


def timed(work):
    start = time.perf_counter()
    answer = work().cpu()  # which waits for the device
    return answer, time.perf_counter() - start


def main(name):
    device = checks.device(name)
    small, faults = device.type == "cpu", []
    print(torch.cuda.get_device_name(device) if device.type == "cuda" else "A trial on the CPU")
    print(f"against {torch.get_num_threads()} CPU thread(s), torch {torch.__version__}\n")
    print("| work | size | CPU (s) | device (s) | times as fast |\n" + "|---" * 5 + "|")
    for job, sizes, tolerance, prepare in jobs(small):
        seconds = 0
        for size in sizes[:1] if small else sizes:
            work = prepare(size, device)
            (first, _), (second, own) = timed(work), timed(work)
            if not first.equal(second):
                faults.append(f"{job} {size}: the result does not repeat")
            if seconds > PATIENCE:
                print(f"| {job} | {size:,} | | {own:.3g} | |", flush=True)
                continue
            expected, seconds = timed(prepare(size, "cpu"))
            if not first.allclose(expected, rtol=tolerance, atol=1e-9):
                faults.append(f"{job} {size}: the result is not the CPU's")
            print(
                f"| {job} | {size:,} | {seconds:.3g} | {own:.3g} | {seconds / own:.2f} |",
                flush=True,
            )
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    try:
        main(sys.argv[1] if len(sys.argv) > 1 else "cuda")
    except ValueError as error:
        sys.exit(f"error: {error}")
