"""The one time loop."""

from collections.abc import Iterator

from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.model.scenario import Scenario
from aoitorch.policies.base import Context, Policy, begin
from aoitorch.simulation.simulator import Simulator
from aoitorch.support.streams import Stream


def brief(policy: Policy, scenario: Scenario, seed: int, run_ids: Tensor) -> None:
    """Reset `policy`, giving it the rates or their budgets only if it says that it is told them."""
    device = run_ids.device
    context = Context(
        system=scenario.system.to(device),
        run_ids=run_ids.clone(),
        random=Stream(seed, "policy", run_ids),
        budgets=scenario.budgets.to(device, copy=True) if policy.told == "budgets" else None,
        scenario=scenario if policy.told == "rates" else None,
    )
    begin(policy, context)


def play(policy: Policy, simulator: Simulator, until: int) -> Iterator[Outcome]:
    """Play up to slot `until`, yielding each outcome just before the policy learns from it.

    Iterate under `torch.inference_mode(policy.inference)`, and to the end.
    """
    while simulator.slot < until:
        energy, age = simulator.energy, simulator.age  # the policy gets copies, to spoil at will
        channel = simulator.probe(policy.probe(energy.clone(), age.clone()))
        outcome = simulator.send(policy.sample(energy.clone(), age.clone(), channel))
        yield outcome
        policy.update(outcome)
