"""Trained agents on disk."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from aoitorch.catalog.scenarios import ScenarioSettings
from aoitorch.policies.learned.dqn import DQN
from aoitorch.policies.learned.q_wits3 import QWits3
from aoitorch.policies.learned.trainable import Agents, Size, Trainable
from aoitorch.support import checks
from aoitorch.support.archive import Archive

FILE = "checkpoint.pt"  # in the folder of a training
ARCHIVE = Archive("checkpoint", format=1)
# The only classes that a checkpoint can ask for.
TRAINABLE: dict[str, type[Trainable]] = {"dqn": DQN, "q_wits3": QWits3}


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A training, stopped between two slots. Its tensors are on the CPU."""

    algo: str
    settings: dict[str, Any]  # the algorithm's, with `_target_`
    size: Size
    seed: int
    first_run: int
    runs: int
    episode: int  # the one in progress, from 0
    policy: dict[str, Any]  # its `state_dict`
    simulator: dict[str, Any]
    config: dict[str, Any]  # of the command that wrote it; empty if that was Python code

    def __repr__(self) -> str:
        return f"Checkpoint({self.algo}, runs={self.runs}, slots={self.slots})"

    @property
    def slots(self) -> int:
        """How many each agent has learned from."""
        return int(self.policy["steps"])

    def fill_in(self, env: Mapping[str, Any]) -> dict[str, Any]:
        """A scenario's settings, with the sizes of these agents wherever it states none."""
        sizes: dict[str, Any] = dict(self.size)
        if sizes.pop("len(p)") != np.size(ScenarioSettings.p) and "p" in self.config.get("env", {}):
            sizes["p"] = self.config["env"]["p"]
        if env.get("N", sizes["N"]) != sizes["N"]:  # let the error be about N, and not about B
            return dict(env)
        return sizes | dict(env)

    def make_policy(self, learn: bool = False) -> Trainable:
        """The trained agents as a policy, frozen unless they are to `learn` on."""
        settings = {key: value for key, value in self.settings.items() if key != "_target_"}
        with checks.under("algo"):
            policy = checks.build(TRAINABLE[self.algo], settings)
        policy.start_from(Agents(self.policy, self.size, self.runs, self.first_run), learn)
        return policy

    def save(self, path: str | Path) -> None:
        """Write the file, whole or not at all."""
        ARCHIVE.write(path, {field.name: getattr(self, field.name) for field in fields(self)})


def describe(policy: object, name: str | None = None) -> tuple[str, dict[str, Any]]:
    """A trainable policy's name, and its settings with `_target_`. An error calls it `name`."""
    for algo, kind in TRAINABLE.items():
        if isinstance(policy, Trainable) and type(policy) is kind:
            settings = {field.name: getattr(policy, field.name) for field in fields(policy)}
            return algo, {"_target_": _target(algo), **settings}
    allowed = f"one that can be trained: {' or '.join(TRAINABLE)}"
    raise checks.refuse("algo", name or type(policy).__name__, allowed)


def locate(path: str | Path) -> Path:
    """The file itself, given that or the folder of its training."""
    path = Path(path).expanduser()
    return path / FILE if path.is_dir() else path


def load(path: str | Path) -> Checkpoint:
    """Read a checkpoint. A missing, damaged or foreign file is a ValueError."""
    content = ARCHIVE.read(path := locate(path))
    try:
        checkpoint = checks.build(Checkpoint, content)
        algo = checks.choice("algo", checkpoint.algo, TRAINABLE)
        checks.choice("_target_", checkpoint.settings.get("_target_"), [_target(algo)])
        checkpoint.make_policy()
    except ValueError as error:
        raise ValueError(f"{path}: the checkpoint is not valid: {error}") from None
    return checkpoint


def load_policy(path: str | Path, learn: bool = False) -> Trainable:
    """The agents in a checkpoint as a policy, for any runs on any scenario of their size."""
    return load(path).make_policy(learn)


def _target(algo: str) -> str:
    return f"aoitorch.policies.{TRAINABLE[algo].__name__}"
