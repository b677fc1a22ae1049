"""What `train.py` reaches with its defaults on `env=paper`, and how long it takes.

Times are CPU seconds of the whole command, in units of `python -c "import torch"`.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import torch

from aoitorch import evaluate, load_policy, make_scenario

TRAIN = Path(__file__).parents[1] / "train.py"
AGENTS, PATHS = 10, 20  # train.py's default number of agents; evaluation paths for each


def seconds(*arguments):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, one_thread = used(), os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *arguments], env=one_thread, check=True, capture_output=True)
    return used() - before


def row(algo, N, folder):
    unit = seconds("-c", "import torch")
    keys = (f"algo={algo}", f"env.N={N}", "wandb.mode=offline", f"hydra.run.dir={folder}")
    took = seconds(TRAIN, *keys)
    unit = (unit + seconds("-c", "import torch")) / 2
    optimum = json.loads((folder / "summary.json").read_text())["reference"]["cumulative_aoi"]
    scenario = make_scenario("paper", N=N)
    result = evaluate(load_policy(folder / "checkpoint.pt"), scenario, runs=AGENTS * PATHS)
    ratios = result.cumulative_aoi.view(PATHS, AGENTS).mean(0) / optimum  # one for each agent
    return (
        f"| `{algo}` | {N} | {result.mean / scenario.T:.3f} "
        f"| {ratios.mean():.3f} ± {ratios.std() / AGENTS**0.5:.3f} "
        f"| {ratios.max():.3f} | {took / unit:.0f} |"
    )


def main():
    torch.set_num_threads(1)
    print("| algo | N | average AoI | ratio to the optimum | worst agent | time |")
    print("|---|---|---|---|---|---|")
    for algo in ("dqn", "q_wits3"):
        for N in (1, 3):
            with tempfile.TemporaryDirectory() as folder:
                print(row(algo, N, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
