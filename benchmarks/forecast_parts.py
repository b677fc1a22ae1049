"""`forecast` against `optimal` on the same sample paths, and what each of its parts adds.

`python benchmarks/forecast_parts.py [general] [settled] [parts]`
"""

import sys
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import torch

from aoitorch import evaluate, make_policy, make_scenario
from aoitorch.policies.forecast import auction, cycles, forecaster, periods

RUNS = 32
FADING = {"mean": 0.6, "amplitude": 0.3, "period": 500}
GENERAL = {
    "`channel_stay=0.9`": {"channel_stay": 0.9},
    "`harvest_stay=0.8`": {"harvest_stay": 0.8},
    "`E_p=1`": {"E_p": 1},
    "`drain=0.2`": {"drain": 0.2},
    "`penalty={power: 2}`": {"penalty": {"power": 2}},
    "a hidden delivery factor": {"p": [1], "channel": {"q": "uniform"}, "delivery": FADING},
}
SETTLED = {  # each with the slots before it counts as settled
    "`node`": ({"env": "node"}, 432),
    "`node`, day 150": ({"env": "node", "harvest": {"start_day": 150}}, 432),
    "`office`": ({"env": "office"}, 3024),
}
WITHOUT = {  # each part, with a scenario that needs it
    "cycles": (
        {"env": "node", "T": 1440},
        patch.object(periods, "find_frequency", lambda _, __, lowest, *___: 0 * lowest),
    ),
    "the week": (
        {"env": "office", "T": 5040},
        patch.object(cycles, "fit_week", lambda count, *_: count.new_ones(len(count), 7).double()),
    ),
    "several averages": ({"env": "switch"}, patch.object(forecaster, "FLAT_TIME_CONSTANTS", [200])),
    "stays": (
        {"harvest_stay": 0.8},
        patch.object(periods, "find_stay", lambda signal, _: signal.new_zeros(len(signal))),
    ),
    "the price": ({"env": "drift", "N": 3}, patch.object(auction.Auction, "price", lambda _: None)),
}


def curve(algo, settings, runs=RUNS):
    return evaluate(algo, make_scenario(**settings), runs).curve.mean


def general():
    for name, settings in GENERAL.items():
        ours, best = (curve(algo, settings)[-1] for algo in ("forecast", "optimal"))
        print(f"| {name} | {ours / best:.3f} |", flush=True)


def settled():
    print("| scenario | from the start | settled | best period, settled |\n|---|---|---|---|")
    for name, (settings, slots) in SETTLED.items():
        timers = (make_policy("periodic", period=period) for period in range(1, 7))
        curves = [curve(algo, settings) for algo in ("optimal", "forecast", *timers)]
        best, ours, *periodic = (each[-1] - each[slots - 1] for each in curves)
        ratios = curves[1][-1] / curves[0][-1], ours / best, min(periodic) / best
        print(f"| {name} | {' | '.join(f'{ratio:.3f}' for ratio in ratios)} |", flush=True)


def parts():
    print("| part | scenario | cost without it, over the cost with it |\n|---|---|---|")
    for part, (settings, removed) in WITHOUT.items():
        costs, play = [], partial(curve, "forecast", settings, 2 if "T" in settings else RUNS)
        for change in removed, nullcontext():
            with change:
                costs.append(play()[-1])
        print(f"| {part} | {settings} | {costs[0] / costs[1]:.2f} |", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for table in general, settled, parts:
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
