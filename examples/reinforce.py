"""Your own trainable algorithm in one file: `python train.py algo=examples/reinforce.yaml`."""

import torch
from torch import Tensor

from aoitorch import Context, Outcome, State, System, Trainable, choose
from aoitorch.policies import Observer, Perceptrons


class Reinforce(Trainable):
    """Probe the oldest sources, and learn when they should send, by Williams's REINFORCE.

    Each run is an independent agent, so all that is learned has a row for each. In training an
    agent plays 64 networks at once, and a slot's tensors are [runs * 64, N].
    """

    episodic = ("observer", "slots")
    saved = ("steps", "network", "optimiser", *episodic)
    usual_slots = 12_800
    needs_training = True

    def __init__(self, rollout: int = 64, discount: float = 0.97, entropy: float = 1.5) -> None:
        self.rollout, self.discount, self.entropy = rollout, discount, entropy

    def copies(self, system: System) -> int:
        return 64

    def build(self, context: Context) -> None:
        self.context, self.agent_count = context, context.runs
        inputs = len(Observer(context).names)
        self.network = Perceptrons([inputs, 32, self.system.m], context.random)
        self.optimiser = torch.optim.Adam(self.network.parameters(), lr=0.01)

    def begin_episode(self, first_slot: Tensor) -> None:
        self.observer, self.slots = Observer(self.context, first_slot), []

    def observe(self, state: State) -> None:
        self.features = self.observer(state)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        return choose(self.system, energy, age, wait=self.context.wait)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        self.free = self.can_send(energy, channel)
        with torch.no_grad():
            sending = self.sending(self.features, channel)
        return self.free & (sending.sample() if self.learning else sending.probs > 0.5).bool()

    def sending(self, features: Tensor, channel: Tensor) -> torch.distributions.Bernoulli:
        logits = self.network(features).gather(-1, channel.relu()[..., None])[..., 0]
        return torch.distributions.Bernoulli(logits=logits)

    def update(self, outcome: Outcome) -> None:
        self.observer.update(outcome)
        super().update(outcome)  # which calls `learn`, unless the agents are frozen

    def learn(self, outcome: Outcome) -> None:
        cost = self.cost_of(outcome).float()
        self.slots.append([self.features, outcome.channel, self.free, outcome.sent.float(), cost])
        if len(self.slots) < self.rollout:
            return
        features, channel, free, sent, costs = (  # each [runs * copies, rollout, N, ...]
            torch.stack([x.to(cost.device) for x in column], 1)
            for column in zip(*self.slots, strict=True)
        )
        for slot in reversed(range(self.rollout - 1)):
            costs[:, slot] += self.discount * costs[:, slot + 1]
        by_agent = costs.unflatten(0, (self.agent_count, -1))
        excess = (by_agent - by_agent.mean(1, keepdim=True)).flatten(0, 1)
        sending = self.sending(features, channel)
        loss = sending.log_prob(sent) * excess - self.entropy * sending.entropy()
        self.optimiser.zero_grad()
        (loss * free).sum().backward()
        self.optimiser.step()
        self.slots = []
