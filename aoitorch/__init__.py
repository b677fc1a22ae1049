"""Age-of-information schedulers for energy-harvesting sensors."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aoitorch import policies, solvers, traces
    from aoitorch.catalog import make_policy, make_scenario
    from aoitorch.evaluation import evaluate
    from aoitorch.model.scenario import Scenario
    from aoitorch.model.slot import Outcome
    from aoitorch.model.source import Event, Source, State
    from aoitorch.model.system import System
    from aoitorch.policies import Context, Policy, Trainable, choose
    from aoitorch.scheduler import Scheduler
    from aoitorch.simulation.freshness import Freshness
    from aoitorch.simulation.result import Result, Trajectory
    from aoitorch.studies.benchmark.scoreboard import Scoreboard, benchmark
    from aoitorch.studies.compare.api import Comparison, compare
    from aoitorch.training.checkpoint import load_policy
    from aoitorch.training.loop import Training

__all__ = [
    "Comparison",
    "Context",
    "Event",
    "Freshness",
    "Outcome",
    "Policy",
    "Result",
    "Scenario",
    "Scheduler",
    "Scoreboard",
    "Source",
    "State",
    "System",
    "Trainable",
    "Training",
    "Trajectory",
    "benchmark",
    "choose",
    "compare",
    "evaluate",
    "load_policy",
    "make_policy",
    "make_scenario",
    "policies",
    "solvers",
    "traces",
]
_HOMES = (
    *(
        "model.source",
        "model.system",
        "model.scenario",
        "model.slot",
        "policies",
        "simulation.result",
    ),
    *("catalog", "evaluation", "training.checkpoint", "training", "scheduler"),
    *("studies.compare.api", "studies.benchmark.scoreboard"),
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the commands can catch Ctrl-C before torch has loaded."""
    if name in ("policies", "solvers", "traces"):
        return importlib.import_module(f"aoitorch.{name}")
    if name == "checkpoint":  # whose `load` gives what `Training.resume` takes
        return importlib.import_module("aoitorch.training.checkpoint")
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"aoitorch.{home}"), name, None):
            return found
    raise AttributeError(f"module 'aoitorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
