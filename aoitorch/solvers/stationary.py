"""The optimal policy of one source under constant rates, by policy iteration."""

import math
import warnings
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.solvers import bellman
from aoitorch.solvers.arms import ALMOST_ONE, Arms, policy_bytes, policy_values
from aoitorch.support import checks
from aoitorch.support.checks import Array

MAX_ITERATIONS = 200
TIE = 1e-9  # savings within this of zero are rounding noise

Batch = TypeVar("Batch")


@dataclass(frozen=True, eq=False)
class Stationary:
    """Grids are indexed [E, K - 1]; channel states are in the order of `p`."""

    gain: Tensor  # [n] average cost a slot at discount 1, else (1 - discount) J(0, 1)
    values: Tensor  # [n, B + 1, K_max] J before the channel is seen; at discount 1, less J(0, 1)
    send: Tensor  # [n, B + 1, K_max, m] whether a probed source sends; ties do not
    probe: Tensor  # [n, B + 1, K_max] whether a probe is worth more than the charge
    converged: Tensor  # [n]

    @property
    def age_threshold(self) -> Tensor:
        """K_th(E, C): the least age at which it sends, [n, B + 1, m]; inf if it never does."""
        return age_threshold(self.send)

    def success_threshold(self, p: Array) -> Tensor:
        """p_th(E, K): the least of `p` at which it sends, [n, B + 1, K_max]; inf if at none."""
        return success_threshold(self.send, checks.tensor("p", p, self.send.device))


def age_threshold(send: Tensor) -> Tensor:
    """`Stationary.age_threshold` of any table [..., K_max, m]."""
    waits = (~send).cumprod(-2).sum(-2).double()
    return torch.where(send.any(-2), waits + 1, math.inf)


def success_threshold(send: Tensor, p: Tensor) -> Tensor:
    """`Stationary.success_threshold` of any table [..., m]."""
    return torch.where(send, p, math.inf).amin(-1)


def solve_stationary(
    harvest: Array,
    channel: Array,
    p: Array,
    B: int,
    K_max: int,
    E_s: int = 1,
    discount: float = 1.0,
    charge: Array = 0.0,
) -> Stationary:
    """Solve the Bellman equation of n independent sources.

    Args:
        harvest: lambda, [n].
        channel: q, [n, m].
        discount: 1 for the long-run average cost.
        charge: the price of a probe, one value or [n].
    """
    arms = Arms.of(harvest, channel, p, B, K_max, E_s, discount)
    charges = checks.one_each("charge", charge, len(arms), arms.p.device)
    checks.within("charge", charges, 0, math.inf)
    parts = arms.parts(policy_bytes(arms.B, arms.K_max, len(arms.p)))
    solution = join([_iterate(arms[part], charges[part]) for part in parts])
    warn_unless(solution.converged, "solve_stationary")
    return solution


def join(parts: list[Batch]) -> Batch:
    """One result for a batch that was solved in parts."""
    first: Any = parts[0]
    joined = (torch.cat([getattr(part, f.name) for part in parts]) for f in fields(first))
    return type(parts[0])(*joined)


def warn_unless(converged: Tensor, solver: str) -> None:
    """Say so if a solver stopped short."""
    if not converged.all():
        short = f"{int((~converged).sum())} of {len(converged)} models"
        warnings.warn(f"{solver} stopped short of convergence on {short}", stacklevel=3)


def policy_lines(arms: Arms, send: Tensor, probe: Tensor) -> tuple[Tensor, Tensor]:
    """A policy's g [n, 2] and h [n, 2, B + 1, K_max], as a constant and a slope in the charge.

    `send` [n, m, rows, K_max] and `probe` [n, rows, K_max] cover the rows E >= E_s.
    """
    shares = torch.stack((arms.channel, arms.channel * arms.p), dim=1)
    chances = shares @ (send & probe[:, None]).flatten(2).double()
    stacked = torch.cat((chances.unflatten(2, probe.shape[1:]), probe[:, None]), dim=1)
    sends, delivers, probes = pad(stacked, (0, 0, arms.E_s, 0)).unbind(1)
    gain, values = policy_values(arms, sends, delivers, line_costs(arms, delivers, probes))
    gain[:, 0] += arms.K_max
    return gain, values


def line_costs(arms: Arms, delivers: Tensor, probes: Tensor) -> Tensor:
    """A slot's cost less K_max, as a line in the charge, [n, 2, B + 1, K_max].

    The shift makes idling at the age cap free, so a source that is stuck there loses no digits.
    """
    return torch.stack((arms.ages * (1 - delivers) - arms.K_max, probes), dim=1)


def margins(arms: Arms, lines: Tensor, charge: Tensor) -> tuple[Tensor, Tensor]:
    """What sending [n, m, rows, K_max] and probing [n, rows, K_max] save, given h as `lines`."""
    charge = charge[:, None, None]
    later = arms.later(torch.addcmul(lines[:, :1], lines[:, 1:], charge[:, None]))
    saving = bellman.choices(later, arms.ages, arms.E_s).saving(arms.p[:, None, None])
    return saving, (saving.relu() * arms.channel[..., None, None]).sum(1) - charge


def improve(choice: Tensor, margin: Tensor) -> Tensor:
    """Take the better side, but keep `choice` in a tie, so that noise cannot make it cycle."""
    return (margin > TIE) | (choice & (margin > -TIE))


def eager(arms: Arms) -> tuple[Tensor, Tensor]:
    """The (send, probe) of the policy that always does both."""
    shape = (len(arms), len(arms.p), arms.B + 1 - arms.E_s, arms.K_max)
    send = torch.ones(shape, dtype=torch.bool, device=arms.p.device)
    return send, send[:, 0].clone()


def _iterate(arms: Arms, charge: Tensor) -> Stationary:
    send, probe = eager(arms)
    gain, lines = (
        charge.new_empty(len(arms), 2),
        charge.new_empty(len(arms), 2, arms.B + 1, arms.K_max),
    )
    live = torch.arange(len(arms), device=charge.device)
    for _ in range(MAX_ITERATIONS):
        some, sent, probed = arms[live], send[live], probe[live]
        gain[live], lines[live] = policy_lines(some, sent, probed)
        saving, surplus = margins(some, lines[live], charge[live])
        send[live], probe[live] = improve(sent, saving), improve(probed, surplus)
        changed = (send[live] != sent).any(1) | (probe[live] != probed)
        live = live[changed.flatten(1).any(1)]
        if len(live) == 0:
            break
    saving, surplus = margins(arms, lines, charge)
    gain, values = (
        gain[:, 0] + charge * gain[:, 1],
        lines[:, 0] + charge[:, None, None] * lines[:, 1],
    )
    if arms.discount < ALMOST_ONE:
        values = values + gain[:, None, None] / (1 - arms.discount)
    send, probe = (pad(margin > TIE, (0, 0, arms.E_s, 0)) for margin in (saving, surplus))
    converged = torch.ones_like(gain, dtype=torch.bool).index_fill_(0, live, False)
    return Stationary(gain, values, send.movedim(1, -1), probe, converged)
