"""The scenarios of the suite. They are frozen: a change to any of them makes a new suite."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from aoitorch.catalog import make_scenario
from aoitorch.model.scenario import Scenario
from aoitorch.support import checks

NUMBER = 1
SHORTEST_TRIAL = 48  # slots, into which the random walks' variation still fits


@dataclass(frozen=True)
class Case:
    """A built-in scenario with some of its keys changed, and the kind of its reference."""

    about: str
    env: str
    keys: Mapping[str, Any] = field(default_factory=dict)
    reference: str = "optimum"


WALKS = {role: {"walk": [0.1, 0.8], "budget": 25} for role in ("harvest", "channel")}
HIDDEN_LINKS = {"mean": 0.6, "amplitude": 0.3, "period": 500, "stagger": 1}
CASES = {
    "paper": Case("the paper's experiment, with one source", "paper"),
    "paper_3": Case("the same, with three sources", "paper", {"N": 3}),
    "drift": Case("slow waves in energy and channel", "drift"),
    "switch": Case("rates that jump", "switch"),
    "walk": Case("two sources whose rates walk at random", "paper", {"N": 2, **WALKS}),
    "bursts": Case(
        "energy and channel that come in bursts",
        "paper",
        {"channel_stay": 0.9, "harvest_stay": 0.8},
    ),
    "costly_probes": Case("a probe costs as much as a packet", "paper", {"E_p": 1}),
    "deadline": Case("only an age of 5 or more costs", "paper", {"penalty": {"deadline": 5}}),
    "unknown_link": Case(
        "two links that are known only by their acknowledgements",
        "paper",
        {"N": 2, "p": [1], "channel": {"q": "uniform"}, "delivery": HIDDEN_LINKS},
    ),
    "solar": Case("35 days of measured sunlight", "solar"),
    "node": Case("a real solar node, with standby drain", "node"),
    "office": Case("office light, off at night and at weekends", "office"),
    "crowd": Case(
        "30 drifting sources with three probes", "drift", {"N": 30, "probes": 3}, "lower_bound"
    ),
}


def scenarios(T: int | None = None) -> dict[str, Scenario]:
    """The suite by name. With `T`, each has only that many slots, for a trial."""
    cut = {} if T is None else {"T": checks.integer("T", T, SHORTEST_TRIAL, 5000)}
    return {name: make_scenario(case.env, **case.keys, **cut) for name, case in CASES.items()}
