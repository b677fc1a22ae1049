"""Taking a policy through slots in which the gateway was down."""

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.policies import EnergyNeutral, Optimal, Periodic, Policy

ON_A_CLOCK = (EnergyNeutral, Optimal, Periodic)  # rules that keep time by counting their slots


def skip(policy: Policy, done: int, slots: int, energy: Tensor, age: Tensor) -> None:
    """Pass the `slots` after the first `done`. A rule on a clock lives through them, idle."""
    if not isinstance(policy, ON_A_CLOCK):
        policy.skip(slots)
        return
    system, nobody = policy.system, torch.zeros_like(age, dtype=torch.bool)
    nothing = torch.zeros_like(age)
    seen = nobody, nothing + slot.HIDDEN, nobody, nobody, slot.as_arrival(system, nothing)
    for number in range(done + 1, done + slots + 1):
        policy.probe(energy, age)
        outcome = slot.advance(system, number, energy, age, *seen)
        policy.update(outcome)
        age = outcome.next_age
