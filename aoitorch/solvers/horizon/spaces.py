"""Which state space solves a scenario: a fast one where its tables allow, and else a plain one."""

from typing import Any

from aoitorch.model import tables
from aoitorch.model.scenario import Scenario
from aoitorch.solvers.horizon import decoupled, joint
from aoitorch.solvers.plain import decoupled as plain_decoupled
from aoitorch.solvers.plain import joint as plain_joint
from aoitorch.solvers.space import DecoupledSpace


def decoupled_space(scenario: Scenario) -> type[DecoupledSpace]:
    """The space in which each source is alone."""
    return decoupled.Decoupled if scenario.survey.standard else plain_decoupled.Decoupled


def exact_space(scenario: Scenario) -> Any:
    """The space in which the optimum is found."""
    if not scenario.system.contested:
        return decoupled_space(scenario)
    return joint.Joint if scenario.survey.standard else plain_joint.Joint


def require_tables(scenario: Scenario) -> None:
    """Refuse a user's source whose tables cannot fit."""
    if not scenario.survey.standard:
        tables.require_tables(scenario.rules(), len(scenario.possible_arrivals))
