"""Schedulers. `conf/algo/` gives each algorithm's class and the settings that define it."""

from aoitorch.policies.base import Context, Policy
from aoitorch.policies.ranking import choose
from aoitorch.policies.simple import Greedy, Random

__all__ = ["Context", "Greedy", "Policy", "Random", "choose"]
