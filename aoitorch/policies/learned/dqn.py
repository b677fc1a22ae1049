"""Deep Q-networks (Mnih et al., 2015), with one step for each slot.

By the paper's Theorem 1 the best sampling rule is a threshold on p. So an action gives each source
a cutoff: the number of best channel states in which it sends, where 0 needs no probe. A network
scores every cutoff of every source, and an action's value is the sum of its sources' scores.

This file has the settings and the acting. `dqn_shared` has the network that scores one source at
a time, and `dqn_joint` the textbook one, which reads all the sources at once. Each has its learner.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.model.source import State
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned import dqn_joint, dqn_shared
from aoitorch.policies.learned.exploring import EpsilonGreedy
from aoitorch.policies.learned.network import layer_widths
from aoitorch.policies.learned.observer import OBSERVATIONS, Unobserved
from aoitorch.policies.learned.observing import Observing
from aoitorch.policies.learned.trainable import SIZES
from aoitorch.policies.ranking import best_cutoffs
from aoitorch.support import checks

USUAL: Any = None  # stands for the setting's value in DEFAULTS
SHARED_SLOTS = 16_000  # of a usual training
DEFAULTS = {  # with `shared`, and without
    "hidden": ((64, 64), (32, 32)),
    "discount": (None, 0.99),
    "learning_rate": (0.003, 0.01),
    "decay_slots": (SHARED_SLOTS, 1000),
    "batch": (256, 128),
    "replay": (131_072, 50_000),
    "update_every": (2, 8),
    "target_every": (20, 100),
    "return_slots": (8, 1),
    "observation": ("history", "state"),
    "sources": (64, 1),
    "restarts": (0.001, 0),
    "exploration": (0.03, 0.05),
    "exploration_slots": (50, 200),
}


@dataclass(eq=False, kw_only=True)
class DQN(Observing, EpsilonGreedy):
    """Independent DQN agents, one for each run. A setting of None has its network's default.

    Args:
        shared: whether one small network serves all sources, so that an agent plays any number.
        hidden: the widths of the hidden layers.
        discount: for each slot. A shared network's default follows from the sources' sizes.
        learning_rate: Adam's at the start. In `decay_slots` it falls to a twentieth if the network
            is shared, and otherwise to a half, as 1 / (1 + slots / `decay_slots`).
        batch: records in an update, drawn from the last `replay`. A record is one slot: of one
            source if the network is `shared`, and otherwise of all.
        update_every: the slots between updates.
        target_every: the slots between copies to the target network, or by which a shared one lags.
        return_slots: the slots of costs in a target, before the target network takes over.
        observation: `state` for the energies and ages, or `history` for an `Observer`'s features.
    """

    shared: bool = True
    hidden: Sequence[int] = USUAL
    discount: float | None = None
    learning_rate: float = USUAL
    decay_slots: int = USUAL
    batch: int = USUAL
    replay: int = USUAL
    update_every: int = USUAL
    target_every: int = USUAL
    return_slots: int = USUAL
    observation: str = USUAL
    sources: int = USUAL
    restarts: float = USUAL
    exploration: float = USUAL
    exploration_slots: int = USUAL

    saved = ("steps", "network", "learner")
    stored_as = {"cutoff": "level"}  # noqa: RUF012
    unstated = {"shared": False}  # noqa: RUF012
    episodic = ("observer", "due_energy", "records")

    def __post_init__(self) -> None:
        self.shared = checks.flag("shared", self.shared)
        for key, (shared, joint) in DEFAULTS.items():
            if getattr(self, key) is None:
                setattr(self, key, shared if self.shared else joint)
        Observing.__post_init__(self)
        EpsilonGreedy.__post_init__(self)
        self.hidden = layer_widths(self.hidden)
        if self.discount is not None:
            self.discount = checks.number("discount", self.discount, 0, 0.9999)
        rate = checks.positive("learning_rate", self.learning_rate)
        self.learning_rate = checks.number("learning_rate", rate, 0, 1)
        self.batch = checks.integer("batch", self.batch, high=2**16)
        self.replay = checks.integer("replay", self.replay, high=2**24)
        self.return_slots = checks.integer("return_slots", self.return_slots, high=2**10)
        for key in ("decay_slots", "update_every", "target_every"):
            setattr(self, key, checks.integer(key, getattr(self, key)))
        self.any_source = checks.choice("observation", self.observation, OBSERVATIONS) == "history"
        if self.shared:
            vars(self).update(saved=(*self.saved, *self.episodic), usual_slots=SHARED_SLOTS)
            return
        vars(self).update(saved=(*self.saved, "cutoff", *["observer"] * self.any_source))
        for key in ("sources", "return_slots"):
            if getattr(self, key) != 1:
                raise checks.refuse(key, getattr(self, key), "1 where shared is false")

    def tied_to(self) -> Collection[str]:
        sizes = ("len(p)",) if self.shared else SIZES
        return (*sizes, "variables") if self.any_source else sizes

    def memory(self, system: System) -> int:
        return (dqn_shared.memory if self.shared else dqn_joint.memory)(self, system)

    def metrics(self) -> dict[str, Tensor]:
        return super().metrics() | (self.learner.metrics() if self.learner else {})

    def build(self, context: Context) -> None:
        system, design = self.system, dqn_shared if self.shared else dqn_joint
        self.network = design.QNetwork(self, context)
        self.learner = design.Learner(self, context) if self.learning else None
        # Unlike the rest of a shared learner, its records fit only this many sources.
        self.records = dqn_shared.replay(self, context) if self.learning and self.shared else None
        self.cutoff = system.B.new_zeros(context.runs, system.N)
        self._prepare_noise(context, system.N * (system.m + 1))

    def begin_episode(self, first_slot: Tensor) -> None:
        super().begin_episode(first_slot)
        if not self.shared and not self.any_source:
            self.observer = Unobserved()

    def observe(self, state: State) -> None:
        self.inputs = self.network.read(state, self.observer)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        self.scores = self.network.scores(self.inputs).reshape(*energy.shape, -1)
        scores = self._explore(self.scores.flatten(1)).view_as(self.scores)
        self.cutoff = best_cutoffs(self.system, scores, energy, age)
        return self.cutoff.bool()

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        return self.system.ranks.take(channel) < self.cutoff

    def learn(self, outcome: Outcome) -> None:
        assert self.learner
        self.learner.learn(outcome)
