"""The textbook `DQN`: Double DQN (van Hasselt, Guez and Silver, 2016) on the state of all sources.

The network grows linearly with N, and with one probe can express any action values.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.slot import Outcome
from aoitorch.model.source import State
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.draws import Draws
from aoitorch.policies.learned.network import Adam, Network, weight_count
from aoitorch.policies.learned.observer import FEATURES, Observer, Unobserved
from aoitorch.policies.learned.replay import Replay
from aoitorch.policies.ranking import best_cutoffs
from aoitorch.support.state import Stateful

if TYPE_CHECKING:
    from aoitorch.policies.learned.dqn import DQN

# A record is the energy, the age, the next of each, the cutoff and the wait. With a history it has
# the cost in place of the wait, and then the features before and after.
FIELDS = 6
COST_SCALE = 0.1  # brings the values near the size of a fresh network's outputs


def widths(policy: "DQN", system: System, variables: int = 0) -> list[int]:
    """Of the network's layers, input first."""
    inputs = len(FEATURES) + variables if policy.observation == "history" else 2
    return [inputs * system.N, *policy.hidden, system.N * (system.m + 1)]


def memory(policy: "DQN", system: System) -> int:
    """Roughly the bytes of one agent."""
    layers = widths(policy, system)
    record = FIELDS * system.N + (policy.observation == "history") * 2 * layers[0]
    learner = 4 * policy.replay * record + 40 * policy.batch * sum(layers)
    return 48 * weight_count(layers) + policy.learning * learner


class QNetwork(Network):
    """From all the sources' inputs to the scores of all their cutoffs."""

    def __init__(self, policy: "DQN", context: Context) -> None:
        system, random = context.system, context.random.split("weights")
        super().__init__(widths(policy, system, len(context.variables)), random)
        self._scale = 2 / torch.cat((system.B, system.K_max)).float().log1p()
        self._shift = torch.full_like(self._scale, -1)

    def read(self, state: State, observer: Unobserved) -> Tensor:
        """The inputs, [runs, 1, features * N]."""
        seen = observer(state).mT.flatten(1).unsqueeze(1)
        return seen if isinstance(observer, Observer) else self.features(seen)

    def features(self, state: Tensor) -> Tensor:
        """Energies, then ages, [..., 2 N], on a log scale from -1 to 1: low ones matter most."""
        return torch.addcmul(self._shift, state.float().log1p_(), self._scale)

    def scores(self, inputs: Tensor) -> Tensor:
        """[runs, batch, N * (m + 1)]."""
        return self(inputs)


class Learner(Stateful):
    """What the agents need only while they learn."""

    saved = ("target", "optimiser", "replay", "loss")

    def __init__(self, policy: "DQN", context: Context) -> None:
        system, self._policy = context.system, policy
        self._state = "energy", "age", *context.variables
        self.target, self.optimiser = QNetwork(policy, context), Adam(policy.network.weights)
        fields, kind = FIELDS, torch.int32
        if policy.observation == "history":
            fields, kind = FIELDS + 2 * (len(FEATURES) + len(context.variables)), torch.float32
        shape = context.runs, policy.replay, fields, system.N
        self.replay = Replay(system.p.new_zeros(shape, dtype=kind))
        self.loss = self.target.weights.new_zeros(context.runs)  # of the latest update
        self._picks = Draws(context.random.split("replay"), policy.batch)
        # Any penalty is brought to the range of the age itself.
        spread = (system.worst_cost - system.costs[:, 0]).max().clamp(min=1e-30) / system.grid[1]
        self._reward_of_cost = (-COST_SCALE * system.N * system.weights / spread).float()

    def metrics(self) -> dict[str, Tensor]:
        """Figures to log, each [runs]."""
        return {"loss": self.loss}

    def learn(self, outcome: Outcome) -> None:
        """Remember the slot, and update the networks that are due."""
        policy = self._policy
        self._remember(outcome)
        if policy.steps % policy.update_every == 0 and policy.steps >= policy.batch:
            self.improve(policy.learning_rate / (1 + policy.steps / policy.decay_slots))
        if policy.steps % policy.target_every == 0:
            self.target.weights.copy_(policy.network.weights)

    def _remember(self, outcome: Outcome) -> None:
        policy, observer = self._policy, self._policy.observer
        record = [outcome.energy, outcome.age, outcome.next_energy, outcome.next_age, policy.cutoff]
        if isinstance(observer, Observer):
            after = State(**{name: getattr(outcome, f"next_{name}") for name in self._state})
            before = policy.inputs.view(len(outcome.age), -1, policy.system.N)
            record += [policy.cost_of(outcome), *before.unbind(1), *observer(after).unbind(2)]
        else:
            record.append(torch.where(outcome.delivered, 0, outcome.age))  # which gives the cost
        self.replay.add(torch.stack(record, dim=1))

    def improve(self, rate: float) -> None:
        """One step down the mean squared TD error of a batch."""
        policy, network = self._policy, self._policy.network
        records = self.replay.sample(self._picks[self.optimiser.steps])  # [runs, batch, FIELDS, N]
        _, _, energy, age, cutoff, wait = records[:, :, :FIELDS].long().unbind(2)
        if policy.observation == "history":
            before, after = records[:, :, FIELDS:].flatten(2).chunk(2, dim=2)
            cost = records[:, :, FIELDS - 1]
        else:
            before, after = (
                self.target.features(records[:, :, n : n + 2].flatten(2)) for n in (0, 2)
            )
            cost = slot.cost(policy.system, wait, wait == 0).float()
        shape = (*cutoff.shape, -1)

        # No state is terminal: the horizon's end only truncates.
        best = best_cutoffs(policy.system, network(after).view(shape), energy, age)
        ahead = self.target(after).view(shape).gather(3, best.unsqueeze(3)).sum((2, 3))
        # Centring the rewards shifts all values alike, and spares learning a large constant.
        reward = (cost * self._reward_of_cost).sum(2)
        target = reward.sub_(reward.mean(1, keepdim=True)).add_(ahead, alpha=policy.discount)

        activations, taken = network.activations(before), cutoff.unsqueeze(3)
        scores = activations[-1].view(shape)
        error = scores.gather(3, taken).sum((2, 3)).sub_(target)
        self.loss = error.square().mean(1)
        slope = error.mul_(2 / policy.batch)[..., None, None].expand_as(taken)
        slope = torch.zeros_like(scores).scatter_(3, taken, slope).flatten(2)
        self.optimiser.step(network.gradient(activations, slope), rate)
