"""`forecast` against `optimal` on the same sample paths, and what each of its parts adds.

`python benchmarks/forecast_parts.py [general] [settled] [parts] [truth]`
"""

import sys
from functools import cache
from unittest.mock import patch

import torch

from aoitorch import Scenario, evaluate, make_policy, make_scenario
from aoitorch.policies import Forecast
from aoitorch.policies.forecast import auction, cycles, forecaster, periods, policy, shifts, watch
from aoitorch.policies.forecast.source_forecasts import SourceForecasts
from aoitorch.studies.benchmark.scenarios import NETWORKS, SUITES

RUNS = 32
FADING = {"mean": 0.6, "amplitude": 0.3, "period": 500}
GENERAL = {
    "`channel_stay=0.9`": {"channel_stay": 0.9},
    "`harvest_stay=0.8`": {"harvest_stay": 0.8},
    "`drain=0.2`": {"drain": 0.2},
    "`penalty={power: 2}`": {"penalty": {"power": 2}},
    "a hidden delivery factor": {"p": [1], "channel": {"q": "uniform"}, "delivery": FADING},
}
SETTLED = {  # each with the slots before it counts as settled
    "`node`": ({"env": "node"}, 432),
    "`node`, day 150": ({"env": "node", "harvest": {"start_day": 150}}, 432),
    "`office`": ({"env": "office"}, 3024),
}


def nothing(first, *_):
    return first.new_zeros(len(first), dtype=torch.float64)


WITHOUT = {  # each part, with a scenario that needs it, its runs, and how to take the part out
    "several averages": ("switch", RUNS, forecaster, "FLAT_TIME_CONSTANTS", [200]),
    "the day": ("node", 2, periods, "find_frequency", nothing),
    "measuring the day's length from dawn to dawn": ("node", 2, periods, "SMOOTH", 2),
    "the week": ("office", 1, cycles, "fit_week", lambda count, *_: nothing(count)[:, None] + 1),
    "following a shifted day": ("shifted", 1, watch.Watch, "mend", lambda self: self._lost < 0),
    "following a shifted week": (
        "shifted",
        1,
        shifts,
        "slip_of_week",
        lambda _, x, *__: nothing(x),
    ),
    "the reserve": ("office", 1, SourceForecasts, "_with_darkness", lambda _, harvest, __: harvest),
    "stays": ("bursts", RUNS, periods, "find_stay", nothing),
    "bursts for the weather": ("scarce", 8, SourceForecasts, "burst", lambda _, rows: 0 * rows + 1),
    "the price": ("scarce", 8, auction.Auction, "price", lambda _: None),
    "ranking by rarity": ("links", RUNS, auction, "RARITY", 0),
    "dead links": ("failing", 8, policy, "DYING", 0),
}


class Told(Forecast):
    """It is given the true value of some of the rates, in place of its estimates."""

    lookahead = 1

    def __init__(self, scenario, rates):
        super().__init__()
        self.truth = {name: getattr(scenario, name) for name in rates}

    def predict(self, slot, learned):
        coming = slot - 1 + torch.arange(len(learned.harvest))
        truth = {k: x[coming.clamp(max=len(x) - 1), None] for k, x in self.truth.items()}
        return learned._replace(**truth)


def scenario(name):
    if name != "shifted":
        return make_scenario(**SUITES[2][name].keys)
    # `office`, with two and a half days cut out of its fourth week
    light = make_scenario("office", T=8424).harvest
    light = torch.cat((light[:3100], light[3460:]))
    keys = {"A_max": None, "drain": 0.396, "arrivals": "steady", "delivery": 0.9}
    return Scenario(light, torch.ones_like(light)[..., None], [1], 300, 48, **keys)


def curve(algo, settings):
    return evaluate(algo, make_scenario(**settings), RUNS).curve.mean


def general():
    for name, settings in GENERAL.items():
        ours, best = (curve(algo, settings)[-1] for algo in ("forecast", "optimal"))
        print(f"| {name} | {ours / best:.3f} |", flush=True)


def settled():
    print("| scenario | settled | best period, settled |\n|---|---|---|")
    for name, (settings, slots) in SETTLED.items():
        timers = (make_policy("periodic", period=period) for period in range(1, 7))
        curves = [curve(algo, settings) for algo in ("optimal", "forecast", *timers)]
        best, ours, *periodic = (each[-1] - each[slots - 1] for each in curves)
        ratios = ours / best, min(periodic) / best
        print(f"| {name} | {' | '.join(f'{ratio:.3f}' for ratio in ratios)} |", flush=True)


def parts():
    def cost(name, runs):
        return evaluate("forecast", scenario(name), runs).mean

    whole = cache(cost)
    for part, (name, runs, *change) in WITHOUT.items():
        with patch.object(*change):
            without = cost(name, runs)
        print(
            f"| {part} | `{name}` | {runs} | {without / whole(name, runs) - 1:+.0%} |", flush=True
        )


def truth():
    for name, case in NETWORKS.items():
        world, rates = scenario(name), ([], ["harvest"], ["channel"], ["delivery"])
        costs = (evaluate(Told(world, each), world, 4).mean for each in rates)
        print(f"| `{name}` | {' | '.join(f'{case.reference.ratio(x):.3f}' for x in costs)} |")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for table in general, settled, parts, truth:
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
