"""The default `DQN`: one small duelling network (Wang et al., 2016) that serves every source.

As in Whittle's relaxation, each source learns from its own weighted cost, as if it could buy a
probe at a charge. With x its features and a its cutoff,

    Q(x, a) = V(x) + A(x, a) - max over affordable b of (A(x, b) - charge [b > 0]).

The value V and the advantages A are two perceptrons. Where nights are long, V spans a thousand
times the gap between two cutoffs, and layers in common would learn little but V. Only A is needed
to act. Both learn from the return of several slots, which ends in the target network's V.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome, can_afford
from aoitorch.model.source import State
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.draws import Draws
from aoitorch.policies.learned.network import Adam, Network, weight_count
from aoitorch.policies.learned.observer import FEATURES, Unobserved
from aoitorch.policies.learned.replay import Replay
from aoitorch.support.state import Stateful

if TYPE_CHECKING:
    from aoitorch.policies.learned.dqn import DQN

FIELDS = 4  # a record's, after the features: cost, cutoff, can afford, follows the slot before
OF_THE_STATE = FEATURES.index("arrival_5")  # the features before it need no averages and no clock
CLOCK = slice(FEATURES.index("sin_7"), len(FEATURES))
DRAWS = 16  # the most in a batch for each source that is played: more would overfit its few paths
HORIZON = (50, 1000)  # the least and the most slots that the usual discount looks ahead
UNIT = 10  # values are in units of this many times the mean deviation of a slot's cost
LAST_RATE = 0.05  # the share of the learning rate that remains after `decay_slots`
UNIT_STEP, CHARGE_STEP = 0.001, 0.01  # how far each moves to its target in an update


def widths(policy: "DQN", system: System, variables: int = 0) -> list[int]:
    """Of the layers of A, input first. The first output is a part that all cutoffs share."""
    inputs = len(FEATURES) + variables if policy.observation == "history" else OF_THE_STATE
    return [inputs, *policy.hidden, system.m + 2]


def memory(policy: "DQN", system: System) -> int:
    """Roughly the bytes of one agent."""
    layers, sources = widths(policy, system), policy.playing(system)
    records = sources * _capacity(policy, sources) + policy.batch * policy.return_slots
    learner = 4 * records * (layers[0] + FIELDS) + 40 * policy.batch * sum(layers)
    return 96 * weight_count(layers) + 12 * sources * sum(layers) + policy.learning * learner


def replay(policy: "DQN", context: Context) -> Replay:
    """An empty one. A slot's record is [sources, features and FIELDS]."""
    sources, inputs = context.copies * context.system.N, policy.network.inputs
    shape = context.runs, _capacity(policy, sources), sources, inputs + FIELDS
    return Replay(policy.network.weights.new_zeros(shape))


def usual_discount(system: System) -> float:
    """One that looks twice as far ahead as a full battery can send and an age can then grow.

    A longer view adds only noise, and a shorter one spends what a long night needs.
    """
    levels, ages = system.grid
    return 1 - 1 / min(max(2 * (levels / system.packet_energy + ages), HORIZON[0]), HORIZON[1])


def _capacity(policy: "DQN", sources: int) -> int:
    """The slots in the replay."""
    return max(policy.replay // sources, 2 * policy.return_slots)


class QNetwork(Network):
    """A: from one source's features to the advantages of its cutoffs."""

    def __init__(self, policy: "DQN", context: Context) -> None:
        layers = widths(policy, context.system, len(context.variables))
        super().__init__(layers, context.random.split("weights"))
        self._shown = self.weights.new_ones(self.inputs)
        if not (policy.training or policy.agents):
            # On its one sample path, the clock would only let it learn each day's luck by heart.
            self._shown[CLOCK] = 0

    def read(self, state: State, observer: Unobserved) -> Tensor:
        """The inputs, [runs, sources, features]."""
        features = observer(state)[..., : self.inputs].reshape(len(self.weights), -1, self.inputs)
        return features * self._shown

    def scores(self, inputs: Tensor) -> Tensor:
        """[runs, sources, m + 1], without the part that all cutoffs share."""
        return self(inputs)[..., 1:]


class Learner(Stateful):
    """What the agents need only while they learn. A batch's tensors are [runs, batch, ...]."""

    saved = ("value", "target", "optimiser", "value_optimiser", "unit", "charge", "loss")

    def __init__(self, policy: "DQN", context: Context) -> None:
        system, self._policy, zeros = context.system, policy, policy.network.weights.new_zeros
        layers = [policy.network.inputs, *policy.hidden, 1]
        self.value, self.target = (Network(layers, context.random.split("value")) for _ in range(2))
        self.optimiser = Adam(policy.network.weights)
        self.value_optimiser = Adam(self.value.weights)
        self.unit, self.charge = zeros(2, context.runs, 1)  # of the values; for a probe, in units
        self.loss = zeros(context.runs)  # the mean squared TD error of the latest update
        batch = min(policy.batch, DRAWS * context.copies * system.N)
        self._rate = policy.learning_rate * (batch / policy.batch) ** 0.5
        self._picks = Draws(context.random.split("replay"), batch)
        cutoffs = torch.eye(system.m + 1, dtype=torch.float32, device=system.device)
        self._head = torch.cat((torch.ones_like(cutoffs[:1]), cutoffs - cutoffs.mean()))
        self._weights = (system.N * system.weights).float()
        discount = usual_discount(system) if policy.discount is None else policy.discount
        powers = [discount**slots for slots in range(policy.return_slots + 1)]
        self._discounts = self.loss.new_tensor(powers)

    def metrics(self) -> dict[str, Tensor]:
        """Figures to log, each [runs]."""
        return {"loss": self.loss, "charge": (self.charge * self.unit).flatten()}

    def learn(self, outcome: Outcome) -> None:
        """Remember the slot, and update the networks if that is due."""
        policy, replay = self._policy, self._policy.records
        assert replay is not None
        replay.add(self._record(outcome))
        if policy.steps % policy.update_every == 0 and len(replay) >= 2 * policy.return_slots:
            records = replay.stretches(self._picks[self.optimiser.steps], policy.return_slots + 1)
            self._follow_costs(records[..., -FIELDS])
            if policy.system.contested:
                self._follow_market()
            remaining = max(LAST_RATE, 1 - policy.steps / policy.decay_slots)
            self.improve(records, self._rate * remaining)
        self.target.weights.lerp_(self.value.weights, 1 / policy.target_every)

    def _record(self, outcome: Outcome) -> Tensor:
        policy, inputs = self._policy, self._policy.inputs
        self._affords = can_afford(policy.system, outcome.energy)
        cost = policy.cost_of(outcome).float() * self._weights
        fields = torch.stack((cost, policy.cutoff, self._affords, policy.follows(outcome)), dim=-1)
        return torch.cat((inputs, fields.view(len(inputs), -1, FIELDS)), dim=-1)

    def improve(self, records: Tensor, rate: float) -> None:
        """One step for A and one for V, each down its weighted squared TD error.

        Args:
            records: stretches of one source's slots, [runs, batch, slots, features and FIELDS].
        """
        network = self._policy.network
        _, cutoff, affords, follows = records[..., -FIELDS:].unbind(-1)
        features, taken = records[:, :, 0, :-FIELDS].contiguous(), cutoff[..., :1].long()
        start = self.target(features)[..., 0]
        # Returns from a state far below the usual value vary widely, and would drown the others.
        # A weight that depends only on the state still learns each mean, as a Huber loss does not.
        weight = follows[..., 1:].amin(-1) / (1 + (-start).relu() / 2) / records.shape[1]

        returns, layers = self._returns(records), network.activations(features)
        scores = layers[-1] @ self._head
        own = scores.gather(2, taken)[..., 0]
        error = own - (returns - start)
        slope = self._head.T[taken[..., 0]] * (2 * weight * error)[..., None]
        self.optimiser.step(network.gradient(layers, slope), rate)
        self.loss = (weight * error.square()).sum(1)

        gain = (scores[..., 1:].amax(-1) - scores[..., 0] - self.charge).relu() * affords[..., 0]
        value = returns - own + scores[..., 0] + gain
        layers = self.value.activations(features)
        # Centring shifts all values alike, and spares learning a large constant.
        error = layers[-1][..., 0] - (value - value.mean(1, keepdim=True))
        slope = (2 * weight * error)[..., None]
        self.value_optimiser.step(self.value.gradient(layers, slope), rate)

    def _returns(self, records: Tensor) -> Tensor:
        """The centred rewards of a stretch and then V, discounted. The first probe is free.

        No state is terminal: the horizon's end only truncates.
        """
        cost, cutoff, _, _ = records[:, :, :-1, -FIELDS:].unbind(-1)
        discounts, after = self._discounts[:-1], records[:, :, -1, :-FIELDS]
        probes = cutoff[..., 1:].sign() @ discounts[1:]
        paid = cost @ discounts / self.unit + self.charge * probes
        rewards: Tensor = paid.mean(1, keepdim=True) - paid
        return rewards.addcmul(self._discounts[-1], self.target(after)[..., 0])

    def _follow_costs(self, cost: Tensor) -> None:
        """Move the unit, so that one learning rate suits any penalty."""
        spread = (cost - cost.mean((1, 2), keepdim=True)).abs().mean((1, 2))[:, None]
        step = max(UNIT_STEP, 1 / (1 + self.optimiser.steps))
        self.unit.lerp_(UNIT * spread + 1e-20, step)

    def _follow_market(self) -> None:
        """Move the charge to what a probe would gain the first source that goes without one."""
        scores, probes = self._policy.scores, self._policy.system.probes
        gains = (scores.amax(-1) - scores[..., 0]) * self._affords
        first_without = gains.topk(probes + 1).values[:, -1].view(len(self.charge), -1)
        self.charge.lerp_(first_without.mean(1, keepdim=True), CHARGE_STEP)
