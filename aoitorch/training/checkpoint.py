"""Trained agents on disk."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from aoitorch.catalog.algorithms import as_policy
from aoitorch.catalog.scenarios import DERIVED, ScenarioSettings
from aoitorch.policies import DQN, PPO, Policy, QWits3
from aoitorch.policies.learned.trainable import SIZES, Agents, Size, Trainable
from aoitorch.support import checks
from aoitorch.support.archive import Archive

FILE = "checkpoint.pt"  # in the folder of a training
ARCHIVE = Archive("checkpoint", format=1)
# The only classes that a checkpoint can ask for. A user's own class is passed again.
TRAINABLE: dict[str, type[Trainable]] = {"dqn": DQN, "q_wits3": QWits3, "ppo": PPO}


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
    kind: type[Trainable] | None = None  # the class, if it is a user's. It is not in the file.

    def __repr__(self) -> str:
        return f"Checkpoint({self.algo}, runs={self.runs}, slots={self.slots})"

    @property
    def slots(self) -> int:
        """How many each agent has learned from."""
        return int(self.policy["steps"])

    def fill_in(self, env: Mapping[str, Any]) -> dict[str, Any]:
        """A scenario's settings, with the sizes of these agents wherever it states none."""
        sizes = {key: value for key, value in self.size.items() if key in SIZES}
        trained_on = self.config.get("env", {})
        if sizes.pop("len(p)") != np.size(ScenarioSettings.p) and "p" in trained_on:
            sizes["p"] = trained_on["p"]
        if env.get("hardware"):
            sizes = {key: value for key, value in sizes.items() if key not in DERIVED}
        if env.get("N", sizes["N"]) != sizes["N"]:  # a list is for the agents' own N
            sizes = {k: x for k, x in sizes.items() if k == "p" or not isinstance(x, list)}
        return sizes | dict(env)

    def make_policy(self, learn: bool = False) -> Trainable:
        """The trained agents as a policy, frozen unless they are to `learn` on."""
        settings = {key: value for key, value in self.settings.items() if key != "_target_"}
        kind = self.kind or TRAINABLE[self.algo]
        with checks.under("algo"):
            policy = checks.build(kind, settings | kind.newer_than(settings))
        policy.start_from(Agents(self.policy, self.size, self.runs, self.first_run), learn)
        return policy

    def save(self, path: str | Path) -> None:
        """Write the file, whole or not at all."""
        names = [field.name for field in fields(self) if field.name != "kind"]
        ARCHIVE.write(path, {name: getattr(self, name) for name in names})


def describe(policy: object, name: str | None = None) -> tuple[str, dict[str, Any]]:
    """A trainable policy's name, and its settings with `_target_`. An error calls it `name`."""
    kind = type(policy)
    if not isinstance(policy, Trainable):
        allowed = f"one that can be trained: {', '.join(TRAINABLE)}, or a subclass of Trainable"
        raise checks.refuse("algo", name or kind.__name__, allowed)
    keys = inspect.signature(kind).parameters
    for key in keys:
        if not hasattr(policy, key):
            raise ValueError(
                f"{kind.__name__} must keep its argument {key} as self.{key}, for the checkpoint"
            )
    if "steps" not in policy.saved:
        raise ValueError(f'{kind.__name__}.saved must include "steps"')
    algo = next((algo for algo in TRAINABLE if TRAINABLE[algo] is kind), None)
    target = _target(algo) if algo else f"{kind.__module__}.{kind.__name__}"
    return algo or kind.__name__, {
        "_target_": target,
        **{key: getattr(policy, key) for key in keys},
    }


def locate(path: str | Path) -> Path:
    """The file itself, given that or the folder of its training."""
    path = Path(path).expanduser()
    return path / FILE if path.is_dir() else path


def load(path: str | Path, algo: str | Path | Policy | None = None) -> Checkpoint:
    """Read a checkpoint. A missing, damaged or foreign file is a ValueError.

    Args:
        algo: the YAML file or an instance of your own algorithm, if the checkpoint is of one.
            It supplies the class, as opening a file runs none of its content.
    """
    content = ARCHIVE.read(path := locate(path))
    try:
        saved = checks.build(Checkpoint, content | {"kind": None})
        target = str(saved.settings.get("_target_"))
        built_in = target.startswith("aoitorch.") or target.rpartition(".")[2] != saved.algo
        if built_in:
            checks.choice(
                "_target_", target, [_target(checks.choice("algo", saved.algo, TRAINABLE))]
            )
            # The settings that are newer than the file are filled in.
            return replace(saved, settings=describe(saved.make_policy())[1])
    except ValueError as error:
        raise ValueError(f"{path}: the checkpoint is not valid: {error}") from None
    policy = None if algo is None else as_policy(algo)
    if not isinstance(policy, Trainable) or type(policy).__name__ != saved.algo:
        raise ValueError(f"{path} holds your own {target}: pass its YAML file again, as algo")
    return replace(saved, kind=type(policy))


def load_policy(
    path: str | Path, learn: bool = False, algo: str | Path | Policy | None = None
) -> Trainable:
    """The agents in a checkpoint as a policy, frozen unless they are to `learn` on.

    Args:
        algo: the YAML file or an instance of your own algorithm, if the checkpoint is of one.
    """
    return load(path, algo).make_policy(learn)


def _target(algo: str) -> str:
    return f"aoitorch.policies.{TRAINABLE[algo].__name__}"
