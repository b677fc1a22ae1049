"""Age-of-information schedulers for energy-harvesting sensors."""

from aoitorch.catalog import make_policy, make_scenario
from aoitorch.checkpoint import load_policy
from aoitorch.dynamics import Outcome
from aoitorch.evaluation import evaluate
from aoitorch.policies import Context, Policy, choose
from aoitorch.scenario import Scenario
from aoitorch.simulation.result import Result
from aoitorch.system import System
from aoitorch.training import Training

__all__ = [
    "Context",
    "Outcome",
    "Policy",
    "Result",
    "Scenario",
    "System",
    "Training",
    "choose",
    "evaluate",
    "load_policy",
    "make_policy",
    "make_scenario",
]
