"""How the lower bound grows with the network, on one thread: `python benchmarks/bound.py`."""

import os
import time

import torch

from aoitorch import make_scenario
from aoitorch.solvers import lower_bound


def seconds(N):
    scenario, start = (
        make_scenario("drift", probes=3, T=1500, N=N, K_max=2 * N),
        time.process_time(),
    )
    bound = float(lower_bound(scenario))
    taken = time.process_time() - start
    print(f"N = {N}, K_max = {2 * N}: {bound:,.0f} in {taken:.1f} s", flush=True)
    return taken


if __name__ == "__main__":
    os.environ["AOITORCH_CACHE"] = os.devnull
    torch.set_num_threads(1)
    small, large = seconds(30), seconds(300)
    print(f"ratio {large / small:.1f}")
