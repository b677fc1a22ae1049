"""Taking a policy through slots in which the gateway was down."""

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.rules import Rules
from aoitorch.model.source import Event, Source, State
from aoitorch.policies import EnergyNeutral, Optimal, Periodic, Policy
from aoitorch.policies.base import method

ON_A_CLOCK = (EnergyNeutral, Optimal, Periodic)  # rules that keep time by counting their slots


def skip(policy: Policy, done: int, slots: int, energy: Tensor, age: Tensor) -> None:
    """Pass the `slots` after the first `done`. A rule on a clock lives through them, idle."""
    if not isinstance(policy, ON_A_CLOCK):
        method(policy, "skip")(slots)
        return
    system, nobody = policy.system, torch.zeros_like(age, dtype=torch.bool)
    nothing = torch.zeros_like(age)
    arrival, rules = slot.as_arrival(system, nothing), Rules(Source(), system)
    idle = Event(probed=nobody, sent=nobody, delivered=nobody, arrival=arrival)
    for number in range(done + 1, done + slots + 1):
        policy.probe(energy, age)
        outcome = rules.advance(number, State(energy=energy, age=age), idle, nothing + slot.HIDDEN)
        policy.update(outcome)
        age = outcome.next_age
