"""Exact Whittle indices: the least charge for a probe at which not probing is optimal.

`whittle_index` follows the optimal policy as the charge falls from infinity to zero, as Gast,
Gaujal and Khun do for two actions (arXiv:2203.05207). Here a state has m + 1 levels: no probe, or
probe and send on the best 1..m channel states. Between two changes of level every value is a line
in the charge, and a change is a rank-one update.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.solvers import bellman, stationary
from aoitorch.solvers.arms import Arms, policy_bytes, policy_values
from aoitorch.solvers.influence import DELAY, Influence, idle_influence, pick
from aoitorch.solvers.stationary import TIE
from aoitorch.support.checks import Array

NEWTON_STEPS = 30
WELL_POSED = 1e4  # a pivot this far from 1 would cost digits, so the policy is evaluated afresh


@dataclass(frozen=True, eq=False)
class Whittle:
    """Grids are indexed [E, K - 1]."""

    index: Tensor  # [n, B + 1, K_max], never negative; 0 where E < E_s
    indexable: Tensor  # [n], whether no state is worth a probe at any charge above its index
    ambiguous: Tensor  # [n, B + 1, K_max], the states that are


def whittle_index(
    harvest: Array,
    channel: Array,
    p: Array,
    B: int,
    K_max: int,
    E_s: int = 1,
    discount: float = 0.99,
) -> Whittle:
    """The index of every state of n independent sources: `harvest` [n], `channel` [n, m]."""
    return index_tables(Arms.of(harvest, channel, p, B, K_max, E_s, discount))


def index_tables(arms: Arms) -> Whittle:
    """`whittle_index`, on arguments that are already checked."""
    parts = arms.parts(table_bytes((arms.B + 1) * arms.K_max))
    with torch.inference_mode():
        solved = [_follow(arms[part]) for part in parts]
    return stationary.join(solved)


def table_bytes(states: int) -> int:
    """Working memory for the table of one arm."""
    return 8 * states * (5 * states + 4 * DELAY)


def index_of(arms: Arms, energy: Tensor, age: Tensor) -> Tensor:
    """The index [n] of one state of each arm, at a cost that is linear in K_max.

    Policy iteration, in which each step also moves the charge to where the state is indifferent
    under the current policy. The rare arm on which that cycles gets its whole table. An `ambiguous`
    state gets one of the charges at which it is indifferent, which need not be the least.
    """
    parts = arms.parts(policy_bytes(arms.B, arms.K_max, len(arms.p)))
    return torch.cat([_newton(arms[part], energy[part], age[part]) for part in parts])


def _follow(arms: Arms) -> Whittle:
    path = _Path(arms)
    later, influence = _evaluate(arms, path.policy)
    charge = later.new_full((len(arms), 1, 1), torch.inf)
    events: list[tuple[Tensor, Tensor, Tensor]] = []
    while True:
        crossing, best = path.next_move(later)
        charge = torch.minimum(charge, crossing)
        live = charge > TIE
        if not live.any():
            return _read_off(arms, events)
        state, cells, shift, probing, line = path.take(best, live.double())
        events.append((state, probing, charge))
        left = influence.on(cells, shift)
        pivot = left.gather(2, state).neg_().add_(1)
        if pivot.clamp(1 / WELL_POSED, WELL_POSED).equal(pivot):
            right = influence.of(state).div_(pivot)
            later.addcmul_(line, right)
            influence.add(left, right)
        else:
            later, influence = _evaluate(arms, path.policy)


class _Path:
    """The policy as the charge falls, and what moving any state to another level would cost.

    For one arm the time goes into calling torch, so buffers and their views are made once.
    """

    def __init__(self, arms: Arms) -> None:
        self._successors = _successors(arms)
        n, ready, new = len(arms), len(self._successors), arms.p.new_zeros
        self._order = self._successors.T.flatten().expand(n, 2, -1)
        self._age = arms.ages.repeat(ready // arms.K_max)
        sends, delivers = arms.levels()
        # A level, like a policy, is what it adds to the chances of (hold, lose, deliver, probe).
        levels = torch.stack((-sends, sends - delivers, delivers, torch.ones_like(sends)), 1)
        moves = levels[..., None].repeat(1, 1, 1, ready)  # to each of the m other levels
        self._moves = moves.flatten(2)
        self.policy, self._ahead = new(n, 4, ready), new(n, 2, 3 * ready)
        self._lines = new(n, 2, len(arms.p), ready)  # a constant, and a slope in the charge
        self._firsts = ready * torch.arange(len(arms.p), device=arms.p.device)
        self._shifts, self._values = moves.split(1, 1), self._ahead[:, :, None].chunk(3, 3)
        self._fresh, self._probing = self._ahead[:, 0, -ready:], self._shifts[3].flatten(2)
        self._constant, self._slope = self._lines.flatten(2).split(1, 1)

    def next_move(self, later: Tensor) -> tuple[Tensor, Tensor]:
        """The highest charge below which some move pays, and that move: [n, 1, 1] each."""
        torch.gather(later, 2, self._order, out=self._ahead)
        self._fresh.sub_(self._age)  # a delivery also saves the slot's own cost
        torch.mul(self._shifts[0], self._values[0], out=self._lines)
        self._lines.addcmul_(self._shifts[1], self._values[1])
        self._lines.addcmul_(self._shifts[2], self._values[2])
        slope = self._slope.add_(self._probing)
        least, best = (self._constant / slope).masked_fill_(slope <= TIE, 0).min(2, keepdim=True)
        return least.neg_(), best

    def take(self, best: Tensor, live: Tensor) -> tuple[Tensor, ...]:
        """Make that move where `live` is 1.

        Returns its state, that state's successors and the shift in their chances, the change in
        probing, and the move's cost as a line.
        """
        state = best.remainder(len(self._age))
        move = pick(self._moves, best).mul_(live)
        self.policy.scatter_add_(2, state.expand_as(move), move)
        # That state's moves now start from its new level, and the one made turns into the way back.
        stale = torch.cat((state + self._firsts, best), 2).expand(-1, 4, -1)
        self._moves.scatter_add_(2, stale, move.neg().expand_as(stale))
        cells = torch.embedding(self._successors, state).view(-1, 1, 3)
        line = pick(self._lines.flatten(2), best).mul_(live)
        return state, cells, *move.mT.split(3, 2), line


def _evaluate(arms: Arms, policy: Tensor) -> tuple[Tensor, Influence]:
    """A policy's `later` as a line in the charge, [n, 2, S], and the influence on it."""
    grid, unable = (arms.B + 1, arms.K_max), arms.E_s * arms.K_max
    _, loses, delivers, probes = pad(policy, (unable, 0)).unflatten(2, grid).unbind(1)
    cost = stationary.line_costs(arms, delivers, probes)
    idle = not policy.any()
    if not idle:
        units = torch.eye(grid[0] * grid[1], dtype=torch.float64, device=policy.device)[unable:]
        cost = torch.cat((cost, units.unflatten(1, grid).expand(len(arms), -1, -1, -1)), dim=1)
    later = arms.later(policy_values(arms, loses + delivers, delivers, cost)[1]).flatten(2)
    base = idle_influence(arms) if idle else later[:, 2:].mT.contiguous()
    return later[:, :2].contiguous(), Influence(base)


def _successors(arms: Arms) -> Tensor:
    """The cells of `later` if a state that can send holds, loses or delivers: [ready, 3]."""
    K = arms.K_max
    lost = torch.arange((arms.B + 1 - arms.E_s) * K, device=arms.p.device)
    fresh, lost = lost - lost % K, lost + (lost % K < K - 1)
    return torch.stack((lost + arms.E_s * K, lost, fresh), dim=1)


def _read_off(arms: Arms, events: list[tuple[Tensor, Tensor, Tensor]]) -> Whittle:
    """Indices from the record of (state, change in probing, charge)."""
    index = arms.p.new_zeros(len(arms), (arms.B + 1) * arms.K_max)
    length = torch.zeros_like(index)  # of the set of charges at which each state is probed
    if events:
        state, change, charge = (
            torch.cat(column, dim=1)[..., 0] for column in zip(*events, strict=True)
        )
        state = state + arms.E_s * arms.K_max
        length.scatter_add_(1, state, change * charge)
        last_start = torch.where(change > 0, charge, torch.inf)
        least = torch.full_like(index, torch.inf).scatter_reduce_(1, state, last_start, "amin")
        index = torch.where(index.scatter_add(1, state, change) > 0, least, index)
    ambiguous = length - index > 1e-6 * (1 + index)
    index = index.unflatten(1, (-1, arms.K_max))
    if arms.E_s == 1:
        # With lambda = 1 the battery never falls, so its level cannot matter. Near discount 1
        # only the full one resolves that: elsewhere, holding loses a mere multiple of 1 - discount.
        index[arms.harvest == 1, 1:] = index[arms.harvest == 1, -1:]
    return Whittle(index, ~ambiguous.any(1), ambiguous.view_as(index))


def _newton(arms: Arms, energy: Tensor, age: Tensor) -> Tensor:
    index = torch.zeros_like(arms.harvest)
    live = (energy >= arms.E_s).nonzero()[:, 0]
    send, probe = stationary.eager(arms[live])
    for _ in range(NEWTON_STEPS):
        if len(live) == 0:
            return index
        some = arms[live]
        _, lines = stationary.policy_lines(some, send, probe)
        index[live] = charge = _indifference(some, lines, energy[live], age[live])
        saving, surplus = stationary.margins(some, lines, charge)
        sent, probed = send, probe
        send, probe = stationary.improve(sent, saving), stationary.improve(probed, surplus)
        changed = (((send != sent).any(1) & probe) | (probe != probed)).flatten(1).any(1)
        live, send, probe = live[changed], send[changed], probe[changed]
    if len(live):
        each = torch.arange(len(live), device=live.device)
        index[live] = index_tables(arms[live]).index[each, energy[live], age[live] - 1]
    return index


def _indifference(arms: Arms, lines: Tensor, energy: Tensor, age: Tensor) -> Tensor:
    """The charge [n] from which a probe does not pay in the given state, if h follows `lines`."""
    ages = torch.stack((arms.ages, 0 * arms.ages))[:, None]
    options = bellman.choices(arms.later(lines), ages, arms.E_s)
    at = (torch.arange(len(arms), device=age.device), slice(None), energy - arms.E_s, age - 1)
    sends, delivers = (chance[:, None] for chance in arms.levels())
    saving = delivers * options.reward[at][..., None] - sends * options.price[at][..., None]
    return (saving[:, 0].relu() / (1 - saving[:, 1]).clamp(min=TIE)).amax(1)
