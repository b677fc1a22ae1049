"""The suites' scenarios and references. They are frozen: a change to any makes a new suite."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from aoitorch.catalog import make_scenario
from aoitorch.model.scenario import Scenario
from aoitorch.solvers.reference import Reference
from aoitorch.support import checks

SHORTEST_TRIAL = 48  # slots, into which the random walks' variation still fits


@dataclass(frozen=True)
class Case:
    """The keywords of `make_scenario`, and the reference that they give."""

    about: str
    reference: Reference
    keys: Mapping[str, Any]


def _case(kind: str, about: str, cost: float, env: str = "paper", /, **keys: Any) -> Case:
    return Case(about, Reference(kind, cost), {"env": env, **keys})


exact, bounded = partial(_case, "optimum"), partial(_case, "lower_bound")
WALKS = {role: {"walk": [0.1, 0.8], "budget": 25} for role in ("harvest", "channel")}
ERASURES: dict[str, Any] = {"p": [1], "channel": {"q": "uniform"}}
SHARED = {
    "paper": exact("the paper's experiment, with one source", 10766.599710),
    "paper_3": exact("the same, with three sources", 15449.947054, N=3),
    "drift": exact("slow waves in energy and channel", 13699.737594, "drift"),
    "switch": exact("rates that jump", 12526.948209, "switch"),
    "walk": exact("two sources whose rates walk at random", 11205.704310, N=2, **WALKS),
    "bursts": exact(
        "energy and channel that come in bursts", 24023.266627, channel_stay=0.9, harvest_stay=0.8
    ),
    "costly_probes": exact("a probe costs as much as a packet", 25205.887352, E_p=1),
    "deadline": exact("only an age of 5 or more costs", 590.888434, penalty={"deadline": 5}),
    "unknown_link": exact(
        "two links that are known only by their acknowledgements",
        11473.830028,
        **ERASURES | {"N": 2},
        delivery={"mean": 0.6, "amplitude": 0.3, "period": 500, "stagger": 1},
    ),
    "solar": exact("35 days of measured sunlight", 35403.437663, "solar"),
    "node": exact("a real solar node, with standby drain", 3939.060422, "node"),
    "office": exact("office light, off at night and at weekends", 8058.356789, "office"),
}
CROWD = "30 drifting sources with three probes"
NETWORKS = {
    "links": bounded(
        "ten links, from poor to perfect, with unlimited energy",
        39414.31,
        **ERASURES | {"N": 10, "T": 3000, "B": 1, "K_max": 150, "age_from": 1},
        harvest={"rate": 1},
        delivery=[tenths / 10 for tenths in range(1, 11)],
    ),
    "scarce": bounded(
        "20 sources of unequal weight, short of energy",
        32378.25,
        **{"env": "drift", "N": 20, "probes": 2, "T": 2500, "K_max": 80, "weights": [1, 4] * 10},
        harvest={"mean": 0.1, "amplitude": 0.08},
    ),
    "failing": bounded(
        "eight links, of which one is always dead",
        71054.41,
        **{"env": "drift", "N": 8, "T": 4000, "K_max": 100},
        delivery={"levels": [1, 1, 1, 1, 1, 1, 1, 0], "length": 500, "stagger": 1},
    ),
    "fleet": bounded(
        "twelve solar nodes with unequal shade and links",
        5306.72,
        **{"env": "node", "N": 12, "probes": 3, "T": 2016},
        harvest={"scale": {"first": 1, "last": 0.2}},
        delivery=[0.95 - 0.35 * k / 11 for k in (0, 11, 1, 10, 2, 9, 3, 8, 4, 7, 5, 6)],
    ),
    "crowd": bounded(CROWD, 25908.75, "drift", N=30, probes=3, T=2500, K_max=60),
}
SUITES = {
    1: SHARED | {"crowd": bounded(CROWD, 33656.436534, "drift", N=30, probes=3, K_max=10)},
    2: SHARED | NETWORKS,
}
LATEST = max(SUITES)


def scenarios(T: int | None = None, suite: int = LATEST) -> dict[str, Scenario]:
    """A suite by name. With `T`, each has at most that many slots, for a trial."""
    cases = SUITES[checks.integer("suite", suite, high=LATEST)]
    if T is None:
        return {name: make_scenario(**case.keys) for name, case in cases.items()}
    T = checks.integer("T", T, SHORTEST_TRIAL, 5000)
    cut = {name: {**case.keys, "T": min(T, case.keys.get("T", T))} for name, case in cases.items()}
    return {name: make_scenario(**keys) for name, keys in cut.items()}
