"""Algorithms and scenarios by name or YAML file: what `algo=` and `env=` mean, without Hydra."""

from aoitorch.catalog.algorithms import make_policy
from aoitorch.catalog.scenarios import make_scenario

__all__ = ["make_policy", "make_scenario"]
