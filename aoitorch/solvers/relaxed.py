"""The tables of WITS3: each source's stationary problem at its mean rates, with probes for sale."""

from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.solvers.stationary import solve_stationary
from aoitorch.solvers.whittle import whittle_index

BISECTIONS = 20


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Tables on `system.grid`; cells past a source's own B or K_max are zero."""

    charge: float  # for a probe, in weighted AoI; 0 when N <= probes
    gain: Tensor  # [N] each source's least average cost, its charges included
    send: Tensor  # [N, B + 1, K_max, m]
    index: Tensor  # [N, B + 1, K_max] unweighted Whittle indices, if they were needed
    indexable: Tensor  # [N]


def solve_relaxed(scenario: Scenario, device: torch.device, with_indices: bool = False) -> Relaxed:
    """Sending rules at the charge that maximises the Lagrangian dual, and Whittle indices.

    With N <= probes nothing needs an index, so they are left at zero unless `with_indices`.
    """
    system = scenario.system.to(device)
    harvest, channel = (rate.to(device) for rate in scenario.mean_rates)
    harvest = harvest.clamp(0, 1)
    index = harvest.new_zeros(system.N, *system.grid)
    indexable = torch.ones_like(harvest, dtype=torch.bool)
    if with_indices or system.contested:
        for B, K, sources in system.sizes():
            found = whittle_index(harvest[sources], channel[sources], system.p, B, K, system.E_s)
            index[sources, : B + 1, :K], indexable[sources] = found.index, found.indexable
    charge = _dual_charge(system, harvest, channel) if system.contested else 0.0
    return Relaxed(charge, *_at_charge(system, harvest, channel, charge), index, indexable)


def _at_charge(
    system: System, harvest: Tensor, channel: Tensor, charge: float
) -> tuple[Tensor, Tensor]:
    gain = torch.empty_like(harvest)
    send = gain.new_zeros(system.N, *system.grid, system.m, dtype=torch.bool)
    # A source without weight pays the most that could matter: nothing is worth a probe to it.
    own = (charge / system.weights).nan_to_num(0.0).minimum(2.0 * system.K_max**2)
    for B, K, sources in system.sizes():
        rates = harvest[sources], channel[sources]
        found = solve_stationary(*rates, system.p, B, K, system.E_s, charge=own[sources])
        gain[sources], send[sources, : B + 1, :K] = found.gain, found.send
    return gain, send


def _dual_charge(system: System, harvest: Tensor, channel: Tensor) -> float:
    """The dual is concave in the charge, so its maximum is found by bisecting on its slope."""

    def dual(charge: float) -> float:
        gain, _ = _at_charge(system, harvest, channel, charge)
        return float(gain @ system.weights) - system.probes * charge

    low, high = 0.0, system.grid[1] / system.probes  # beyond it, the dual is negative
    nudge = high * 2.0**-BISECTIONS
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if dual(middle + nudge) > dual(middle) else (low, middle)
    return low
