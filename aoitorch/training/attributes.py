"""What a user's policy holds beside its `saved` state, and whether a slot reads it."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from logging import Logger
from numbers import Number
from pathlib import PurePath
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.draws import Draws
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

# These learn nothing, though some fill a cache.
OPAQUE = (Context, Scenario, System, Stream, Draws, type, ModuleType, Logger, PurePath)
SET_BY_TRAINING = ("agents", "true_cost")


def unsaved(owner: object, prefix: str = "") -> Iterator[tuple[str, object, str]]:
    """The path, owner and name of each attribute that `owner.state_dict()` leaves out."""
    if isinstance(owner, Stateful):
        kept = {name: getattr(owner, name) for name in owner.saved}
        names = [name for name in vars(owner) if prefix or name not in SET_BY_TRAINING]
    elif isinstance(owner, nn.Module):
        kept = dict(owner.named_children())
        names = [*vars(owner).keys() - vars(nn.Module()), *owner._non_persistent_buffers_set]
    else:
        return
    yield from ((prefix + name, owner, name) for name in names if name not in kept)
    for name, value in kept.items():
        yield from unsaved(value, f"{prefix}{name}.")


def fingerprints(policy: Stateful, paths: Collection[str] | None = None) -> dict[str, int]:
    """A hash of each unsaved attribute's content, by its path."""
    return {
        path: fingerprint(getattr(owner, name), policy, owner)
        for path, owner, name in unsaved(policy)
        if paths is None or path in paths
    }


def fingerprint(value: object, *ignored: object) -> int:
    """A hash of all that `value` holds, apart from the `ignored` objects."""
    seen = {id(each): each for each in ignored}

    def digest(value: Any) -> int:
        if isinstance(value, Tensor):
            flat = value.detach().to_dense().cpu().flatten()
            flat = flat.clone(memory_format=torch.contiguous_format)
            return hash((value.shape, flat.view(torch.uint8).numpy().tobytes()))
        if isinstance(value, np.ndarray | np.generic):
            return digest(value.tolist()) if value.dtype.hasobject else hash(value.tobytes())
        if isinstance(value, Number | str | bytes | bytearray | Enum | None):
            return hash(repr(value))
        if isinstance(value, OPAQUE) or id(value) in seen:
            return 0
        if isinstance(value, tuple):
            return hash(tuple(map(digest, value)))
        seen[id(value)] = value
        if isinstance(value, Mapping):
            return digest(tuple(value.items()))
        if isinstance(value, list | deque | set):
            return digest(tuple(value))
        return digest(object.__getstate__(value))

    return digest(value)


class Watch:
    """Notes which of a throwaway policy's attributes are read, in a slot that has not set them."""

    def __init__(self, policy: Stateful, paths: Collection[str]) -> None:
        self.read: set[str] = set()  # before they were set
        self.set: set[str] = set()
        self._paths, self._on = paths, False
        for prefix in {path[: path.rfind(".") + 1] for path in paths}:
            owner: object = policy
            for name in prefix.split(".")[:-1]:
                owner = getattr(owner, name, None)
            if owner is not None:
                object.__setattr__(owner, "__class__", self._watched(type(owner), prefix))

    def __enter__(self) -> None:
        self.read, self.set, self._on = set(), set(), True

    def __exit__(self, *error: object) -> None:
        self._on = False

    def _watched(self, kind: Any, prefix: str) -> type:
        def read(owner: object, name: str) -> Any:
            if self._on and (path := prefix + name) in self._paths and path not in self.set:
                self.read.add(path)
            return kind.__getattribute__(owner, name)

        def write(owner: object, name: str, value: object) -> None:
            in_place = prefix + name in self.read and vars(owner).get(name) is value  # as by +=
            if not in_place:
                self.set.add(prefix + name)
            kind.__setattr__(owner, name, value)

        return type(kind.__name__, (kind,), {"__getattribute__": read, "__setattr__": write})
