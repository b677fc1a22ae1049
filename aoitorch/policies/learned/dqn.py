"""Double DQN (van Hasselt, Guez and Silver, 2016), with one step for each slot.

An action gives each source a cutoff (see `actions`). The network scores every cutoff of every
source from the whole state, and an action's value is the sum of its sources' scores. So the
network grows linearly with N, and with one probe the sum can express any action values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.slot import Outcome, can_afford
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.actions import channel_ranks
from aoitorch.policies.learned.draws import Draws
from aoitorch.policies.learned.network import Adam, Network, weight_count
from aoitorch.policies.learned.replay import Replay
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.policies.ranking import top_sources
from aoitorch.support import checks
from aoitorch.support.state import Stateful

FIELDS = 6  # of a record: energy, age, next energy, next age, cutoff, wait
COST_SCALE = 0.1  # brings the values near the size of a fresh network's outputs


@dataclass(eq=False, kw_only=True)
class DQN(Trainable):
    """Independent Double DQN agents, one for each run.

    Args:
        hidden: the widths of the hidden layers.
        learning_rate: Adam's at the start; it falls as 1 / (1 + slots / `decay_slots`).
        batch: records in an update, drawn from the last `replay` slots.
        update_every, target_every: slots between updates, and between copies to the target network.
    """

    hidden: Sequence[int] = (32, 32)
    discount: float = 0.99
    learning_rate: float = 0.01
    decay_slots: int = 1000
    batch: int = 128
    replay: int = 50_000
    update_every: int = 8
    target_every: int = 100

    saved = ("steps", "network", "cutoff", "learner")
    stored_as = {"cutoff": "level"}  # noqa: RUF012

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.hidden, list | tuple):
            raise checks.refuse("hidden", self.hidden, "a list of layer widths, such as [64,64]")
        self.hidden = [checks.integer("hidden", width, high=2**14) for width in self.hidden]
        self.discount = checks.number("discount", self.discount, 0, 0.9999)
        rate = checks.positive("learning_rate", self.learning_rate)
        self.learning_rate = checks.number("learning_rate", rate, 0, 1)
        self.batch = checks.integer("batch", self.batch, high=2**16)
        self.replay = checks.integer("replay", self.replay, high=2**24)
        for key in ("decay_slots", "update_every", "target_every"):
            setattr(self, key, checks.integer(key, getattr(self, key)))

    def widths(self, system: System) -> list[int]:
        """Of the network's layers, input first."""
        return [2 * system.N, *self.hidden, system.N * (system.m + 1)]

    def memory(self, system: System) -> int:
        widths = self.widths(system)
        learner = 4 * self.replay * FIELDS * system.N + 40 * self.batch * sum(widths)
        return 48 * weight_count(widths) + self.learning * learner

    def metrics(self) -> dict[str, Tensor]:
        return super().metrics() | ({"loss": self.learner.loss} if self.learner else {})

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        scores = self.network(self.features(torch.cat((energy, age), dim=1).unsqueeze(1)))
        scores = self._explore(scores.squeeze(1)).view(*energy.shape, -1)
        self.cutoff = best_cutoffs(self.system, scores, energy, age)
        return self.cutoff.bool()

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        return self._ranks.take(channel) < self.cutoff

    def features(self, state: Tensor) -> Tensor:
        """Energies, then ages, [..., 2 N], on a log scale from -1 to 1: low ones matter most."""
        return torch.addcmul(self._shift, state.float().log1p_(), self._scale)

    def _build(self, context: Context) -> int:
        system = self.system
        self._ranks = channel_ranks(system)
        self._scale = 2 / torch.cat((system.B, system.K_max)).float().log1p()
        self._shift = torch.full_like(self._scale, -1)
        self.cutoff = system.B.new_zeros(context.runs, system.N)
        self.network: Network = Network(self.widths(system), context.random.split("weights"))
        self.learner = Learner(self, context) if self.learning else None
        return system.N * (system.m + 1)

    def _learn(self, outcome: Outcome) -> None:
        assert self.learner
        states = (outcome.energy, outcome.age, outcome.next_energy, outcome.next_age)
        wait = torch.where(outcome.delivered, 0, outcome.age)  # which gives the cost
        self.learner.replay.add((*states, self.cutoff, wait))
        if self.steps % self.update_every == 0 and self.steps >= self.batch:
            self.learner.improve(self.learning_rate / (1 + self.steps / self.decay_slots))
        if self.steps % self.target_every == 0:
            self.learner.target.weights.copy_(self.network.weights)


def best_cutoffs(system: System, scores: Tensor, energy: Tensor, age: Tensor) -> Tensor:
    """The legal action [..., N] with the greatest sum of `scores` [..., N, m + 1]."""
    best, cutoff = scores.max(-1)
    if system.contested:
        return cutoff.mul_(top_sources(system, energy, age, best.sub_(scores[..., 0])))
    return cutoff.mul_(can_afford(system, energy))


class Learner(Stateful):
    """What a `DQN` needs only while it learns."""

    saved = ("target", "optimiser", "replay", "loss")

    def __init__(self, policy: DQN, context: Context) -> None:
        system, self._policy = context.system, policy
        self.target = Network(policy.widths(system), context.random.split("weights"))
        self.optimiser = Adam(policy.network.weights)
        self.replay = Replay(context.runs, policy.replay, FIELDS, system.N, system.device)
        self.loss = self.target.weights.new_zeros(context.runs)  # of the latest update
        self._picks = Draws(context.random.split("replay"), policy.batch)
        # Any penalty is brought to the range of the age itself.
        spread = (system.worst_cost - system.costs[:, 0]).max().clamp(min=1e-30) / system.grid[1]
        self._reward_of_cost = (-COST_SCALE * system.N * system.weights / spread).float()

    def improve(self, rate: float) -> None:
        """One step down the mean squared TD error of a batch."""
        policy, network = self._policy, self._policy.network
        records = self.replay.sample(self._picks[self.optimiser.steps])  # [runs, batch, FIELDS, N]
        _, _, energy, age, cutoff, wait = records.long().unbind(2)
        before = policy.features(records[:, :, 0:2].flatten(2))
        after = policy.features(records[:, :, 2:4].flatten(2))
        shape = (*cutoff.shape, -1)

        # No state is terminal: the horizon's end only truncates.
        best = best_cutoffs(policy.system, network(after).view(shape), energy, age)
        ahead = self.target(after).view(shape).gather(3, best.unsqueeze(3)).sum((2, 3))
        # Centring the rewards shifts all values alike, and spares learning a large constant.
        reward = (slot.cost(policy.system, wait, wait == 0).float() * self._reward_of_cost).sum(2)
        target = reward.sub_(reward.mean(1, keepdim=True)).add_(ahead, alpha=policy.discount)

        activations, taken = network.activations(before), cutoff.unsqueeze(3)
        scores = activations[-1].view(shape)
        error = scores.gather(3, taken).sum((2, 3)).sub_(target)
        self.loss = error.square().mean(1)
        slope = error.mul_(2 / policy.batch)[..., None, None].expand_as(taken)
        slope = torch.zeros_like(scores).scatter_(3, taken, slope).flatten(2)
        self.optimiser.step(network.gradient(activations, slope), rate)
