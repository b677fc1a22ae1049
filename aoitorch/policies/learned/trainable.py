"""What the policies that can be trained ahead of time have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy
from aoitorch.policies.learned.draws import Draws
from aoitorch.support import checks

Size: TypeAlias = dict[str, int | list[int]]


def size_of(system: System) -> Size:
    """The constants that a trained agent is tied to. Rates, p, costs and T are free."""
    each = {"B": system.B.tolist(), "K_max": system.K_max.tolist()}
    shared = {key: sizes[0] if len(set(sizes)) == 1 else sizes for key, sizes in each.items()}
    probes = min(system.probes, system.N)
    energies = {"E_s": system.E_s, "E_p": system.E_p}
    return {"N": system.N, **shared, **energies, "probes": probes, "len(p)": system.m}


@dataclass(frozen=True, eq=False)
class Agents:
    """The state of a policy that was trained on runs first_run..first_run+runs-1."""

    state: Mapping[str, Any]  # its `state_dict`, in which every tensor is [runs, ...]
    size: Size
    runs: int
    first_run: int

    def check(self, system: System) -> None:
        """Refuse a system of another size."""
        size = {"E_p": 0} | self.size  # which early checkpoints leave out
        for key, value in size_of(system).items():
            if value != size[key]:
                name = "the length of env.p" if key == "len(p)" else f"env.{key}"
                raise checks.refuse(name, value, f"{size[key]}, as in the checkpoint")

    def for_runs(self, run_ids: Tensor, learn: bool) -> Any:
        """The state that gives each run the agent with its number, modulo the number trained."""
        state = self.state if learn else {**self.state, "learner": None}
        return _rows(state, (run_ids.cpu() - self.first_run) % self.runs)


@dataclass(eq=False, kw_only=True)
class Trainable(Policy):
    """A policy with an independent agent for each run, which starts from nothing or from `agents`.

    A subclass saves `steps`, what it needs to play, and a `learner` that holds the rest and is
    None when frozen. No schedule depends on the horizon, so training can always be extended.

    Args:
        exploration: the chance of a random action that remains in the long run.
        exploration_slots: the chance starts at 1, and its excess halves in this many slots.
    """

    exploration: float = 0.05
    exploration_slots: int = 200

    inference = True

    def __post_init__(self) -> None:
        self.exploration = checks.number("exploration", self.exploration, 0, 1)
        self.exploration_slots = checks.integer("exploration_slots", self.exploration_slots)
        self.agents: Agents | None = None
        self.learning = True

    def start_from(self, agents: Agents, learn: bool = False) -> None:
        """Make every `reset` return to these agents, frozen unless they are to `learn` on."""
        self.agents, self.learning = agents, checks.flag("learn", learn)

    def check(self, system: System) -> None:
        if self.agents:
            self.agents.check(system)

    def reset(self, context: Context) -> None:
        self.check(context.system)
        super().reset(context)
        self.steps = 0  # slots learned from, over all episodes
        self._noise = Draws(context.random.split("exploration"), 1 + self._build(context))
        self._zeros = context.run_ids.new_zeros(context.runs, dtype=torch.float64)
        if self.agents:
            self.load_state_dict(self.agents.for_runs(context.run_ids, self.learning))

    def update(self, outcome: Outcome) -> None:
        if self.learning:
            self.steps += 1
            self._learn(outcome)

    def metrics(self) -> dict[str, Tensor]:
        return {"exploration": self._zeros + self._chance()} if self.learning else {}

    def _chance(self) -> float:
        excess = 1 / (1 + self.steps / self.exploration_slots)
        return self.exploration + (1 - self.exploration) * excess

    def _explore(self, scores: Tensor) -> Tensor:
        """`scores` [runs, count], with random ones for the runs that explore in this slot."""
        if not self.learning:
            return scores
        noise = self._noise[self.steps]
        return torch.where(noise[:, :1] < self._chance(), noise[:, 1:], scores)

    @abstractmethod
    def _build(self, context: Context) -> int:
        """Make untrained agents, and say how many scores a run will pass to `_explore`."""

    @abstractmethod
    def _learn(self, outcome: Outcome) -> None:
        """Learn from slot number `steps`."""


def _rows(state: Any, rows: Tensor) -> Any:
    if isinstance(state, Mapping):
        return {name: _rows(value, rows) for name, value in state.items()}
    return state[rows] if isinstance(state, Tensor) else state
