"""Proximal policy optimisation (Schulman et al., 2017), with one network for all sources.

Equation numbers are those of arXiv:1707.06347. A sample is one slot of one source: its features,
whether it was probed, whether it sent, and its own weighted cost. The actor gives a source a score
for the probe, and a logit of sending for each channel state. Where there are several actions, it
also gives a logit for each in each channel state. A source's reward also pays a charge for each
probe that another source could have had, as in Whittle's relaxation.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from aoitorch.model.slot import HIDDEN, Outcome, affordable, can_afford, may_probe
from aoitorch.model.source import State
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.draws import Draws
from aoitorch.policies.learned.network import layer_widths, weight_count
from aoitorch.policies.learned.observer import FEATURES
from aoitorch.policies.learned.observing import Observing
from aoitorch.policies.learned.perceptrons import Perceptrons, Standardiser
from aoitorch.policies.learned.sharing import NEVER, draw_probes, probe_logits
from aoitorch.policies.ranking import top_sources
from aoitorch.support import checks
from aoitorch.support.state import Stateful

Samples: TypeAlias = dict[str, Tensor]  # plain, so that a rollout can be saved half way

LAST_RATE = 0.05  # of the learning rate, once it has fallen
GRADIENT_NORM = 0.5  # the most for one network in one step
TRACKING = 0.1  # how far the charge and the critic's unit move to their targets in a round
FIGURES = ("loss", "entropy", "clipped")  # the critic's, the actor's, and the share of samples


@dataclass(eq=False, kw_only=True)
class PPO(Observing):
    """Independent PPO agents, one for each run. A trained agent plays any number of sources.

    Args:
        hidden: the widths of the hidden layers, in the actor and in the critic.
        rollout: the slots between two rounds of updates.
        epochs: the passes over a rollout.
        minibatches: the steps in a pass.
        discount: gamma in equation 11.
        trace_decay: lambda in equation 11.
        clip: epsilon in equation 7.
        entropy: the weight of the entropy bonus in equation 9.
        learning_rate: Adam's, at the start.
        decay_slots: in which the learning rate and the bonus fall steadily to a twentieth.
    """

    hidden: Sequence[int] = (64, 64)
    sources: int = 512
    restarts: float = 0.001
    rollout: int = 64
    epochs: int = 2
    minibatches: int = 16
    discount: float = 0.998
    trace_decay: float = 0.9
    clip: float = 0.2
    entropy: float = 0.003
    learning_rate: float = 0.003
    decay_slots: int = 12_800

    episodic = ("observer", "records", "due_energy")
    saved = ("steps", "standardise", "actor", "learner", *episodic)
    usual_slots = 12_800
    needs_training = any_source = True
    inference = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.hidden = layer_widths(self.hidden)
        for key in ("epochs", "minibatches", "decay_slots"):
            setattr(self, key, checks.integer(key, getattr(self, key)))
        self.rollout = checks.integer("rollout", self.rollout, low=2)
        for key in ("discount", "trace_decay", "clip", "entropy", "learning_rate"):
            setattr(self, key, checks.number(key, getattr(self, key), 0, 1))
        checks.positive("learning_rate", self.learning_rate)

    def tied_to(self) -> Collection[str]:
        return "len(p)", "variables", "actions"

    def memory(self, system: System) -> int:
        widths = [len(FEATURES), *self.hidden, _outputs(system)]
        samples = self.playing(system) * (self.rollout if self.learning else 1)
        return 48 * weight_count(widths) + 8 * samples * sum(widths)

    def metrics(self) -> dict[str, Tensor]:
        if not self.learner:
            return {}
        figures = dict(zip(FIGURES, self.learner.figures.unbind(1), strict=True))
        return figures | {"charge": self.learner.charge.flatten()}

    def build(self, context: Context) -> None:
        system, inputs = self.system, len(FEATURES) + len(context.variables)
        self.standardise = Standardiser(context.runs, inputs, system.device)
        widths = [inputs, *self.hidden, _outputs(system)]
        self.actor = Perceptrons(widths, context.random.split("actor"), output_scale=0.01)
        self.learner = Learner(self, context, inputs) if self.learning else None
        self.records: list[Samples] = []  # the rollout so far
        self._noise = Draws(context.random.split("actions"), context.copies * (system.N + 1))

    def observe(self, state: State) -> None:
        self._features = self.observer(state)

    @torch.no_grad()
    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        """Draw the probes while it learns. Once frozen, take the highest scores."""
        system, usual = self.system, self._context.built_in_rules
        # Under a user's rules, a free probe may do good at a source that cannot send, or do harm.
        needed = energy if usual else system.B * may_probe(system, energy)
        self._eligible = can_afford(system, needed)
        self._logits = self.actor(self.standardise(self._features))
        score = self._logits[..., 0]
        if not self.learning:
            wanted = None if usual and not system.E_p else score > 0
            return top_sources(system, needed, age, score, wanted)
        self._uniform = self._noise[self.steps].view(len(energy), -1)
        if system.always_probed:
            return torch.ones_like(self._eligible)
        chances = probe_logits(system, score, self._eligible).sigmoid()
        return draw_probes(chances, self._uniform[:, -1:], system.probes) & self._eligible

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        """Draw who sends while it learns. Once frozen, take the likelier choice."""
        self._rank, self._affords = self.system.ranks.take(channel), affordable(self.system, energy)
        self._may_send = self._affords.any(-1) & (channel != HIDDEN)
        chance: Tensor = self._logits.gather(-1, 1 + self._rank[..., None])[..., 0].sigmoid()
        sent = self._may_send & (chance > (self._uniform[:, :-1] if self.learning else 0.5))
        if len(self.system.energies) == 1:
            return sent
        chances = self._log_chances(self._logits, self._rank, self._affords).exp()
        if self.learning:  # below the chance of sending, the number that was drawn is still uniform
            drawn = (self._uniform[:, :-1] / chance)[..., None]
            chances = ((chances.cumsum(-1) > drawn) & self._affords) + self._affords / 2
        return torch.where(sent, 1 + chances.argmax(-1), 0)

    def _log_chances(self, logits: Tensor, rank: Tensor, affords: Tensor) -> Tensor:
        """Of each of several actions, given that one is taken: [..., actions]."""
        by_channel = torch.unflatten(logits[..., 1 + self.system.m :], -1, (self.system.m, -1))
        own = by_channel.take_along_dim(rank[..., None, None], -2)[..., 0, :]
        return own.where(affords, NEVER).log_softmax(-1)

    def learn(self, outcome: Outcome) -> None:
        assert self.learner
        record = {"features": self._features, "cost": self.cost_of(outcome).float()}
        record |= {"eligible": self._eligible, "probed": outcome.probed, "rank": self._rank}
        record |= {"may_send": self._may_send, "sent": outcome.sent}
        if len(self.system.energies) > 1:
            record |= {"affords": self._affords, "action": outcome.action}
        self.records.append(record | {"follows": self.follows(outcome)})
        if len(self.records) == self.rollout:
            self.learner.improve(self.records)
            self.records = []

    def judge(self, samples: Samples) -> tuple[Tensor, Tensor, Tensor]:
        """For each sample: its action's log-chance, the entropy, and the chance of a probe."""
        logits = self.actor(samples["features"])
        send = logits.gather(-1, 1 + samples["rank"][..., None])[..., 0]
        log_chance, entropy = _bernoulli(send, samples["sent"], samples["may_send"])
        if "action" in samples:
            logs = self._log_chances(logits, samples["rank"], samples["affords"])
            taken = logs.gather(-1, (samples["action"] - 1).relu()[..., None])[..., 0]
            log_chance = log_chance + taken * samples["sent"]
            entropy = entropy - (logs.exp() * logs).sum(-1) * samples["sent"]
        if self.system.always_probed:
            return log_chance, entropy, torch.ones_like(entropy)
        probe = probe_logits(self.system, logits[..., 0], samples["eligible"])
        of_probe = _bernoulli(probe, samples["probed"], samples["eligible"])
        return log_chance + of_probe[0], entropy + of_probe[1], probe.sigmoid()


class Learner(Stateful):
    """The critic and the optimiser. A rollout's tensors are [agents, slots, copies, N, ...]."""

    saved = ("critic", "optimiser", "rounds", "unit", "charge", "figures")
    saves_modules = True

    def __init__(self, policy: PPO, context: Context, inputs: int) -> None:
        self._policy, self._order = policy, context.random.split("minibatches")
        self._weights = (policy.system.N * policy.system.weights).float()
        self.critic = Perceptrons([inputs, *policy.hidden, 1], context.random.split("critic"), 0.01)
        parameters = [*policy.actor.parameters(), *self.critic.parameters()]
        self.optimiser = torch.optim.Adam(parameters, eps=1e-5, fused=True)
        self.rounds = 0
        self.unit = self._weights.new_ones(context.runs, 1, 1, 1)  # of the critic's output
        self.charge = torch.zeros_like(self.unit)  # for a probe
        self.figures = self._weights.new_zeros(context.runs, len(FIGURES))

    def improve(self, records: list[Samples]) -> None:
        """The body of Algorithm 1, once its actors have run."""
        policy, agents = self._policy, len(self.unit)
        left = max(LAST_RATE, 1 - policy.steps / policy.decay_slots)
        self.optimiser.param_groups[0]["lr"] = left * policy.learning_rate
        rollout = {
            key: torch.stack([x[key].to(self.unit.device) for x in records]) for key in records[0]
        }
        samples = self._prepare(
            {key: x.unflatten(1, (agents, -1)).transpose(0, 1) for key, x in rollout.items()}
        )
        size, rows = samples["sent"].shape[1], torch.arange(agents, device=self.unit.device)
        for epoch in range(policy.epochs):
            order = self._order.bits(self.rounds * policy.epochs + epoch, size).argsort()
            for part in order.chunk(policy.minibatches, dim=1):
                minibatch = {key: x[rows[:, None], part] for key, x in samples.items()}
                self.optimiser.zero_grad()
                with torch.enable_grad():
                    self._loss(minibatch, left * policy.entropy).sum().backward()
                policy.actor.clip_gradient(GRADIENT_NORM)
                self.critic.clip_gradient(GRADIENT_NORM)
                self.optimiser.step()
        self.rounds += 1

    @torch.no_grad()
    def _prepare(self, rollout: Samples) -> Samples:
        """Samples [agents, slots * copies, N], with old log-chances, advantages and targets.

        The last slot only lends its value to the one before.
        """
        policy, system, each = self._policy, self._policy.system, (1, 2, 3)
        features = policy.standardise(rollout["features"])
        values = self.critic(features)[..., 0] * self.unit
        samples = {key: x[:, :-1] for key, x in (rollout | {"features": features}).items()}
        samples["old"], _, chance = policy.judge(samples)
        scarce = (chance.sum(-1, keepdim=True) > system.probes - 0.01) & system.contested
        cost = samples["cost"] * self._weights + self.charge * scarce * samples["probed"]
        # Centring a source's rewards, or its values, changes no choice and spares learning a level.
        rewards, goes_on = cost.mean((1, 2), keepdim=True) - cost, rollout["follows"][:, 1:]
        advantage = advantages(rewards, values, goes_on, policy.discount, policy.trace_decay)
        target = advantage + values[:, :-1]
        target -= target.mean((1, 2), keepdim=True)

        # The charge moves to where a probe that is in doubt gains nothing.
        gain = (scarce * (samples["probed"].float() - chance) * advantage).sum(each, keepdim=True)
        doubt = (scarce * chance * (1 - chance)).sum(each, keepdim=True)
        self.charge = (self.charge + TRACKING * gain / (1 + doubt)).relu()
        share = 1 / (1 + self.rounds)
        size = target.square().mean(each, keepdim=True).sqrt() + 1e-8
        self.unit = self.unit.lerp(size, max(TRACKING, share))
        policy.standardise.update(rollout["features"], share)

        spread, mean = torch.std_mean(advantage, each, correction=0, keepdim=True)
        samples |= {"advantage": (advantage - mean) / (spread + 1e-8), "target": target / self.unit}
        samples["features"] = policy.standardise(rollout["features"][:, :-1])
        return {key: x.flatten(1, 2) for key, x in samples.items()}

    def _loss(self, samples: Samples, bonus: float) -> Tensor:
        """Minus equation 9, for each agent."""
        policy, advantage = self._policy, samples["advantage"]
        log_chance, entropy, _ = policy.judge(samples)
        ratio = (log_chance - samples["old"]).exp()
        clipped = ratio.clamp(1 - policy.clip, 1 + policy.clip)
        surrogate = torch.minimum(ratio * advantage, clipped * advantage)  # equation 7
        error = (self.critic(samples["features"])[..., 0] - samples["target"]).square()
        self.figures = torch.stack((error, entropy, ratio != clipped), 1).detach().mean((2, 3))
        loss: Tensor = error - surrogate - bonus * entropy
        return loss.mean((1, 2))


def advantages(
    rewards: Tensor, values: Tensor, goes_on: Tensor, discount: float, trace_decay: float
) -> Tensor:
    """Equations 11 and 12, along axis 1, on which `values` has one more slot than the others.

    No state is terminal. Where `goes_on` is false the chain is cut, and that slot teaches nothing.
    """
    found = (rewards + discount * values[:, 1:] - values[:, :-1]) * goes_on
    for slot in reversed(range(found.shape[1] - 1)):
        found[:, slot] += discount * trace_decay * goes_on[:, slot] * found[:, slot + 1]
    return found


def _outputs(system: System) -> int:
    """The width of the actor's last layer."""
    actions = len(system.energies)
    return 1 + system.m * (1 + actions * (actions > 1))


def _bernoulli(logit: Tensor, taken: Tensor, free: Tensor) -> tuple[Tensor, Tensor]:
    """The log-chance of a yes or no, and its entropy. Both are 0 where it was not `free`."""
    log_chance = -cross_entropy(logit, taken.float(), reduction="none")
    return log_chance * free, cross_entropy(logit, logit.sigmoid(), reduction="none") * free
