"""Exact Whittle indices: the least charge for a probe at which not probing is optimal.

`whittle_index` follows the optimal policy as the charge falls from infinity, as Gast,
Gaujal and Khun do for two actions (arXiv:2203.05207). Here a state has m + 1 cutoffs: no probe, or
probe and send in the best 1..m channel states. Between two changes of cutoff every value is a line
in the charge, and a change is a rank-one update. A free probe does no harm, so the path ends at
zero. One that costs energy can have a negative index, and then probing to hold is a cutoff too.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.model.mdp import DELIVER, IDLE
from aoitorch.model.rules import Rules
from aoitorch.model.source import Source
from aoitorch.model.system import System
from aoitorch.solvers.any_source import PlainArms
from aoitorch.solvers.arms import Arms, cutoff_chances, line_costs, policy_values
from aoitorch.solvers.stationary import TIE, join
from aoitorch.solvers.whittle.influence import DELAY, Influence, idle_influence, pick
from aoitorch.support.checks import Array

DISCOUNT = 0.99
WELL_POSED = 1e4  # a pivot this far from 1 would cost digits, so the policy is evaluated afresh


@dataclass(frozen=True, eq=False)
class Whittle:
    """The Whittle indices of n sources. Grids are indexed [E, K - 1]."""

    #: [n, B + 1, K_max]. It is negative where a probe does harm, as one that costs energy can.
    #: Under the built-in rules it is 0 where a source cannot afford to send.
    index: Tensor
    indexable: Tensor  #: [n], whether no state is worth a probe at any charge above its index
    ambiguous: Tensor  #: [n, B + 1, K_max], the states that break indexability


def whittle_index(
    harvest: Array,
    channel: Array,
    p: Array,
    B: int,
    K_max: int,
    E_s: int = 1,
    discount: float = DISCOUNT,
    *,
    source: Source | None = None,
    **constants: Any,
) -> Whittle:
    """The index of every state of n independent sources, given as to `solve_stationary`."""
    arms = Arms.of(harvest, channel, p, B, K_max, E_s, discount, constants)
    if source is None:
        return index_tables(arms, signed=True)
    return Whittle(*PlainArms(Rules(source, arms.system), arms).indices())


def index_tables(arms: Arms, signed: bool = False) -> Whittle:
    """`whittle_index` of checked arguments. Unless `signed`, a negative index is left at 0."""
    parts = arms.parts(table_bytes(arms.system))
    with torch.inference_mode():
        solved = [_follow(arms[part], signed and arms.system.E_p > 0) for part in parts]
    return join(solved)


def table_bytes(system: System) -> int:
    """Working memory for the table of one arm."""
    states = math.prod(system.grid)
    return 8 * states * (5 * states + 4 * DELAY)


def _follow(arms: Arms, signed: bool) -> Whittle:
    path = _Path(arms, signed)
    post, influence = _evaluate(arms, path.policy)
    charge = post.new_full((len(arms), 1, 1), torch.inf)
    events: list[tuple[Tensor, Tensor, Tensor]] = []
    # A pivot is the ratio of two discounted numbers of visits, each from 1 to 1 / (1 - discount).
    always_well_posed = arms.discount < 1 - 1 / WELL_POSED
    while True:
        crossing, best = path.next_switch(post)
        charge = torch.minimum(charge, crossing)
        live = charge > (-torch.inf if signed else TIE)
        if not live.any():
            return _read_off(arms, events)
        state, cells, shift, probing, line = path.take(best, live.double())
        events.append((state, probing, charge))
        left = influence.on(cells, shift)
        pivot = left.gather(2, state).neg_().add_(1)
        if always_well_posed or pivot.clamp(1 / WELL_POSED, WELL_POSED).equal(pivot):
            right = influence.of(state).div_(pivot)
            post.addcmul_(line, right)
            influence.add(left, right)
        else:
            post, influence = _evaluate(arms, path.policy)


class _Path:
    """The policy as the charge falls, and what switching any state to another cutoff would cost.

    It covers the `ready` states that can afford to send. A policy, a cutoff and a switch are each
    what they add to the chances of the moves and of a probe, starting from idleness. For one arm
    the time goes into calling torch, so buffers and their views are made once.
    """

    def __init__(self, arms: Arms, signed: bool) -> None:
        mdp, n, new = arms.mdp, len(arms), arms.inflow.new_zeros
        successors, cost = mdp.successor[0, :, mdp.affords], mdp.cost[..., mdp.affords]
        moves, ready = successors.shape
        self._successors, self._order = (
            successors.T.contiguous(),
            successors.flatten().expand(n, 2, -1),
        )
        self._delivery_cost = cost[:, DELIVER] - cost[:, IDLE]  # the others cost what idling does
        chances = cutoff_chances(arms.channel, arms.success)
        sends, delivers = (pad(x, (int(signed), 0)) for x in chances)
        probes, m = torch.ones_like(sends), sends.shape[1]
        cutoffs = torch.cat((mdp.move_chances(probes, sends, delivers), probes[None]))
        cutoffs[0] -= 1
        switches = cutoffs.transpose(0, 1)[..., None].repeat(1, 1, 1, ready)  # to the m others
        self._switches = switches.flatten(2)
        self.policy, self._ahead = new(n, moves + 1, ready), new(n, 2, moves * ready)
        self._lines = new(n, 2, m, ready)  # a constant, and a slope in the charge
        self._firsts = ready * torch.arange(m, device=sends.device)
        *shifts, probing = switches.split(1, 1)
        self._terms = list(zip(shifts, self._ahead[:, :, None].chunk(moves, 3), strict=True))
        self._delivered, self._probing = self._ahead[:, 0, -ready:], probing.flatten(2)
        self._constant, self._slope = self._lines.flatten(2).split(1, 1)

    def next_switch(self, post: Tensor) -> tuple[Tensor, Tensor]:
        """The highest charge below which some switch pays, and that switch: [n, 1, 1] each."""
        torch.gather(post, 2, self._order, out=self._ahead)
        self._delivered.add_(self._delivery_cost)
        torch.mul(*self._terms[0], out=self._lines)
        for shift, value in self._terms[1:]:
            self._lines.addcmul_(shift, value)
        slope = self._slope.add_(self._probing)
        crossings = (self._constant / slope).masked_fill_(slope <= TIE, torch.inf)
        least, best = crossings.min(2, keepdim=True)
        return least.neg_(), best

    def take(self, best: Tensor, live: Tensor) -> tuple[Tensor, ...]:
        """Make that switch where `live` is 1.

        Returns its state, that state's successors and the shift in their chances, the change in
        probing, and the switch's cost as a line.
        """
        ready, moves = self._successors.shape
        state = best.remainder(ready)
        switch = pick(self._switches, best).mul_(live)
        self.policy.scatter_add_(2, state.expand_as(switch), switch)
        # That state's switches now start from its new cutoff, and the one made leads back.
        stale = torch.cat((state + self._firsts, best), 2).expand(-1, moves + 1, -1)
        self._switches.scatter_add_(2, stale, switch.neg().expand_as(stale))
        cells = torch.embedding(self._successors, state).view(-1, 1, moves)
        line = pick(self._lines.flatten(2), best).mul_(live)
        return state, cells, *switch.mT.split(moves, 2), line


def _evaluate(arms: Arms, policy: Tensor) -> tuple[Tensor, Influence]:
    """A policy's post-decision values as lines in the charge, [n, 2, S], and their influence."""
    states, ready = len(arms.mdp.affords), policy.shape[2]
    chances = pad(policy, (states - ready, 0)).transpose(0, 1)
    moves, probes = torch.cat((chances[:1] + 1, chances[1:-1])), chances[-1]
    cost, idle = line_costs(arms, moves, probes), not policy.any()
    if not idle:
        units = torch.eye(states, dtype=torch.float64, device=policy.device)[-ready:]
        cost = torch.cat((cost, units[:, None].expand(-1, len(arms), -1)))
    post = arms.post_decision(policy_values(arms, moves, cost)[1]).transpose(0, 1)
    base = idle_influence(arms) if idle else post[:, 2:].mT.contiguous()
    return post[:, :2].contiguous(), Influence(base)


def _read_off(arms: Arms, events: list[tuple[Tensor, Tensor, Tensor]]) -> Whittle:
    """Indices from the record of (state, change in probing, charge)."""
    grid, least_energy = arms.mdp.grid, arms.system.attempt_energy
    index = arms.inflow.new_zeros(len(arms), math.prod(grid))
    length = torch.zeros_like(index)  # of the set of charges at which each state is probed
    if events:
        state, change, charge = (torch.cat(x, dim=1)[..., 0] for x in zip(*events, strict=True))
        state = state + least_energy * grid[1]
        length.scatter_add_(1, state, change * charge.nan_to_num(neginf=0))
        last_start = torch.where(change > 0, charge, torch.inf)
        least = torch.full_like(index, torch.inf).scatter_reduce_(1, state, last_start, "amin")
        index = torch.where(index.scatter_add(1, state, change) > 0, least, index)
    ambiguous = length - index > 1e-6 * (1 + index.abs())
    index = index.unflatten(1, grid)
    # Where the inflow pays for every slot, the battery's level cannot matter. Near discount 1 only
    # the full battery resolves that: elsewhere, holding loses a mere multiple of 1 - discount.
    plenty = arms.inflow >= least_energy
    index[plenty, least_energy:] = index[plenty, -1:]
    return Whittle(index, ~ambiguous.any(1), ambiguous.view_as(index))
