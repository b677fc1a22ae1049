"""Trained agents on disk: tensors and plain values only, so that opening one runs no code."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import torch

from aoitorch import checks, files
from aoitorch.policies.dqn import DQN
from aoitorch.policies.q_wits3 import QWits3
from aoitorch.policies.trainable import Agents, Size, Trainable

KIND = "aoitorch checkpoint"
FORMAT = 1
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

    def make_policy(self, learn: bool = False) -> Trainable:
        """The trained agents as a policy, frozen unless they are to `learn` on."""
        settings = {key: value for key, value in self.settings.items() if key != "_target_"}
        with checks.under("algo"):
            policy = checks.build(TRAINABLE[self.algo], settings)
        policy.start_from(Agents(self.policy, self.size, self.runs, self.first_run), learn)
        return policy

    def save(self, path: str | Path) -> None:
        """Write the file, whole or not at all."""
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        buffer = io.BytesIO()  # torch would report a full disk as an obscure RuntimeError
        torch.save({"kind": KIND, "format": FORMAT, **content}, buffer)
        with files.atomic(Path(path).expanduser()) as file:
            file.write(buffer.getbuffer())


def describe(policy: object, name: str | None = None) -> tuple[str, dict[str, Any]]:
    """A trainable policy's name, and its settings with `_target_`. An error calls it `name`."""
    for algo, kind in TRAINABLE.items():
        if isinstance(policy, Trainable) and type(policy) is kind:
            settings = {field.name: getattr(policy, field.name) for field in fields(policy)}
            return algo, {"_target_": _target(algo), **settings}
    allowed = f"one that can be trained: {' or '.join(TRAINABLE)}"
    raise checks.refuse("algo", name or type(policy).__name__, allowed)


def load(path: str | Path) -> Checkpoint:
    """Read a checkpoint. A missing, damaged or foreign file is a ValueError."""
    content = _read(Path(path).expanduser())
    if not isinstance(content, Mapping) or content.get("kind") != KIND:
        raise ValueError(f"{path}: not a checkpoint of aoitorch, which `train` writes")
    if content.get("format") != FORMAT:
        raise ValueError(
            f"{path}: the checkpoint has format {content.get('format')}, but this version of "
            f"aoitorch reads format {FORMAT}"
        )
    try:
        rest = {key: value for key, value in content.items() if key not in ("kind", "format")}
        checkpoint = checks.build(Checkpoint, rest)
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


def _read(path: Path) -> object:
    try:
        file = path.open("rb")
    except OSError as error:
        raise ValueError(f"{path}: the checkpoint cannot be read: {error.strerror}") from None
    with file:
        try:
            if zipfile.ZipFile(file).testzip():  # torch itself does not verify the checksums
                raise zipfile.BadZipFile
            file.seek(0)
            return torch.load(file, map_location="cpu", weights_only=True)
        except MemoryError:
            raise
        except Exception:  # zipfile and torch raise a dozen types, by where the damage lies
            raise ValueError(
                f"{path}: truncated, damaged or not a checkpoint of aoitorch"
            ) from None
