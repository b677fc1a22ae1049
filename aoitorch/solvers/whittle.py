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

from aoitorch.checks import Array
from aoitorch.solvers import bellman, stationary
from aoitorch.solvers.arms import Arms, policy_bytes, policy_values
from aoitorch.solvers.stationary import TIE

DELAY = 32  # rank-one updates that are collected and applied as one matrix product
NEWTON_STEPS = 30
WELL_POSED = 1e4  # a pivot this far from 1 would cost digits, so the policy is evaluated afresh


@dataclass(frozen=True, eq=False)
class Whittle:
    """Grids are indexed [E, K - 1]."""

    index: Tensor  # [n, B + 1, K_max], never negative; 0 where E < E_s
    indexable: Tensor  # [n], whether no state is worth a probe at any charge above its index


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
    under the current policy. The rare arm on which that cycles gets its whole table.
    """
    parts = arms.parts(policy_bytes(arms.B, arms.K_max, len(arms.p)))
    return torch.cat([_newton(arms[part], energy[part], age[part]) for part in parts])


class _Influence:
    """How a unit of cost in each state that can send changes `later`: [n, ready, S]."""

    def __init__(self, base: Tensor) -> None:
        n, ready, states = base.shape
        self._base, self._arms, self._held = base, torch.arange(n, device=base.device), 0
        self._left, self._right = base.new_zeros(n, DELAY, ready), base.new_zeros(n, DELAY, states)

    def row(self, state: Tensor) -> Tensor:
        """[n, 1, S]."""
        left, right = self._left[self._arms, : self._held, state], self._right[:, : self._held]
        return self._base[self._arms, state][:, None].baddbmm_(left[:, None], right)

    def combine(self, columns: Tensor, weights: Tensor) -> Tensor:
        """The sum [n, 1, ready] of three `columns` [n, 3] with `weights` [n, 1, 3]."""
        held, arms = self._held, self._arms[:, None]
        right = weights @ self._right[arms, :held, columns]
        return (weights @ self._base[arms, :, columns]).baddbmm_(right, self._left[:, :held])

    def add(self, left: Tensor, right: Tensor) -> None:
        """Add the outer product of [n, 1, ready] and [n, 1, S]."""
        self._left[:, self._held, None], self._right[:, self._held, None] = left, right
        self._held = (self._held + 1) % DELAY
        if self._held == 0:
            self._base.baddbmm_(self._left.mT, self._right)


def _follow(arms: Arms) -> Whittle:
    n, device = len(arms), arms.p.device
    each = torch.arange(n, device=device)
    successors, ages = _successors(arms), torch.stack((arms.ages, 0 * arms.ages))[:, None]
    ready = len(successors)
    policy = arms.p.new_zeros(n, 3, ready)  # the chances of (delivering, sending, probing)
    later, influence = _evaluate(arms, policy)
    # moves[:, :, j, s]: the change in the policy if state s took its j-th other level.
    sends, delivers = arms.levels()
    moves = torch.stack((delivers, sends, torch.ones_like(sends)), 1)[..., None].repeat(
        1, 1, 1, ready
    )
    to_successors = later.new_tensor([[0, -1, 1], [-1, 1, 0], [0, 0, 0]])
    charge = later.new_full((n,), torch.inf)
    events: list[tuple[Tensor, Tensor, Tensor]] = []
    while True:
        # What each move would save, as a line in the charge: [n, 2, m, ready].
        options = bellman.choices(later.unflatten(2, (-1, arms.K_max)), ages, arms.E_s)
        saving = moves[:, :1] * options.reward.view(n, 2, 1, ready)
        saving.addcmul_(moves[:, 1:2], options.price.view(n, 2, 1, ready), value=-1)
        constant, rise = saving[:, 0], moves[:, 2] - saving[:, 1]
        crossing, best = (constant / rise).masked_fill_(rise <= TIE, 0).flatten(1).max(1)
        charge = torch.minimum(charge, crossing)
        live = charge > TIE
        if not live.any():
            return _read_off(arms, events)
        level, state = best // ready, best % ready
        move = moves[each, :, level, state] * live[:, None]
        moves[each, :, :, state] -= move[..., None]
        moves[each, :, level, state] -= move
        policy[each, :, state] += move
        events.append((state, move[:, 2], charge))

        left = influence.combine(successors[state], (move @ to_successors)[:, None])
        pivot = 1 - left[each, :, state, None]
        if (pivot.clamp(1 / WELL_POSED, WELL_POSED) != pivot).any():
            later, influence = _evaluate(arms, policy)
            continue
        right = influence.row(state) / pivot
        line = torch.stack((-constant[each, level, state], rise[each, level, state]), dim=1)
        later.addcmul_((line * live[:, None])[..., None], right)
        influence.add(left, right)


def _evaluate(arms: Arms, policy: Tensor) -> tuple[Tensor, _Influence]:
    """A policy's `later` as a line in the charge, [n, 2, S], and the influence on it."""
    grid, unable = (arms.B + 1, arms.K_max), arms.E_s * arms.K_max
    delivers, sends, probes = pad(policy, (unable, 0)).unflatten(2, grid).unbind(1)
    units = torch.eye(grid[0] * grid[1], dtype=torch.float64, device=policy.device)[unable:]
    units = units.unflatten(1, grid).expand(len(arms), -1, -1, -1)
    cost = torch.cat((stationary.line_costs(arms, delivers, probes), units), dim=1)
    later = arms.later(policy_values(arms, sends, delivers, cost)[1]).flatten(2)
    return later[:, :2].contiguous(), _Influence(later[:, 2:].contiguous())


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
        state, change, charge = (torch.stack(column, dim=1) for column in zip(*events, strict=True))
        state = state + arms.E_s * arms.K_max
        length.scatter_add_(1, state, change * charge)
        last_start = torch.where(change > 0, charge, torch.inf)
        least = torch.full_like(index, torch.inf).scatter_reduce_(1, state, last_start, "amin")
        index = torch.where(index.scatter_add(1, state, change) > 0, least, index)
    indexable = (length - index <= 1e-6 * (1 + index)).all(1)
    index = index.unflatten(1, (-1, arms.K_max))
    if arms.E_s == 1:
        # With lambda = 1 the battery never falls, so its level cannot matter. Near discount 1
        # only the full one resolves that: elsewhere, holding loses a mere multiple of 1 - discount.
        index[arms.harvest == 1, 1:] = index[arms.harvest == 1, -1:]
    return Whittle(index, indexable)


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
