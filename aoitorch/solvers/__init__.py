"""Exact optima, bounds and Whittle indices, as pure functions on batches of tensors."""

from aoitorch.solvers.evi import Optimistic, extended_value_iteration
from aoitorch.solvers.horizon.bound import lower_bound
from aoitorch.solvers.horizon.induction import optimal_cost
from aoitorch.solvers.stationary import Stationary, solve_stationary
from aoitorch.solvers.whittle.restless import ArmIndex, arm_whittle_index
from aoitorch.solvers.whittle.table import Whittle, whittle_index

__all__ = [
    "ArmIndex",
    "Optimistic",
    "Stationary",
    "Whittle",
    "arm_whittle_index",
    "extended_value_iteration",
    "lower_bound",
    "optimal_cost",
    "solve_stationary",
    "whittle_index",
]
