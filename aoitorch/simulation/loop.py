"""The torch engine's loop over slots."""

from collections.abc import Iterator

from torch import Tensor

from aoitorch.model import legality
from aoitorch.model.scenario import Scenario
from aoitorch.model.slot import Outcome
from aoitorch.policies.base import Context, Policy, begin, method, wait_of
from aoitorch.simulation.simulator import Simulator
from aoitorch.support.streams import Stream


def reset_policy(
    policy: Policy, scenario: Scenario, seed: int, run_ids: Tensor, copies: int = 1
) -> None:
    """Reset `policy`, giving it the rates or their budgets only if it says that it is told them.

    All that it gets is a copy, so nothing that it does can change the simulated world.
    """
    device, rules = run_ids.device, scenario.rules(run_ids.device)
    context = Context(
        system=rules.system,
        run_ids=run_ids.clone(),
        random=Stream(seed, "policy", run_ids),
        budgets=scenario.budgets.to(device, copy=True) if policy.told == "budgets" else None,
        scenario=scenario.copy() if policy.told == "rates" else None,
        variables=rules.variables,
        built_in_rules=scenario.survey.standard,
        site=scenario.site,
        wait=run_ids.new_ones(len(run_ids) * copies, scenario.N),
        copies=copies,
    )
    begin(policy, context)


def is_built_in(policy: Policy) -> bool:
    """Whether its very class is the package's own, and so is tested to keep the rules."""
    return type(policy).__module__.startswith("aoitorch.policies.")


def assumes_built_in_rules(policy: Policy, scenario: Scenario) -> bool:
    """Whether one of the package's algorithms plays a user's source without knowing its rules."""
    return is_built_in(policy) and not policy.any_source and not scenario.survey.standard


def play(policy: Policy, simulator: Simulator, until: int) -> Iterator[Outcome]:
    """Play up to slot `until`, yielding each true outcome just before the policy learns from it.

    A user's policy gets copies, which it may spoil at will, and its actions are checked. Iterate
    under `inference_mode(policy)`, and to the end.
    """
    system, trusted = simulator.system, is_built_in(policy)
    observe, wait = method(policy, "observe"), wait_of(policy)
    while simulator.slot < until:
        state = simulator.shown_state
        observe(state if trusted else state.copy())
        slot, energy, age = simulator.slot + 1, state.energy, state.age
        if trusted:
            channel = simulator.probe(policy.probe(energy, age))
            outcome = simulator.send(policy.sample(energy, age, channel))
        else:
            probed = legality.probed(
                system, slot, energy, policy.probe(energy.clone(), age.clone())
            )
            wanted = policy.sample(energy.clone(), age.clone(), simulator.probe(probed).clone())
            outcome = simulator.send(legality.sent(system, slot, energy, probed, wanted))
        yield outcome
        outcome = simulator.shown(outcome)
        policy.update(outcome if trusted else copy_of(outcome))
        _count_on(wait, outcome, simulator)


def _count_on(wait: Tensor, outcome: Outcome, simulator: Simulator) -> None:
    """Take the age without its cap through a slot. A user's rules have their way below the cap."""
    wait.mul_(~outcome.delivered).add_(1)
    if not simulator.rules.trusted:
        wait.copy_(wait.where(outcome.next_age == simulator.system.K_max, outcome.next_age))


def copy_of(outcome: Outcome) -> Outcome:
    """An outcome that shares no memory with this one."""
    return Outcome.holding({k: v if k == "slot" else v.clone() for k, v in vars(outcome).items()})
