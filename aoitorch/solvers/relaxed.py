"""The tables of WITS3: each source's stationary problem at its mean rates, with probes for sale."""

from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.mdp import SourceMDP
from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.solvers.arms import ALMOST_ONE, Arms, policy_bytes
from aoitorch.solvers.stationary import solve_arms
from aoitorch.solvers.whittle.table import DISCOUNT, index_tables, table_bytes

BISECTIONS = 20


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Tables on `system.grid`; cells past a source's own B or K_max are zero."""

    charge: float  # for a probe, in weighted cost; 0 when N <= probes
    gain: Tensor  # [N] each source's least average cost, its charges included
    send: Tensor  # [N, B + 1, K_max, m]
    probe: Tensor  # [N, B + 1, K_max] whether a probe is worth its energy and the charge
    index: Tensor  # [N, B + 1, K_max] unweighted Whittle indices, if they were needed
    indexable: Tensor  # [N]


def solve_relaxed(scenario: Scenario, device: torch.device, with_indices: bool = False) -> Relaxed:
    """Sending rules at the charge that maximises the Lagrangian dual, (17), and Whittle indices.

    With N <= probes nothing needs an index, so they are left at zero unless `with_indices`.
    """
    system = scenario.system.to(device)
    index = system.p.new_zeros(system.N, *system.grid)
    indexable = torch.ones_like(system.weights, dtype=torch.bool)
    if with_indices or system.contested:
        for arms, sources in _mean_arms(scenario, system, DISCOUNT):
            found, (levels, ages) = index_tables(arms), arms.mdp.grid
            index[sources, :levels, :ages], indexable[sources] = found.index, found.indexable
    groups = _mean_arms(scenario, system, ALMOST_ONE)
    charge = _dual_charge(system, groups) if system.contested else 0.0
    return Relaxed(charge, *_at_charge(system, groups, charge), index, indexable)


def relaxed_bytes(system: System, with_indices: bool = False) -> int:
    """Roughly the memory that `solve_relaxed` needs."""
    levels, ages = system.grid
    working = table_bytes(system) if with_indices or system.contested else 0
    return system.N * levels * ages * (40 + 2 * system.m) + max(working, policy_bytes(system))


def _mean_arms(scenario: Scenario, system: System, discount: float) -> list[tuple[Arms, Tensor]]:
    """The sources of each kind at their mean rates, with their numbers."""
    harvest, channel, delivery = (
        rate.to(system.device) for rate in (*scenario.mean_rates, scenario.mean_delivery)
    )
    inflow, success = harvest.clamp(0, system.A_max) - system.drain, delivery[:, None] * system.p
    return [
        (Arms(kind, SourceMDP.of(kind), inflow[own], channel[own], success[own], discount), own)
        for kind, own in system.kinds()
    ]


def _at_charge(
    system: System, groups: list[tuple[Arms, Tensor]], charge: float
) -> tuple[Tensor, Tensor, Tensor]:
    gain = torch.empty_like(system.weights)
    send = gain.new_zeros(system.N, *system.grid, system.m, dtype=torch.bool)
    probe = torch.zeros_like(send[..., 0])
    # A source without weight pays the most that could matter: nothing is worth a probe to it.
    own = (charge / system.weights).nan_to_num(0.0).minimum(2 * system.K_max * system.worst_cost)
    for arms, sources in groups:
        found, (levels, ages) = solve_arms(arms, own[sources]), arms.mdp.grid
        gain[sources] = found.gain
        send[sources, :levels, :ages], probe[sources, :levels, :ages] = found.send, found.probe
    return gain, send, probe


def _dual_charge(system: System, groups: list[tuple[Arms, Tensor]]) -> float:
    """The dual is concave in the charge, so its maximum is found by bisecting on its slope."""

    def dual(charge: float) -> float:
        gain, *_ = _at_charge(system, groups, charge)
        return float(gain @ system.weights) - system.probes * charge

    low, high = (
        0.0,
        float(system.worst_cost.max()) / system.probes,
    )  # beyond it, the dual is negative
    # A steep penalty can put the maximum many halvings below that.
    halvings = BISECTIONS + int(system.worst_cost.max() / system.grid[1]).bit_length() - 1
    nudge = high * 2.0**-halvings
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if dual(middle + nudge) > dual(middle) else (low, middle)
    return low
