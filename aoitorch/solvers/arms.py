"""A batch of stationary sources, and the exact values of a fixed policy on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.mdp import IDLE, SourceMDP
from aoitorch.model.system import System, harvest_rates
from aoitorch.support import checks, memory
from aoitorch.support.checks import Array

# Average cost is solved as this discount, in relative values. That is accurate to about eight
# digits, and keeps the equations regular where a policy has several closed classes (lambda 0 or 1).
ALMOST_ONE = 1 - 1e-10
PART_BYTES = 2**25  # of working memory for the arms solved together: more misses a CPU's cache
GPU_PARTS = 32  # times that, on other devices


@dataclass(frozen=True, eq=False)
class Arms:
    """n sources of one size, each with its own constant rates and independent slots."""

    system: System  # of one such source, or of all n
    mdp: SourceMDP
    inflow: Tensor  # [n] lambda less the drain
    channel: Tensor  # [n, m]
    success: Tensor  # [n, m]
    discount: float

    @classmethod
    def of(
        cls,
        harvest: Array,
        channel: Array,
        p: Array,
        B: int,
        K_max: int,
        E_s: int,
        discount: float,
        general: Mapping[str, Any] = {},
    ) -> "Arms":
        """Check a solver's arguments. `general` holds further keywords of `System.of`."""
        rates = torch.atleast_1d(checks.tensor("harvest", harvest))
        q = torch.atleast_2d(checks.tensor("channel", channel, rates.device))
        if rates.ndim != 1 or len(rates) == 0:
            raise checks.refuse("harvest's shape", list(rates.shape), "[n], not empty")
        sizes = checks.integer("B", B), checks.integer("K_max", K_max), E_s
        system = System.of(len(rates), None, p, *sizes, **general).to(rates.device)
        if q.shape != (system.N, system.m):
            needed = f"[n, len(p)], here {[system.N, system.m]}"
            raise checks.refuse("channel's shape", list(q.shape), needed)
        _require(policy_bytes(system), rates.device)
        return cls(
            system,
            SourceMDP.of(system),
            harvest_rates("harvest", rates, system.A_max) - system.drain,
            checks.distribution("channel", q),
            system.p.expand_as(q),
            min(checks.number("discount", discount, 0, 1), ALMOST_ONE),
        )

    def __len__(self) -> int:
        return len(self.inflow)

    def __getitem__(self, rows: Tensor | slice) -> "Arms":
        each = {name: getattr(self, name)[rows] for name in ("mdp", "inflow", "channel", "success")}
        return replace(self, **each)

    def parts(self, bytes_each: int) -> Iterator[slice]:
        """Slices of the batch that are small enough to solve at once."""
        _require(bytes_each, self.inflow.device)
        size = max(1, PART_BYTES * (1 if self.inflow.is_cpu else GPU_PARTS) // bytes_each)
        return (slice(first, first + size) for first in range(0, len(self), size))

    @cached_property
    def kernel(self) -> Tensor:
        """The discount times the chance that the arrival takes E to E', [n, B + 1, B + 1]."""
        whole, coin = slot.split_inflow(self.inflow, self.system.most_arrival.max())
        eye = torch.eye(self.mdp.grid[0], dtype=torch.float64, device=coin.device) * self.discount
        without_arrival, with_arrival = eye[self.mdp.recharged(torch.stack((whole, whole + 1)))]
        return torch.lerp(without_arrival, with_arrival, coin[:, None, None])

    def post_decision(self, values: Tensor) -> Tensor:
        """`values` [..., n, S], discounted and averaged over the arrival."""
        return self.kernel.matmul(values.unflatten(-1, self.mdp.grid)).flatten(-2)


def _require(bytes_each: int, device: torch.device) -> None:
    if bytes_each > PART_BYTES:  # asking takes longer than solving a small arm
        memory.require(bytes_each, "solving one source", "lower B or K_max", device)


def cutoff_chances(channel: Tensor, success: Tensor) -> tuple[Tensor, Tensor]:
    """The chances [..., m] of sending and of delivering, at the cutoffs 1..m.

    At cutoff j a probed source sends in its j best channel states. By the paper's Theorem 1, no
    other rule need be tried.
    """
    success, order = success.sort(descending=True, stable=True)
    channel = channel.gather(-1, order)
    return channel.cumsum(-1), (channel * success).cumsum(-1)


def policy_bytes(system: System) -> int:
    """Working memory for one arm in `policy_values` and a step of policy improvement."""
    levels, ages = system.grid
    return 8 * levels * ages * (4 * levels + 4 * system.m + 40)


def policy_values(arms: Arms, moves: Tensor, cost: Tensor) -> tuple[Tensor, Tensor]:
    """Solve h + g = cost + discount * P h with h(0, 1) = 0, for C costs at once.

    The age rises by one unless the last move resets it, so every column of h is an affine function
    of the column at K = 1. That leaves B + 1 unknowns in place of (B + 1) K_max.

    Args:
        moves: the policy's chance of each move in each state, [moves, n, S].
        cost: [C, n, S].

    Returns:
        g [C, n] and h [C, n, S]. The discounted value is h + g / (1 - discount).
    """
    (levels, ages), kernel = arms.mdp.grid, arms.kernel
    eye = torch.eye(levels, dtype=torch.float64, device=cost.device)
    chances = moves.unflatten(2, (levels, ages)).permute(0, 3, 1, 2).contiguous()[..., None]
    *kernels, after_delivery = (kernel.index_select(1, left) for left in arms.mdp.energy_left)
    onward = chances[0] * kernels[0]  # [K, n, B + 1, B + 1], if the age rises
    for chance, after_move in zip(chances[1:-1], kernels[1:], strict=True):
        onward.addcmul_(chance, after_move)

    # affine[K] maps (h(., 1), -g, the costs' weights) to h(., K).
    affine = onward.new_empty(*onward.shape[:3], levels + 1 + len(cost))
    torch.mul(chances[-1], after_delivery, out=affine[..., :levels])
    affine[..., levels] = 1
    affine[..., levels + 1 :] = cost.unflatten(2, (levels, ages)).permute(3, 1, 2, 0)
    columns, steps = affine.unbind(), onward.unbind()
    columns[-1].copy_(torch.linalg.solve(eye - steps[-1], columns[-1]))
    for k in reversed(range(ages - 1)):
        columns[k].baddbmm_(steps[k], columns[k + 1])

    first = columns[0]
    equations = torch.cat(((eye - first[..., :levels])[..., 1:], -first[..., levels, None]), dim=-1)
    unknowns = torch.linalg.solve(equations, first[..., levels + 1 :])
    values = affine[..., 1 : levels + 1] @ unknowns + affine[..., levels + 1 :]
    return -unknowns[:, -1].T, values.permute(3, 1, 2, 0).flatten(2)


def line_costs(arms: Arms, moves: Tensor, probes: Tensor) -> Tensor:
    """A policy's cost in a slot, less the greatest, as a line in the charge: [2, n, S].

    The shift makes idling at the age cap free, so a source that is stuck there loses no digits.
    """
    cost = arms.mdp.cost.transpose(0, 1)
    return torch.stack(((moves * (cost - cost[IDLE, :, -1:])).sum(0), probes))
