"""A gateway polls solar nodes whose links fail for hours. It hears a level only in a packet."""

import numpy as np

from aoitorch import Scheduler
from aoitorch.traces import read_harvest


def mean_wait(
    algo: str,
    N: int = 50,
    probes: int = 12,
    first_day: int = 300,
    seed: int = 0,
    outages: float = 0.002,
) -> float:
    """Over days 3 to 12."""
    rng = np.random.default_rng(seed)
    light = read_harvest("greensboro", A_max=None).numpy()[144 * first_day :]
    chance, gain = rng.uniform(0.3, 0.98, N), 210 * rng.uniform(0.02, 0.5, N)
    energy, down, readings, waits = np.full(N, 30.0), np.zeros(N, bool), {}, []
    live = Scheduler(
        algo, N=N, probes=probes, p=[1], B=60, K_max=48, A_max=None, drain=0.396, arrivals="steady"
    )
    for slot in range(144 * 12):
        down = rng.random(N) < np.where(down, 0.97, outages)
        arrives = ~down & (rng.random(N) < chance)
        sent = [i for i in live.sample(dict.fromkeys(live.probe(readings), 0)) if energy[i] >= 1]
        live.update(delivered=[i for i in sent if arrives[i]])
        energy[sent] -= 1
        energy = np.clip(energy + light[slot] * gain - 0.396, 0, 60)
        readings = {i: int(energy[i]) for i in sent if arrives[i]}
        waits.append(np.mean(live.waited))
    return float(np.mean(waits[288:]))


if __name__ == "__main__":
    days = {1: 100, 6: 30, 11: 170, 12: 330}
    others = [{"seed": seed, "first_day": day} for seed, day in days.items()]
    for case in {}, *others, {"outages": 0}:
        print(case, *(f"{algo} {mean_wait(algo, **case):.2f}" for algo in ("greedy", "forecast")))
