"""The contract between `Training` and a policy that can be trained ahead of time."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Algorithm, Context
from aoitorch.policies.guard import guard
from aoitorch.support import checks

Size: TypeAlias = dict[str, Any]
SIZES = ("N", "B", "K_max", "E_s", "E_p", "probes", "len(p)")
CALLED = {"len(p)": "the length of env.p", "variables": "the list of env.source's variables"}
CALLED["actions"] = "the list of env.source's own energies"
UNTRAINED = (
    "{0} cannot play before it is trained: run `python train.py algo={0} hydra.run.dir=agent`, and "
    "then `python evaluate.py checkpoint=agent`. From Python, use Training and load_policy"
)


def size_of(system: System, variables: Collection[str] | None = None) -> Size:
    """The constants that a trained agent may be tied to. Rates, p, costs and T are always free."""
    each = {"B": system.B.tolist(), "K_max": system.K_max.tolist()}
    shared = {key: sizes[0] if len(set(sizes)) == 1 else sizes for key, sizes in each.items()}
    probes = min(system.probes, system.N)
    energies = {"E_s": system.E_s, "E_p": system.E_p}
    size: Size = {"N": system.N, **shared, **energies, "probes": probes, "len(p)": system.m}
    size |= {"actions": list(system.own_energies)} if system.own_energies else {}
    return size if variables is None else size | {"variables": list(variables)}


@dataclass(frozen=True, eq=False)
class Agents:
    """The state of a policy that was trained on runs first_run..first_run+runs-1."""

    state: Mapping[str, Any]  # its `state_dict`, in which every tensor and array is [runs, ...]
    size: Size
    runs: int
    first_run: int

    def check(self, size: Size, keys: Collection[str]) -> None:
        """Refuse a `size` that differs from the agents' own in one of these `keys`."""
        own = {"E_p": 0, "variables": [], "actions": []} | self.size  # which may be left out
        for key, value in dict(size, actions=size.get("actions", [])).items():
            if key in keys and value != own[key]:
                allowed = f"{own[key]}, as in the checkpoint"
                raise checks.refuse(CALLED.get(key, f"env.{key}"), value, allowed)

    def for_runs(self, run_ids: Tensor, names: Collection[str]) -> dict[str, Any]:
        """Those `names` of the state. Each run has the agent with its number, modulo `runs`."""
        rows = (run_ids.cpu() - self.first_run) % self.runs
        return {name: self._rows(self.state[name], rows, name) for name in names}

    def _rows(self, state: Any, rows: Tensor, name: str) -> Any:
        if isinstance(state, dict):
            picked = copy.copy(state)  # of the same class, such as a Counter
            for key, value in state.items():
                picked[key] = self._rows(value, rows, f"{name}.{key}")
            return picked
        if type(state) in (list, tuple):
            return type(state)(self._rows(value, rows, name) for value in state)
        if not isinstance(state, Tensor | np.ndarray) or state.ndim == 0:
            return state
        if len(state) != self.runs:
            raise ValueError(
                f"the saved {name} has shape {list(state.shape)}, but needs a row for each of the "
                f"{self.runs} agent(s). What belongs to an episode is listed in `episodic`"
            )
        return state[rows] if isinstance(state, Tensor) else state[rows.numpy()]


class Trainable(Algorithm):
    """A policy that `train.py` can train, with an independent agent for each run.

    A subclass defines `build` and `learn`, beside `probe` and `sample`. It keeps each argument of
    its constructor in an attribute of the same name. It lists in `saved` all that changes as it
    learns, with `steps`: tensors, NumPy arrays, `torch.nn` modules and optimisers with a row for
    each agent. What it needs only to learn may go in `learner`, which is then None in a frozen
    policy.

    No schedule should depend on the length of the training, so that one can always be extended.

    Attributes:
        steps: the slots that it has learned from, over all episodes.
        learning: False if it is frozen. Then it should stop exploring.
        agents: the trained agents that each `reset` returns to, if any.
        training: True while `Training` drives it.
        restarts: the chance in a slot that training sets a battery to a random level. Then an
            agent that has learned to keep its battery up still sees what a low one costs.
        usual_slots: the default of `train.slots`.
        needs_training: whether to refuse to play from nothing.
        episodic: the names in `saved` that belong to the episode and not to the agent.
        unstated: what a setting was before it existed, if that is not its default. A stored agent
            that lacks the setting gets this value.
    """

    saved: ClassVar[tuple[str, ...]] = ("steps",)  #: all that a checkpoint keeps
    saves_modules = True
    usual_slots: ClassVar[int] = 50_000
    needs_training: ClassVar[bool] = False
    episodic: ClassVar[tuple[str, ...]] = ()
    unstated: ClassVar[Mapping[str, Any]] = {}

    agents: Agents | None = None
    learning = True
    training = False
    restarts = 0.0
    true_cost: Tensor  # of the latest slot, set by the training

    @abstractmethod
    def build(self, context: Context) -> None:
        """Make `context.runs` untrained agents."""

    @abstractmethod
    def learn(self, outcome: Outcome) -> None:
        """Learn from slot number `steps`. It is not called on a frozen policy."""

    def copies(self, system: System) -> int:
        """How many copies of the network an agent plays at once while it is trained.

        Each has its own sample path, and starts at its own place in the scenario. The tensors of
        a slot are then [runs * copies, N], with each agent's rows together.
        """
        return 1

    def begin_episode(self, first_slot: Tensor) -> None:
        """Start afresh, keeping what was learned. Row r skips the first `first_slot[r]` slots."""

    def cost_of(self, outcome: Outcome) -> Tensor:
        """The slot's cost to learn from. In training it is the true one.

        Without acknowledgements, the outcome's own cost takes every packet as delivered.
        """
        return self.true_cost if self.training else outcome.cost

    def tied_to(self) -> Collection[str]:
        """The sizes in which a scenario must equal the one that the agents were trained on."""
        return (*SIZES, "variables", "actions")

    @classmethod
    def newer_than(cls, settings: Collection[str]) -> dict[str, Any]:
        """The `unstated` values of this class's settings that these stored `settings` lack."""
        keys = inspect.signature(cls).parameters
        return {key: x for key, x in cls.unstated.items() if key in keys and key not in settings}

    def start_from(self, agents: Agents, learn: bool = False) -> None:
        """Make every `reset` return to these agents, frozen unless they are to `learn` on."""
        self.agents, self.learning = agents, checks.flag("learn", learn)

    def check(self, system: System) -> None:
        self.check_size(system)

    def check_size(self, system: System, variables: Collection[str] | None = None) -> None:
        """Refuse a system, or a source's variables, for which it has no agents."""
        if self.agents:
            self.agents.check(size_of(system, variables), self.tied_to())
        elif self.needs_training and not self.training:
            name = type(self).__name__.lower() if guard(self).trusted else "ALGO"
            raise ValueError(UNTRAINED.format(name))

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.steps = 0
        self.check_size(context.system, context.variables)
        self.build(context)
        self.begin_episode(context.run_ids.new_zeros(context.runs * context.copies))
        if self.agents:
            left = {*self.episodic, *([] if self.learning else ["learner"])}
            names = [name for name in self.agents.state if name not in left]
            self.load_state_dict(self.state_dict() | self.agents.for_runs(context.run_ids, names))

    def update(self, outcome: Outcome) -> None:
        if self.learning:
            self.steps += 1
            self.learn(outcome)
