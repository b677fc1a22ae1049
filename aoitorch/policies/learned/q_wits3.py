"""Q-WITS3: Whittle indices and sampling thresholds by two-timescale Q-learning.

A reconstruction, after Avrachenkov and Borkar (arXiv:2004.14427). Each source keeps a copy of
its Q-values for every reference state, learned under that state's own charge for a probe. The
values move fast. The charges move slowly, each to where probing and not probing tie in its
reference state, which is the index. One more copy, under the charge that clears the market for
probes, gives the thresholds.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.mdp import play_moves
from aoitorch.model.slot import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.exploring import EpsilonGreedy
from aoitorch.policies.learned.trainable import SIZES
from aoitorch.policies.ranking import top_sources
from aoitorch.solvers.bellman import ActionValues
from aoitorch.support import checks
from aoitorch.support.state import Stateful

FAST_POWER, SLOW_POWER = 0.7, 0.8  # of the steps' decay; unequal, so that the timescales separate
TINY = 1e-9


@dataclass(eq=False, kw_only=True)
class QWits3(EpsilonGreedy):
    """Probe the greatest learned index; send if p is above the learned threshold.

    `index` and `threshold` are [runs, N, B + 1, K_max]. An index includes its source's weight,
    relative to the mean, and is learned only where a probe has to be decided on.

    Args:
        value_step: the fast step is value_step / (1 + visits / `decay_visits`) ** 0.7.
        index_step: the slow step is index_step / (1 + visits / `decay_visits`) ** 0.8.
    """

    discount: float = 0.99
    value_step: float = 0.25
    index_step: float = 0.1
    decay_visits: int = 20

    saved = ("steps", "index", "threshold", "learner")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.discount = checks.number("discount", self.discount, 0, 0.9999)
        for key in ("value_step", "index_step"):
            setattr(self, key, checks.number(key, checks.positive(key, getattr(self, key)), 0, 1))
        self.decay_visits = checks.integer("decay_visits", self.decay_visits)

    def tied_to(self) -> tuple[str, ...]:
        return SIZES

    def memory(self, system: System) -> int:
        levels, ages = system.grid
        learner = 4 * levels * (2 * ages + 24) * (1 + _references(system))
        return system.N * (16 * levels * ages + self.learning * learner)

    def metrics(self) -> dict[str, Tensor]:
        if not self.learner:
            return {}
        return super().metrics() | {"loss": self.learner.loss, "charge": self.learner.charge}

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        index = self._explore(self.index.take(self._cell(energy, age)))
        return top_sources(self.system, energy, age, index, index > 0 if self.system.E_p else None)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        threshold = self.threshold.take(self._cell(energy, age))
        return self.can_send(energy, channel) & (self.system.p.take(channel) > threshold)

    def _chance(self) -> float:
        # Only whom to probe needs exploring: the worth of sending is learned without sending.
        return 0.0 if self.system.always_probed else super()._chance()

    def _cell(self, energy: Tensor, age: Tensor) -> Tensor:
        return (self._origin + age).add_(energy, alpha=self.system.grid[1])

    def build(self, context: Context) -> None:
        system = self.system
        shape = (context.runs, system.N, *system.grid)
        self.index = torch.zeros(shape, dtype=torch.float32, device=system.device)
        self.threshold = torch.zeros_like(self.index)
        arms = torch.arange(context.runs * system.N, device=system.device).view(shape[:2])
        self._origin = arms * self.index[0, 0].numel() - 1
        self.learner = Learner(self, arms) if self.learning else None
        self._prepare_noise(context, system.N)

    def learn(self, outcome: Outcome) -> None:
        assert self.learner
        self.learner.learn(outcome)


class Learner(Stateful):
    """The Q-values of a `QWits3`, as two tables [runs, N, K_max, energy, copy].

    `post` is the discounted post-decision value. Since p is known, it gives Q(E, K, no probe) and
    both Q-values of the intermediate state (E, K, C). `advantage` is Q(E, K, no probe) - Q(E, K,
    probe) before the charge, for the energies that can afford to send. Arrivals and channel states
    do not depend on the battery, so a slot teaches every energy at the source's present age.
    """

    saved = ("post", "advantage", "visits", "probes", "charge", "loss")
    stored_as = {"post": "later", "advantage": "worth"}  # noqa: RUF012

    def __init__(self, policy: QWits3, arms: Tensor) -> None:
        self._policy, system = policy, policy.system
        (levels, ages), zeros = system.grid, policy.index.new_zeros
        copies, self._ready = 1 + _references(system), slice(system.attempt_energy, None)
        self._energies = torch.arange(levels, device=system.device)
        self.post = zeros(*arms.shape, ages, levels, copies)
        self.advantage = zeros(*arms.shape, ages, len(self._energies[self._ready]), copies)
        self.visits, self.probes = arms.new_zeros(2, *arms.shape, ages)
        self.charge, self.loss = zeros(2, len(arms))  # the market's; the latest squared TD error
        self._origin = arms * ages - 1
        self._weights, self._p = (system.N * system.weights).float(), system.p.float()

    def learn(self, outcome: Outcome) -> None:
        """The fast step, then the slow one."""
        policy, system, ready = self._policy, self._policy.system, self._ready
        row = self._origin + outcome.age
        visits = _count(self.visits, row, torch.ones_like(row)) / policy.decay_visits + 1
        probes = _count(self.probes, row, outcome.probed) / policy.decay_visits + 1
        options = self._action_values(outcome.age)

        saving = options.probe_saving(self._p.take(outcome.channel)[..., None, None])[:, :, ready]
        step = policy.value_step * outcome.probed * probes**-FAST_POWER
        advantage = _read(self.advantage, row).lerp_(saving, step[..., None, None])
        _write(self.advantage, row, advantage)

        values = options.idle
        values[:, :, ready] -= (advantage - self._charges()).relu_()
        recharged = slot.recharge(self._energies, outcome.arrival[..., None], system.B[:, None])
        values = values.gather(2, recharged[..., None].expand_as(values))
        # Relative values: the offset changes no decision, and removes the slowest mode.
        post = _read(self.post, row)
        error = values.mul_(policy.discount).sub_(self.post[:, :, 0, :1]).sub_(post)
        step = policy.value_step * visits**-FAST_POWER
        _write(self.post, row, post.addcmul_(error, step[..., None, None]))
        self.loss = error[..., 0].square().mean((1, 2))

        column = (outcome.age - 1)[..., None, None].expand(*advantage.shape[:3], 1)
        price, gain = (
            x[:, :, ready, :1] for x in (options.packet_price, options.delivery_advantage)
        )
        policy.threshold[:, :, ready].scatter_(3, column, price / gain.clamp(min=TINY))
        if system.contested:
            self._move_indices(column, policy.index_step * outcome.probed * probes**-SLOW_POWER)
            self._move_charge(advantage[..., 0], outcome.energy)
        elif (
            system.E_p
        ):  # nobody competes, so all that matters is whether a probe is worth its energy
            policy.index[:, :, ready].scatter_(3, column, advantage)

    def _action_values(self, age: Tensor) -> ActionValues:
        """The action values at this age, for every energy and copy: [runs, N, energy, copy]."""
        cost, left, older = play_moves(self._policy.system, self._energies[:, None, None], age)
        rows = left.add(self._origin + older, alpha=len(self._energies)).permute(0, 2, 3, 1)
        ahead = self.post.flatten(0, 3).index_select(0, rows.flatten()).view(*rows.shape, -1)
        return ActionValues.of(
            ahead.add_((cost.float() * self._weights).permute(0, 2, 3, 1)[..., None]).unbind()
        )

    def _charges(self) -> Tensor:
        """For a probe in each copy, [runs, N, 1, copy]: the market's, then the indices."""
        system = self._policy.system
        market = self.charge[:, None, None].expand(-1, system.N, 1)
        indices = self._policy.index[:, :, self._ready].flatten(2)[..., : self.post.shape[-1] - 1]
        return torch.cat((market, indices), dim=2).unsqueeze(2)

    def _move_indices(self, column: Tensor, step: Tensor) -> None:
        """Move the indices at the present age to what a probe is worth in their own copies."""
        index = self._policy.index[:, :, self._ready]
        own = self.advantage.transpose(2, 3)[..., 1:].unflatten(4, index.shape[2:])
        own = own.diagonal(dim1=2, dim2=4).diagonal(dim1=2, dim2=3)  # shaped like `index`
        moved = index.gather(3, column).lerp_(own.gather(3, column), step[..., None, None])
        index.scatter_(3, column, moved)

    def _move_charge(self, advantage: Tensor, energy: Tensor) -> None:
        """Dual ascent: raise the charge while more sources would pay it than there are probes."""
        policy, system = self._policy, self._policy.system
        row = (energy - system.attempt_energy).clamp(min=0)
        bids = advantage.gather(2, row.unsqueeze(2)).squeeze(2) * slot.can_afford(system, energy)
        excess = (bids > self.charge[:, None]).sum(1) / system.probes - 1
        step = policy.index_step / (1 + policy.steps / policy.decay_visits) ** SLOW_POWER
        self.charge.add_(excess, alpha=step).relu_()


def _references(system: System) -> int:
    """How many states have an index to learn."""
    levels, ages = system.grid
    return (levels - system.attempt_energy) * ages if system.contested else 0


def _count(counts: Tensor, row: Tensor, added: Tensor) -> Tensor:
    # Unlike `put_`, this has a deterministic kernel on CUDA.
    return counts.view(-1).index_add_(0, row.flatten(), added.long().flatten()).take(row).float()


def _read(table: Tensor, row: Tensor) -> Tensor:
    return table.flatten(0, 2).index_select(0, row.flatten()).view(*row.shape, *table.shape[3:])


def _write(table: Tensor, row: Tensor, values: Tensor) -> None:
    table.flatten(0, 2).index_copy_(0, row.flatten(), values.flatten(0, 1))
