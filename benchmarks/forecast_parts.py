"""What each part of `forecast` adds, and how it does elsewhere: ratios to the exact optimum."""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import torch

from aoitorch import evaluate, make_scenario
from aoitorch.policies.forecast import cycles, forecaster, plan
from aoitorch.policies.forecast import policy as forecast
from aoitorch.solvers import optimal_cost

RUNS = 32
SCENARIOS = {
    "`switch`": {"env": "switch"},
    "`drift`, N = 3": {"env": "drift", "N": 3},
    "`solar`": {"env": "solar"},
    "Sand Point, day 150": {"env": "solar", "harvest": {"file": "sand_point", "start_day": 150}},
}
WITHOUT = {
    "nothing": nullcontext(),
    "cycles": patch.object(cycles, "find_frequency", lambda signal: 0 * signal[:, 0]),
    "several memories": patch.multiple(forecaster, FLAT_MEMORIES=[200], CYCLIC_MEMORIES=[4000]),
    "bursts": patch.object(cycles, "excess_variance", lambda _, __, frequency: 0 * frequency),
    "the horizon": patch.object(
        forecast, "Plan", lambda system, runs: plan.Plan(replace(system, T=None), runs)
    ),
    "the price": patch.object(forecast.Auction, "price", lambda _: None),
}
ELSEWHERE = {
    "`env=solar env.slot_minutes=30 env.T=2500`": {"env": "solar", "slot_minutes": 30, "T": 2500},
    "`env=solar env.slot_minutes=3 env.B=10`": {"env": "solar", "slot_minutes": 3, "B": 10},
    "`env=paper env.E_s=2`": {"E_s": 2},
    "`env=paper env.T=200`": {"T": 200},
    "`env=drift env.harvest.period=37 env.channel.period=11`": {
        "env": "drift",
        "harvest": {"period": 37},
        "channel": {"period": 11},
    },
}


def ratio(settings, algo="forecast"):
    scenario = make_scenario(**settings)
    return f"{evaluate(algo, scenario, RUNS).mean / optimal_cost(scenario):.3f}"


def main():
    torch.set_num_threads(1)
    print(f"| without | {' | '.join(SCENARIOS)} |\n" + "|---" * (1 + len(SCENARIOS)) + "|")
    for part, removed in WITHOUT.items():
        with removed:
            print(f"| {part} | {' | '.join(map(ratio, SCENARIOS.values()))} |", flush=True)
    print("\n| scenario | `forecast` | `wit_borl` |\n|---|---|---|")
    for name, settings in ELSEWHERE.items():
        print(f"| {name} | {ratio(settings)} | {ratio(settings, 'wit_borl')} |", flush=True)


if __name__ == "__main__":
    main()
