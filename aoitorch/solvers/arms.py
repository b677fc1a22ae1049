"""A batch of stationary sources, and the exact values of a fixed policy on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.model.system import MAX_AGE, MAX_BATTERY, packet_energy, success_chances
from aoitorch.solvers import bellman
from aoitorch.support import checks, memory
from aoitorch.support.checks import Array

# Average cost is solved as this discount, in relative values. That is accurate to about eight
# digits, and keeps the equations regular where a policy has several closed classes (lambda 0 or 1).
ALMOST_ONE = 1 - 1e-10
PART_BYTES = 2**25  # of working memory for the arms solved together: more misses a CPU's cache
GPU_PARTS = 32  # times that, on other devices


@dataclass(frozen=True, eq=False)
class Arms:
    """n sources of one size, each with its own constant rates."""

    harvest: Tensor  # [n]
    channel: Tensor  # [n, m]
    p: Tensor  # [m]
    B: int
    K_max: int
    E_s: int
    discount: float

    @classmethod
    def of(
        cls, harvest: Array, channel: Array, p: Array, B: int, K_max: int, E_s: int, discount: float
    ) -> "Arms":
        """Check a solver's arguments."""
        rates = torch.atleast_1d(checks.tensor("harvest", harvest))
        q = torch.atleast_2d(checks.tensor("channel", channel, rates.device))
        chances = success_chances(p, rates.device)
        if rates.ndim != 1 or len(rates) == 0:
            raise checks.refuse("harvest's shape", list(rates.shape), "[n], not empty")
        if q.shape != (len(rates), len(chances)):
            needed = f"[n, len(p)], here {[len(rates), len(chances)]}"
            raise checks.refuse("channel's shape", list(q.shape), needed)
        B = checks.integer("B", B, high=MAX_BATTERY)
        sizes = B, checks.integer("K_max", K_max, high=MAX_AGE), packet_energy(E_s, B)
        discount = min(checks.number("discount", discount, 0, 1), ALMOST_ONE)
        rates, q = checks.within("harvest", rates), checks.distribution("channel", q)
        return cls(rates, q, chances, *sizes, discount)

    def __len__(self) -> int:
        return len(self.harvest)

    def __getitem__(self, rows: Tensor | slice) -> "Arms":
        return replace(self, harvest=self.harvest[rows], channel=self.channel[rows])

    @property
    def ages(self) -> Tensor:
        """1..K_max."""
        return torch.arange(1, self.K_max + 1, dtype=torch.float64, device=self.p.device)

    def parts(self, bytes_each: int) -> Iterator[slice]:
        """Slices of the batch that are small enough to solve at once."""
        memory.require(bytes_each, "solving one source", "lower B or K_max", self.p.device)
        size = max(1, PART_BYTES * (1 if self.p.is_cpu else GPU_PARTS) // bytes_each)
        return (slice(first, first + size) for first in range(0, len(self), size))

    def later(self, values: Tensor) -> Tensor:
        """`values` [n, C, B + 1, K_max], discounted and averaged over the arrival."""
        return bellman.before_arrival(values, self.harvest[:, None, None, None]).mul_(self.discount)

    def levels(self) -> tuple[Tensor, Tensor]:
        """The chances [n, m] of sending and of delivering, if sending on the best 1..m states."""
        p, order = self.p.sort(descending=True)
        q = self.channel[:, order]
        return q.cumsum(-1), (q * p).cumsum(-1)


def policy_bytes(B: int, K_max: int, m: int) -> int:
    """Working memory for one arm in `policy_values` and a step of policy improvement."""
    return 8 * (B + 1) * K_max * (4 * (B + 1) + 4 * m + 20)


def policy_values(
    arms: Arms, sends: Tensor, delivers: Tensor, cost: Tensor
) -> tuple[Tensor, Tensor]:
    """Solve h + g = cost + discount * P h with h(0, 1) = 0, for C costs at once.

    Age rises by one or resets, so every column of h is an affine function of the column at K = 1.
    That leaves B + 1 unknowns in place of (B + 1) K_max.

    Args:
        sends, delivers: the policy's chances of doing so in each state, [n, B + 1, K_max].
        cost: [n, C, B + 1, K_max].

    Returns:
        g [n, C] and h [n, C, B + 1, K_max]. The discounted value is h + g / (1 - discount).
    """
    rows = arms.B + 1
    eye = torch.eye(rows, dtype=torch.float64, device=cost.device)
    keep = bellman.before_arrival(eye, arms.harvest[:, None, None]) * arms.discount
    spend = pad(keep[:, : -arms.E_s], (0, 0, arms.E_s, 0))
    sends, delivers = (x.permute(2, 0, 1).contiguous()[..., None] for x in (sends, delivers))
    onward = ((1 - sends) * keep).addcmul_(sends - delivers, spend)  # [K, n, B + 1, B + 1]

    # affine[K] maps (h(., 1), -g, the costs' weights) to h(., K).
    affine = torch.cat((delivers * spend, torch.ones_like(sends), cost.permute(3, 0, 2, 1)), dim=-1)
    columns, steps = affine.unbind(), onward.unbind()
    columns[-1].copy_(torch.linalg.solve(eye - steps[-1], columns[-1]))
    for k in range(arms.K_max - 2, -1, -1):
        columns[k].baddbmm_(steps[k], columns[k + 1])

    first = columns[0]
    equations = torch.cat(((eye - first[..., :rows])[..., 1:], -first[..., rows, None]), dim=-1)
    unknowns = torch.linalg.solve(equations, first[..., rows + 1 :])
    values = affine[..., 1 : rows + 1] @ unknowns + affine[..., rows + 1 :]
    return -unknowns[:, -1], values.permute(1, 3, 2, 0).contiguous()
