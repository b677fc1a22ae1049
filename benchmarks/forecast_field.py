"""`forecast` on a simulated gateway: `python benchmarks/forecast_field.py [RUNS]`.

Each function plays one sample path, and returns a series with a value for each slot.
"""

import random
import sys
import time

import torch

from aoitorch import Scheduler, make_scenario

DAY, WEEK = 144, 1008
NODE = {"N": 1, "p": [1], "B": 60, "K_max": 48, "A_max": None, "drain": 0.396, "arrivals": "steady"}


def sunlight(slots):
    return make_scenario("node", T=slots).harvest[:, 0].tolist()


def node(seed, harvest, informed=True, down=range(0), B=60):
    """The cost in each slot on `env=node`. The gateway is off in the slots `down`.

    An `informed` one hears of every harvest. Otherwise each delivered packet has the battery level.
    """
    scheduler, luck = Scheduler("forecast", **NODE | {"B": B}), random.Random(seed)
    energy, carried, readings, costs = 0, 0.0, {}, []
    for slot, units in enumerate(harvest):
        arrives, sent = luck.random() < 0.9, False
        if slot == down.stop and down:
            scheduler.skip(len(down))
        if slot not in down:
            scheduler.probe({0: energy} if informed else readings)
            sent = bool(scheduler.sample()) and energy > 0
        costs.append(0 if sent and arrives else scheduler.age[0])
        whole, carried = divmod(carried + units - NODE["drain"] + 1e-9, 1)
        energy = min(max(energy - sent + int(whole), 0), B)
        readings = {0: energy} if sent and arrives else {}
        if slot not in down:
            scheduler.update(delivered=list(readings), harvested={0: units} if informed else None)
    return torch.tensor(costs).double()


def six_nodes(seed, silent, slots, answers):
    """Whether node 2 is probed in each slot. In the slots `silent`, nothing is heard from it.

    If it `answers`, it still shows a channel state and its harvest, and only its packets are lost.
    """
    p, luck, probed = [0.9, 0.5], random.Random(seed), []
    scheduler = Scheduler("forecast", N=6, p=p, B=10, K_max=48)
    for slot in range(slots):
        dead = {2} if slot in silent else set()
        mute = set() if answers else dead
        states = {i: None if i in mute else luck.randrange(2) for i in scheduler.probe()}
        arrived = {i for i in scheduler.sample(states) if luck.random() < p[states[i]]}
        harvested = {i for i in range(6) if luck.random() < 0.5}
        scheduler.update(delivered=arrived - dead, harvested=harvested - mute)
        probed.append(2 in states)
    return torch.tensor(probed).double()


def mean(play, runs, *arguments, **keywords):
    return sum(play(seed, *arguments, **keywords) for seed in range(runs)) / runs


def disturbances(runs):
    """The second week after a disturbance at noon on day 8, over the same week without it."""
    at, week = WEEK + 72, slice(2 * WEEK + 72, None)
    sun = sunlight(at + 2 * WEEK + 72)
    calm = mean(node, runs, sun[:-72])
    skipped = mean(node, runs, sun[:-72], down=range(at, at + 36))
    print(f"after skip over six hours: {skipped[week].sum() / calm[week].sum():.3f}")
    shifted, early = mean(node, runs, sun[:at] + sun[at + 72 :]), mean(node, runs, sun[72:])
    print(f"after a shift of twelve hours: {shifted[week].sum() / early[week].sum():.3f}")


def readings_alone(runs):
    costs = [mean(node, runs, sunlight(5040), informed).sum() for informed in (False, True)]
    print(f"on battery readings alone, over fully informed: {costs[0] / costs[1]:.3f}")


def silence(runs):
    for answers in False, True:
        share = mean(six_nodes, runs, range(400, 1200), 1800, answers)
        parts = {"before": share[200:400], "silent": share[900:1200], "back": share[1600:]}
        print(f"{answers=}:", {name: f"{part.mean():.1%}" for name, part in parts.items()})


def large_store(_):
    sun, seconds = sunlight(WEEK), {}
    for B in 300, 13_000:
        start = time.process_time()
        node(0, sun, B=B)
        seconds[B] = time.process_time() - start
        print(f"B = {B}: {1000 * seconds[B] / WEEK:.1f} ms a slot")
    print(f"ratio: {seconds[13_000] / seconds[300]:.2f}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for measure in large_store, silence, disturbances, readings_alone:
        measure(int(sys.argv[1]) if len(sys.argv) > 1 else 32)
