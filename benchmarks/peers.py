"""aoitorch against its peers: `python benchmarks/peers.py [WORD ...]` runs the rows named.

Each peer is installed from PyPI into its own environment under `.peers/`. The two sides take
turns on one thread each, after a warm-up, and a row counts only if their answers agree.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch

from aoitorch import Training, evaluate, make_policy, make_scenario
from aoitorch.solvers import (
    arm_whittle_index,
    extended_value_iteration,
    solve_stationary,
    whittle_index,
)

import models

HERE = Path(__file__).resolve().parent
ROUNDS = 5
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
ENVIRONMENTS = {
    "numba": ["markovianbandit-pkg==0.4", "quantecon==0.11.4", "numba==0.68.1", "scipy"],
    "sb3": ["stable-baselines3==2.9.2", f"torch=={torch.__version__.partition('+')[0]}"],
}
ENVIRONMENTS["ppo"] = [
    *ENVIRONMENTS["sb3"],
    "--editable",
    HERE.parent,
]  # it trains on our simulator


@dataclass(frozen=True)
class Contest:
    environment: str
    peer: tuple[str, dict]  # a function of `peer_side`, and its arguments
    ours: Callable[[], object]
    agree: Callable[[np.ndarray, np.ndarray], bool]
    scale: float = 1  # how many times the peer's work ours is


def close(ours, theirs, tolerance=1e-6):
    return np.allclose(ours.reshape(theirs.shape), theirs, rtol=0, atol=tolerance)


def same_mean(ours, theirs):
    return (
        abs(ours.mean() - theirs.mean()) < 4 * ours.std() * (1 / len(ours) + 1 / len(theirs)) ** 0.5
    )


def whittle(arms, B, K_max):
    harvest, p = np.linspace(0.3, 0.9, arms), 0.8
    peer = "whittle", {"harvest": harvest.tolist(), "p": p, "B": B, "K_max": K_max}
    solve = partial(whittle_index, harvest, np.ones((arms, 1)), [p], B, K_max)

    def agree(ours, theirs):  # it takes some ties for a lack of indexability, and leaves NaN
        answered = ~np.isnan(theirs)
        return answered.mean() > 0.99 and close(ours.ravel()[answered.ravel()], theirs[answered])

    return Contest("numba", peer, lambda: solve().index, agree)


def stationary(count):
    harvest, q, p = np.linspace(0.3, 0.8, count), [0.2] * 5, [0.9, 0.7, 0.5, 0.3, 0.1]
    peer = "stationary", {"harvest": harvest.tolist(), "q": q, "p": p, "B": 9, "K_max": 100}
    solve = partial(solve_stationary, harvest, [q] * count, p, 9, 100, discount=0.99)
    return Contest("numba", peer, lambda: solve().values, close)


def evi(count=256, samples=10**6):
    harvest, tolerance = np.linspace(0.3, 0.7, count), samples**-0.5
    radius = (14 * 160 * np.log(4 * samples / 0.05) / samples) ** 0.5
    sources = [models.source(rate, [0.5, 0.5], [0.8, 0.2], 7, 10) for rate in harvest]
    cost, successors, chance = (torch.tensor(np.array(part)) for part in zip(*sources, strict=True))
    model = cost / 10, successors[0], chance, torch.full_like(cost, radius), tolerance
    peer = "evi", {"harvest": harvest.tolist(), "radius": radius, "tolerance": tolerance}

    def ours():
        return extended_value_iteration(*model).values

    return Contest("numba", peer, ours, partial(close, tolerance=20 * tolerance))


def arms(count=256, states=80):
    solve = partial(arm_whittle_index, *map(torch.from_numpy, models.random_arms(count, states)))
    return Contest(
        "numba", ("arms", {"count": count, "states": states}), lambda: solve().index, close
    )


def rates_of(scenario):
    return {"harvest": scenario.harvest.tolist(), "good": scenario.channel[..., 0].tolist()}


def ucrl2(runs=10, scale=0.01):
    """With radii this small, EVI has to iterate."""
    scenario = make_scenario("paper")
    policy = make_policy("sw_ucrl2", window=scenario.T, costs="known", confidence_scale=scale)
    peer = "ucrl2", rates_of(scenario) | {"runs": runs, "scale": scale}
    run = partial(evaluate, policy, scenario, runs, engine="compiled")
    return Contest("numba", peer, lambda: run().cumulative_aoi, same_mean)


def dqn(agents, slots=10_000):
    textbook = partial(make_policy, "dqn", shared=False)
    policy = textbook(hidden=[64, 64], batch=32, update_every=4, learning_rate=0.003)
    settings = {
        "policy_kwargs": {"net_arch": policy.hidden},
        "gamma": policy.discount,
        "learning_rate": policy.learning_rate,
        "batch_size": policy.batch,
        "learning_starts": policy.batch,
        "buffer_size": policy.replay,
        "train_freq": policy.update_every,
        "target_update_interval": policy.target_every,
        "exploration_final_eps": policy.exploration,
    }

    def ours():
        training, reports = Training(policy, make_scenario("paper"), agents), []
        training.run(slots, report=reports.append)
        return np.mean([report.aoi for report in reports[len(reports) // 2 :]])

    def both_learn(ours, theirs):  # their average AoI while training; greedy's is 4.8
        return max(ours, theirs) < 3

    return Contest("sb3", ("dqn", {"settings": settings, "slots": slots}), ours, both_learn, agents)


def greedy(runs=8192):
    scenario = make_scenario("paper", N=3)
    run = partial(evaluate, "greedy", scenario, runs, engine="compiled")
    peer = "greedy", rates_of(scenario) | {"runs": runs}
    return Contest("numba", peer, lambda: run().cumulative_aoi, same_mean)


ROWS = [  # the work, the peer, and the contest
    ("Whittle indices, 256 random arms of 80 states", "markovianbandit-pkg", arms),
    (
        "Whittle indices, 256 sources of 80 states",
        "markovianbandit-pkg",
        partial(whittle, 256, 7, 10),
    ),
    (
        "Whittle indices, one source of 1,000 states",
        "markovianbandit-pkg",
        partial(whittle, 1, 9, 100),
    ),
    ("`env=stationary`, one model", "QuantEcon", partial(stationary, 1)),
    ("`env=stationary`, 64 models", "QuantEcon", partial(stationary, 64)),
    ("EVI, 256 models of 160 states", "a loop in numba", evi),
    ("`greedy`, N = 3, 8,192 runs", "a loop in numba", greedy),
    ("DQN, one agent", "Stable-Baselines3", partial(dqn, 1)),
    ("DQN, ten agents", "Stable-Baselines3", partial(dqn, 10)),
    ("UCRL2 with live EVI, 10 runs", "a loop in numba", ucrl2),
]


def python_of(environment):
    folder = HERE.parent / ".peers" / environment
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [folder / "bin/pip", "install", "--quiet", *ENVIRONMENTS[environment]]
        subprocess.run(install, check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def race(contest):
    """Each round's CPU seconds, (ours, theirs), for the same amount of work."""
    command = [python_of(contest.environment), HERE / "peer_side.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | ONE_THREAD, **pipes) as peer:
        print(json.dumps(contest.peer), file=peer.stdin)
        for _ in range(1 + ROUNDS):
            start = time.process_time()
            ours = np.asarray(contest.ours())
            own = time.process_time() - start
            print(file=peer.stdin, flush=True)
            seconds, theirs = json.loads(peer.stdout.readline())
            if not contest.agree(ours, np.asarray(theirs)):
                sys.exit(f"the answers differ:\n{ours}\n{np.asarray(theirs)}")
            yield own, seconds * contest.scale


def main(words):
    torch.set_num_threads(1)
    print("| work | peer | ours (s) | peer (s) | times as fast (range) |\n" + "|---" * 5 + "|")
    for work, peer, make in ROWS:
        if not words or any(word.lower() in work.lower() for word in words):
            _, *rounds = race(make())
            ours, theirs = map(statistics.median, zip(*rounds, strict=True))
            ratios = [theirs / ours for ours, theirs in rounds]
            shown = f"**{statistics.median(ratios):.3g}** ({min(ratios):.3g} to {max(ratios):.3g})"
            print(f"| {work} | {peer} | {ours:.3g} | {theirs:.3g} | {shown} |", flush=True)
    if not words or "ppo" in map(str.lower, words):
        print(flush=True)
        command = [python_of("ppo"), HERE / "peer_ppo.py"]
        subprocess.run(command, env=os.environ | ONE_THREAD, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
