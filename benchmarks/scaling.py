"""What whole commands cost: `python benchmarks/scaling.py [commands] [growth]`."""

import sys
import tempfile
from functools import partial

from timing import IMPORT_TORCH, cost, evaluate, medians

MAIN = "algo=wit_borl env.N=3"


def job(keys):
    return partial(cost, evaluate(keys))


def on_one_thread(keys):
    return cost(evaluate(keys), OMP_NUM_THREADS="1")


def cold():
    with tempfile.TemporaryDirectory() as empty:
        return cost(evaluate(MAIN), AOITORCH_CACHE=empty)


def commands():
    """(command, against, rounds), of which the first two are a name and a job."""
    torch = "`import torch`", partial(cost, IMPORT_TORCH)
    main = f"`{MAIN}`", job(MAIN)
    solar = "`algo=wit_borl env=solar`", job("algo=wit_borl env=solar")
    rows = [
        (main, torch, 3),
        (("the same, with a cold cache", cold), main, 3),
        (("the same, with `runs=256`", job(f"{MAIN} runs=256")), main, 3),
        (("`algo=forecast env.N=3`", job("algo=forecast env.N=3")), main, 3),
        (("`algo=forecast env=solar`", job("algo=forecast env=solar")), solar, 1),
        (("`aoitorch reproduce`", partial(cost, ["-m", "aoitorch", "reproduce"])), main, 1),
    ]
    main[1]()  # fills the cache
    print("| command | seconds | GB | against | its seconds | ratio |\n" + "|---" * 6 + "|")
    for (name, ours), (other, theirs), rounds in rows:
        own, base = medians(ours, theirs, rounds=rounds)
        shown = f"{own.seconds:.1f} | {own.gigabytes:.2f} | {other} | {base.seconds:.1f}"
        print(f"| {name} | {shown} | **{own.seconds / base.seconds:.1f}** |", flush=True)


def growth():
    steps = {
        "`runs` from 50 to 500": ("env.N=3 env.T=1500 runs=50", "env.N=3 env.T=1500 runs=500"),
        "`env.N` from 100 to 1,000, and the probes with it": (
            "runs=1 env.T=1500 env.N=100 env.probes=10",
            "runs=1 env.T=1500 env.N=1000 env.probes=100",
        ),
        "`env.N` from 30 to 300, and `K_max` with it": (
            "runs=1 env.T=1500 env.N=30 env.probes=3",
            "runs=1 env.T=1500 env.K_max=600 env.N=300 env.probes=3",
        ),
        "`env.T` from 1,500 to 15,000": ("env.N=3 env.T=1500", "env.N=3 env.T=15000"),
    }
    print("| ten times the size | algorithm | seconds | ratio | GB |\n" + "|---" * 5 + "|")
    for name, sizes in steps.items():
        for algo in ("wit_borl", "thompson", "forecast"):
            a, b = (
                on_one_thread(f"algo={algo} env=drift env.K_max=60 reference=none {size}")
                for size in sizes
            )
            times = f"{a.seconds:.1f} to {b.seconds:.1f} | **{b.seconds / a.seconds:.1f}**"
            print(
                f"| {name} | `{algo}` | {times} | {a.gigabytes:.2f} to {b.gigabytes:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    for table in (commands, growth):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
            print()
