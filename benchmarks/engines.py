"""The two engines, on one thread: `python benchmarks/engines.py [COMMIT]`.

With a commit, the torch side is that commit's code. The compiled side has a warm cache.
"""

import os
import subprocess
import sys
import tempfile

from timing import ROOT, checkout, cost, evaluate, medians

CALL = """
import time
from aoitorch import evaluate, make_policy, make_scenario
policy, keys, engine = make_policy({algo}), dict({keys}), {engine}
evaluate(policy, make_scenario("switch", **keys | dict(T=5)), 1, **engine)  # which loads the code
scenario = make_scenario("switch", **keys)
start = time.perf_counter()
evaluate(policy, scenario, {runs}, **engine)
print(time.perf_counter() - start)
"""
BORL, LIVE = '"wit_borl"', '"sw_ucrl2", window=2000, costs="known", confidence_scale=0.01'
JOBS = {  # the algorithm, the scenario's keys, and the runs
    "`wit_borl`, N = 3, 10 runs, 300,000 slots": (BORL, "N=3, T=300_000", 10),
    "`sw_ucrl2` with a live EVI, 10 runs, 4,000 slots": (LIVE, "T=4000", 10),
    "`wit_borl`, `N=30 probes=3 K_max=60`, one run, 1,500 slots": (
        BORL,
        "N=30, probes=3, K_max=60, T=1500",
        1,
    ),
}
LARGE = BORL, "N=300, probes=3, K_max=600, T=1500", 1  # which takes torch too long
HEADLINE = "algo=wit_borl env.N=3"


def seconds(job, engine, tree=ROOT, threads=1):
    """By the clock, for the call of `evaluate` alone."""
    algo, keys, runs = job
    code = CALL.format(algo=algo, keys=keys, runs=runs, engine={"engine": engine} if engine else {})
    env = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": str(threads)}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=tree, env=env))


def fastest(job):
    return min(seconds(job, "compiled") for _ in range(3))


def against_torch(engine, tree):
    print("| work | torch (s) | compiled (s) | times as fast |\n" + "|---" * 4 + "|")
    for name, job in JOBS.items():
        slow, fast = seconds(job, engine, tree), fastest(job)
        print(f"| {name} | {slow:.3g} | {fast:.3g} | **{slow / fast:.0f}** |", flush=True)
    large = fastest(LARGE)
    print(f"N = 300, K_max = 600: {large:.3g} s, {large / slow:.2f} of torch's time for N = 30")


def growth():
    short, long = ((BORL, f"N=3, T={T}", 10) for T in (100_000, 1_000_000))
    tenth, whole = fastest(short), fastest(long)
    print(f"1,000,000 slots: {whole:.3g} s, {whole / tenth:.1f} times 100,000 slots")
    for job in (long, (BORL, "N=3, T=100_000", 100)):
        turns = [[seconds(job, "compiled", threads=each) for each in (1, 2)] for _ in range(3)]
        one, two = map(min, zip(*turns, strict=True))
        print(f"two threads, {job[2]} runs, {job[1]}: {one / two:.2f} times as fast", flush=True)
    command = cost(evaluate(f"{HEADLINE} env=switch env.T=1000000 reference=none"))
    print(f"as a command: {command.seconds:.1f} s and {command.gigabytes:.2f} GB")


def compiling():
    (headline,) = medians(lambda: cost(evaluate(HEADLINE)))
    for keys in ("algo=greedy", "algo=wit_borl", "algo=wit_borl algo.confidence_scale=0.01"):
        command = evaluate(f"{keys} env.N=3 env.T=50 reference=none engine=compiled")
        with tempfile.TemporaryDirectory() as empty:
            cold, warm = (cost(command, AOITORCH_CACHE=empty).seconds for _ in range(2))
        ratio = (cold - warm) / headline.seconds
        print(f"compiling {keys}: {cold - warm:.1f} s, {ratio:.1f} times {HEADLINE}", flush=True)


def main(commit=None):
    os.environ["OMP_NUM_THREADS"] = "1"
    if commit:
        with checkout(commit) as old:
            against_torch(None, old)
    else:
        against_torch("torch", ROOT)
    growth()
    compiling()


if __name__ == "__main__":
    main(*sys.argv[1:])
