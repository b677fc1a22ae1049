"""Q-WITS3: Whittle indices and sampling thresholds by two-timescale Q-learning.

A reconstruction, after Avrachenkov and Borkar (arXiv:2004.14427). Each source keeps a copy of
its Q-values for every reference state, learned under that state's own charge for a probe. The
values move fast. The charges move slowly, each to where probing and not probing tie in its
reference state, which is the index. One more copy, under the charge that clears the market for
probes, gives the thresholds.

A large source is kept at a few `Cells`, and its state also says whether it is in a dry spell.
Without that, arrivals would seem independent, and the learner would never save for a night.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.mdp import play_moves
from aoitorch.model.slot import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.cells import Cells
from aoitorch.policies.learned.exploring import EpsilonGreedy
from aoitorch.policies.learned.trainable import SIZES
from aoitorch.policies.ranking import top_sources
from aoitorch.solvers.bellman import ActionValues
from aoitorch.support import checks
from aoitorch.support.state import Stateful

FAST_POWER, SLOW_POWER = 0.7, 0.8  # of the steps' decay; unequal, so that the timescales separate
TINY = 1e-9
DRY = 6  # slots without an arrival that make a dry spell
LESSON_EVERY = 11  # slots, for large sources that compete; a prime, so that it meets every hour
CHANNELS = 16  # the latest probes that a large source remembers
PATIENCE = 10  # a large source's steps decay so much more slowly, as its values look further ahead


@dataclass(eq=False, kw_only=True)
class QWits3(EpsilonGreedy):
    """Probe the greatest learned index; send if p is above the learned threshold.

    `index` and `threshold` are [runs, N, B + 1, K_max]. For large sources they are [runs, N, level,
    column], with a column for each of `grid.ages`, and then for each again in a dry spell. An index
    includes its source's weight, relative to the mean, and is learned only where a probe has to be
    decided on.

    Args:
        value_step: the fast step is value_step / (1 + visits / `decay_visits`) ** 0.7.
        index_step: the slow step is index_step / (1 + visits / `decay_visits`) ** 0.8.
        cells: if the greatest B and K_max make more states (E, K) than this, the sources are large,
            and their states are grouped into about so many cells. With None, they never are.
    """

    discount: float = 0.99
    value_step: float = 0.25
    index_step: float = 0.1
    decay_visits: int = 20
    cells: int | None = 200

    saved = ("steps", "index", "threshold", "learner")
    episodic = ("dry_slots",)
    unstated = {"cells": None}  # noqa: RUF012

    def __post_init__(self) -> None:
        super().__post_init__()
        self.discount = checks.number("discount", self.discount, 0, 0.9999)
        for key in ("value_step", "index_step"):
            setattr(self, key, checks.number(key, checks.positive(key, getattr(self, key)), 0, 1))
        self.decay_visits = checks.integer("decay_visits", self.decay_visits)
        self.cells = None if self.cells is None else checks.integer("cells", self.cells, low=18)

    def tied_to(self) -> tuple[str, ...]:
        return SIZES

    def memory(self, system: System) -> int:
        grid = Cells.of(system, self.cells)
        levels, columns = grid.shape
        taught = len(grid.ages) if grid.large else 1
        learner = 4 * levels * (2 * columns + 24 * taught) * (1 + _references(system, grid))
        return system.N * (16 * levels * columns + self.learning * learner)

    def metrics(self) -> dict[str, Tensor]:
        if not self.learner:
            return {}
        return super().metrics() | {"loss": self.learner.loss, "charge": self.learner.charge}

    def build(self, context: Context) -> None:
        system = self.system
        self.grid = Cells.of(system, self.cells)
        shape = (context.runs, system.N, *self.grid.shape)
        self.index = torch.zeros(shape, dtype=torch.float32, device=system.device)
        self.threshold = torch.zeros_like(self.index)
        arms = torch.arange(context.runs * system.N, device=system.device).view(shape[:2])
        self._origin = arms * self.index[0, 0].numel()
        self.learner = Learner(self, arms) if self.learning else None
        self._prepare_noise(context, system.N)
        vars(self)["saved"] = (*type(self).saved, *["dry_slots"] * self.grid.large)

    def begin_episode(self, first_slot: Tensor) -> None:
        self.dry_slots = torch.zeros_like(self._origin)  # since an arrival; 0 on small sources

    def first_column(self) -> Tensor:
        """Of those for each source's present spell, [runs, N]."""
        return (self.dry_slots >= DRY) * len(self.grid.ages)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        self.playing_from = self.first_column()
        self._place = self.grid.level.at(energy).by(self.grid.age.at(age), self.index.shape[3])
        index = self._explore(self._here(self.index))
        return top_sources(self.system, energy, age, index, index > 0 if self.system.E_p else None)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        threshold = self._here(self.threshold)
        return self.can_send(energy, channel) & (self.system.p.take(channel) > threshold)

    def _chance(self) -> float:
        # Only whom to probe needs exploring: the worth of sending is learned without sending.
        return 0.0 if self.system.always_probed else super()._chance()

    def _here(self, table: Tensor) -> Tensor:
        """Its value in each source's present state."""
        return self._place.of(table.view(-1, 1), self._origin + self.playing_from)[..., 0]

    def update(self, outcome: Outcome) -> None:
        if self.grid.large:
            self.dry_slots = (self.dry_slots + 1) * (outcome.arrival <= 0)
        super().update(outcome)

    def learn(self, outcome: Outcome) -> None:
        assert self.learner
        self.learner.learn(outcome)


class Learner(Stateful):
    """The Q-values of a `QWits3`, as two tables [runs, N, column, level, copy].

    `post` is the discounted post-decision value. Since p is known, it gives Q(E, K, no probe) and
    both Q-values of the intermediate state (E, K, C). `advantage` is Q(E, K, no probe) - Q(E, K,
    probe) before the charge, for the energies that can afford to send.

    Arrivals and channel states depend on neither the battery nor the age. So a slot teaches every
    energy at a small source's present age, and every energy and age of a large one. The latter
    takes its channel state from one of its latest probes, as it may go long without one.
    """

    saved = ("post", "advantage", "visits", "probes", "charge", "loss")
    stored_as = {"post": "later", "advantage": "worth"}  # noqa: RUF012

    def __init__(self, policy: QWits3, arms: Tensor) -> None:
        self._policy, system, grid = policy, policy.system, policy.grid
        (levels, columns), zeros = grid.shape, policy.index.new_zeros
        copies = 1 + _references(system, grid)
        self._ready = slice(int((grid.levels < system.attempt_energy).sum()), None)
        self.post = zeros(*arms.shape, columns, levels, copies)
        self.advantage = zeros(*arms.shape, columns, len(grid.levels[self._ready]), copies)
        self.visits, self.probes = arms.new_zeros(2, *arms.shape, columns)
        self.charge, self.loss = zeros(2, len(arms))  # the market's; the latest squared TD error
        self._decay_visits = policy.decay_visits * (PATIENCE if grid.large else 1)
        if grid.large:
            self.channels = arms.new_full((*arms.shape, CHANNELS), -1)
            vars(self)["saved"] = (*self.saved, "channels")
        self._origin, self._p = arms[..., None] * columns, system.p.float()
        self._ages = torch.arange(len(grid.ages), device=system.device).expand(*arms.shape, -1)
        # Each move's cost and successor, [N, age, move, level].
        ages = grid.ages[:, None, None].expand(-1, 1, system.N)
        moves = torch.broadcast_tensors(*play_moves(system, grid.levels[:, None], ages))
        cost, left, older = (x.permute(3, 1, 0, 2) for x in moves)
        self._cost = cost.float() * (system.N * system.weights).float()[:, None, None, None]
        self._successor = grid.age.at(older).by(grid.level.at(left), levels)

    def learn(self, outcome: Outcome) -> None:
        """Teach the cells that are due, and move the market's charge."""
        policy, contested = self._policy, self._policy.system.contested
        if not policy.grid.large:
            age = outcome.age[..., None] - 1
            self._teach(age, outcome.arrival, outcome.probed, outcome.channel)
        else:
            shifted = torch.cat((outcome.channel[..., None], self.channels[..., :-1]), dim=2)
            self.channels = shifted.where(outcome.probed[..., None], self.channels)
            if not contested or policy.steps % LESSON_EVERY == 0:
                channel = self.channels[..., -policy.steps % CHANNELS]
                self._teach(self._ages, outcome.arrival, channel >= 0, channel)
        if contested:
            self._move_charge(outcome)

    def _teach(self, ages: Tensor, arrival: Tensor, probed: Tensor, channel: Tensor) -> None:
        """The fast step and then the slow one, at these places in `grid.ages`: [runs, N, ages]."""
        policy, system, ready = self._policy, self._policy.system, self._ready
        first = policy.first_column()[..., None]  # of the spell that follows the arrival
        row, probed = self._origin + first + ages, probed[..., None].expand_as(ages)
        probes = _count(self.probes, row, probed) / self._decay_visits + 1
        options = self._action_values(ages, first)

        saving = options.probe_saving(self._p.take(channel)[..., None, None, None])[..., ready, :]
        step = policy.value_step * probed * probes**-FAST_POWER
        advantage = _read(self.advantage, row).lerp_(saving, step[..., None, None])
        _write(self.advantage, row, advantage)

        values = options.idle
        values[..., ready, :] -= (advantage - self._charges()).relu_()
        self._move_post(self._origin + policy.playing_from[..., None] + ages, values, arrival)

        columns = (first + ages)[:, :, None].expand(-1, -1, advantage.shape[3], -1)
        price, gain = (x[..., ready, 0] for x in (options.packet_price, options.delivery_advantage))
        policy.threshold[:, :, ready].scatter_(3, columns, (price / gain.clamp(min=TINY)).mT)
        if system.contested:
            self._move_indices(columns, policy.index_step * probed * probes**-SLOW_POWER)
        elif system.E_p:  # nobody competes, so a probe need only be worth its energy
            policy.index[:, :, ready].scatter_(3, columns, advantage[..., 0].mT)

    def _action_values(self, ages: Tensor, first: Tensor) -> ActionValues:
        """At these ages in the spell whose `first` column this is: [runs, N, ages, level, copy]."""
        place = self._policy.system.sources[:, None], ages
        origin = (self._origin + first) * self.post.shape[3]
        ahead = self._successor.at(*place).of(self.post.flatten(0, 3), origin[..., None, None])
        return ActionValues.of(ahead.add_(self._cost[place][..., None]).unbind(3))

    def _charges(self) -> Tensor:
        """For a probe in each copy, [runs, N, 1, 1, copy]: the market's, then the indices."""
        market = self.charge[:, None, None].expand(-1, self._policy.system.N, 1)
        indices = self._policy.index[:, :, self._ready].flatten(2)[..., : self.post.shape[-1] - 1]
        return torch.cat((market, indices), dim=2)[:, :, None, None]

    def _move_post(self, row: Tensor, values: Tensor, arrival: Tensor) -> None:
        """Move these rows of `post` to the `values` of the states to which the arrival leads."""
        policy, levels = self._policy, self._policy.grid.levels
        recharged = slot.recharge(levels, arrival[..., None], policy.system.B[:, None])
        origin = torch.arange(row.numel(), device=row.device).view(*row.shape, 1) * len(levels)
        values = policy.grid.level.at(recharged[:, :, None]).of(values.flatten(0, 3), origin)
        # Relative values: the offset changes no decision, and removes the slowest mode.
        post = _read(self.post, row)
        error = values.mul_(policy.discount).sub_(self.post[:, :, :1, :1]).sub_(post)
        visits = _count(self.visits, row, torch.ones_like(row)) / self._decay_visits + 1
        step = policy.value_step * visits**-FAST_POWER
        _write(self.post, row, post.addcmul_(error, step[..., None, None]))
        self.loss = error[..., 0].square().mean((1, 2, 3))

    def _move_indices(self, columns: Tensor, step: Tensor) -> None:
        """Move the indices in these columns to what a probe is worth in their own copies."""
        index = self._policy.index[:, :, self._ready]
        own = self.advantage.transpose(2, 3)[..., 1:].unflatten(4, index.shape[2:])
        own = own.diagonal(dim1=2, dim2=4).diagonal(dim1=2, dim2=3)  # shaped like `index`
        moved = index.gather(3, columns).lerp_(own.gather(3, columns), step[:, :, None])
        index.scatter_(3, columns, moved)

    def _move_charge(self, outcome: Outcome) -> None:
        """Dual ascent: raise the charge while more sources would pay it than there are probes."""
        policy, system, grid = self._policy, self._policy.system, self._policy.grid
        row = self._origin[..., 0] + policy.playing_from + grid.age.rows[outcome.age, -1]
        level = (grid.level.rows[outcome.energy, -1] - self._ready.start).clamp(min=0)
        bids = self.advantage.flatten(0, 2)[row, level, 0] * slot.can_afford(system, outcome.energy)
        excess = (bids > self.charge[:, None]).sum(1) / system.probes - 1
        step = policy.index_step / (1 + policy.steps / policy.decay_visits) ** SLOW_POWER
        self.charge.add_(excess, alpha=step).relu_()


def _references(system: System, grid: Cells) -> int:
    """How many cells have an index to learn."""
    return int((grid.levels >= system.attempt_energy).sum()) * grid.shape[1] * system.contested


def _count(counts: Tensor, row: Tensor, added: Tensor) -> Tensor:
    # Unlike `put_`, this has a deterministic kernel on CUDA.
    return counts.view(-1).index_add_(0, row.flatten(), added.long().flatten()).take(row).float()


def _read(table: Tensor, row: Tensor) -> Tensor:
    return table.flatten(0, 2).index_select(0, row.flatten()).view(*row.shape, *table.shape[3:])


def _write(table: Tensor, row: Tensor, values: Tensor) -> None:
    table.flatten(0, 2).index_copy_(0, row.flatten(), values.flatten(0, 2))
